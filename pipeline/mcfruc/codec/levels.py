"""Noticing a program that has coded other values than it was given.

Its stream is then valid, and has the right size and length. But the error that is measured comes
from a converted range or a misread input, and not from coding.
"""

from collections.abc import Iterable

import numpy as np

from mcfruc.common.arrays import Floats, Picture, Plane, depth_of

_LEAST_SHARE = 0.25
"""Coding keeps the brightness and the contrast, so that correcting them removes almost no error."""
_LEAST_MSE = 16
"""At its coarsest, a quantiser may move a flat picture by some code values."""


def level_caveat(originals: Iterable[Picture], decoded: Iterable[Picture]) -> str:
    """Say so if a gain and an offset would remove much of the luma's error, or return nothing."""
    # The sums of the products of 1, the decoded luma and its error, with one another.
    products = np.zeros((3, 3))
    for (original, *_), (copy, *_) in zip(originals, decoded, strict=True):
        values = _in_8_bit_units(copy)
        terms = np.stack([np.ones_like(values), values, values - _in_8_bit_units(original)])
        products += terms @ terms.T
    pixels = products[0, 0]
    squared_error = products[2, 2]
    # The least-squares line through the error, as a function of the decoded luma.
    line = np.linalg.lstsq(products[:2, :2], products[:2, 2], rcond=None)[0]
    removable = line @ products[:2, 2]
    if removable < _LEAST_SHARE * squared_error or removable < _LEAST_MSE * pixels:
        return ""
    return (
        "Its pictures differ from its input in brightness or contrast, and that counts as coding "
        "error. Check that it reads the input's format, and does not convert the range, as FFmpeg "
        "does for gray and yuvj420p."
    )


def _in_8_bit_units(luma: Plane) -> Floats:
    return np.asarray(luma.ravel() / 2 ** (depth_of(luma) - 8), np.float64)
