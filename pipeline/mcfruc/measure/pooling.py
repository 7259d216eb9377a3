"""From sums to the figures in the tables."""

import numpy as np
from numpy.typing import ArrayLike

from mcfruc.common.arrays import Floats


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Floats:
    """NaN, an empty cell, where there is nothing to divide by."""
    below = np.asarray(denominator, np.float64)
    return np.asarray(numerator, np.float64) / np.where(below > 0, below, np.nan)


def psnr(mse: ArrayLike) -> Floats:
    """In dB, for a peak of 255. Infinite for identical pictures."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(255**2 / np.asarray(mse, np.float64))
