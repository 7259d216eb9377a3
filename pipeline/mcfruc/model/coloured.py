"""An autocorrelation for residuals that are far from white."""

import numpy as np
from numpy.typing import ArrayLike

from mcfruc.common.arrays import Floats
from mcfruc.model.parameters import Signal, checked
from mcfruc.model.physical import detail
from mcfruc.model.signal import lags

_TINY = 1e-9


def coloured_autocorrelation(
    signal: Signal,
    variance: ArrayLike,
    compression: ArrayLike,
    distance: ArrayLike,
    across: ArrayLike,
    down: ArrayLike,
    *,
    motion_length: ArrayLike,
    compression_length: ArrayLike,
    distance_growth: ArrayLike = 0.0,
    compression_growth: ArrayLike = 0.0,
    smoothness: ArrayLike = 1.0,
    aspect: ArrayLike = 1.0,
) -> Floats:
    """M·c(ℓc) + (variance − M)·c(ℓm): one part for the references' MSE M, and one for the rest.

    c(ℓ) = [1 + (|k/aℓ|^s + |al/ℓ|^s)/3]^(−3), with a the `aspect` and s the `smoothness`. For
    0 < s ≤ 2 that is a valid autocorrelation. With x = M / σv²(1−ρ), the lengths in pixels are
    ℓc = `compression_length`·x^u and ℓm = `motion_length`·i^v·(1 + x)^u, where u is
    `compression_growth` and v `distance_growth`. M is cut off at the variance.

    >>> signal = Signal(innovation_variance=2)
    >>> coloured_autocorrelation(signal, 64, 0, 1, [0, 1], 0, motion_length=1, compression_length=1)
    array([64., 27.])
    """
    total, own = checked(variance, "variance"), checked(compression, "compression")
    shape = checked(smoothness, "smoothness", 0, 2, positive=True)
    stretch, (across, down) = checked(aspect, "aspect", positive=True), lags(across, down)
    reach = np.abs(across / stretch) ** shape + np.abs(down * stretch) ** shape

    def correlation(length: Floats) -> Floats:
        base = 1 + reach / (3 * np.maximum(length, _TINY) ** shape)
        return np.asarray(1 / (base * base * base))

    coarseness = own / np.maximum(detail(signal), _TINY)
    growth = checked(compression_growth, "compression_growth", -np.inf)
    coded = checked(compression_length, "compression_length") * (coarseness + _TINY) ** growth
    spread = checked(distance_growth, "distance_growth", -np.inf)
    rest = checked(distance, "distance", positive=True) ** spread * (1 + coarseness) ** growth
    rest = checked(motion_length, "motion_length") * rest
    share = np.minimum(own, total)
    return share * correlation(coded) + (total - share) * correlation(rest)
