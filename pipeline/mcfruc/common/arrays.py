"""The array types that pass between layers, and conversion between bit depths."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Plane = NDArray[Any]
"""One picture plane, indexed [row, column]: uint8, or uint16 that holds 10 bits."""

Picture = tuple[Plane, ...]
"""The planes of a frame: luma, then Cb and Cr if there are any. Subsampled sizes round up."""

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


def sample_type(depth: int) -> type[np.uint8 | np.uint16]:
    return np.uint8 if depth == 8 else np.uint16


def depth_of(plane: Plane) -> int:
    return 8 if plane.itemsize == 1 else 10


def peak_of(plane: Plane) -> int:
    """Return the largest code value at the plane's depth: 255 or 1023."""
    return (1 << depth_of(plane)) - 1


def squared_unit(depth: int) -> int:
    """Return the square of one 8-bit code value at this depth. Every MSE is in this unit."""
    return 1 << (2 * (depth - 8))


def psnr(mse: ArrayLike) -> Floats:
    """Return the PSNR in dB, for a peak of 255. It is infinite for identical pictures."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(255**2 / np.asarray(mse, np.float64))


def at_depth(samples: NDArray[Any], depth: int, stored: int | None = None) -> Plane:
    """Convert samples from `stored` bits, by default those of their type, to `depth` bits.

    Going down adds half, shifts and clips; going up shifts. At the same depth, code values pass
    untouched.
    """
    shift = (stored or depth_of(samples)) - depth
    if shift > 0:
        samples = (samples.astype(np.uint32) + (1 << (shift - 1))) >> shift
    elif shift < 0:
        samples = samples.astype(np.uint32) << -shift
    if samples.itemsize > 1:
        samples = np.minimum(samples, (1 << depth) - 1)
    return np.ascontiguousarray(samples, sample_type(depth))


def true_runs(mask: Mask) -> list[range]:
    """Return the places of each unbroken run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [range(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]
