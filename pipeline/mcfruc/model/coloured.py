"""Our autocorrelation formula for residuals that are far from white."""

import numpy as np
from numpy.typing import ArrayLike

from mcfruc.common.arrays import Floats
from mcfruc.model.parameters import Signal, validate
from mcfruc.model.physical import TINY, detail
from mcfruc.model.signal import validate_lags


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
    """Return the autocorrelation of a residual that is correlated over several pixels.

    It is M·c(ℓc) + (variance − M)·c(ℓm): one part for the references' MSE M, and one for the rest.
    c(ℓ) = [1 + (|k/aℓ|^s + |al/ℓ|^s)/3]^(−3). With x = M / σv²(1−ρ), the lengths in pixels are
    ℓc = `compression_length`·x^u and ℓm = `motion_length`·i^v·(1 + x)^u.
    The formula is ours, not the paper's.

    Args:
        signal: The signal, of which only σv² and ρ are used.
        variance: The residual's variance, at least 0.
        compression: The MSE M ≥ 0 of the references. As a weight, it is cut off at the variance.
        distance: The distance i > 0 to the reference, in frames.
        across, down: The lags k and l, in whole pixels of either sign.
        motion_length, compression_length: The scales of ℓm and ℓc in pixels, at least 0.
        distance_growth, compression_growth: The exponents v and u, of either sign.
        smoothness: The exponent s, with 0 < s ≤ 2, where c is a valid autocorrelation.
        aspect: The stretch a > 0. Above 1, the correlation reaches further across than down.

    Returns:
        The autocorrelation at each lag, in code values squared.

    Raises:
        InputError: An argument is not a finite number in its range.

    Example:
        >>> signal = Signal(innovation_variance=2)
        >>> lengths = {"motion_length": 1, "compression_length": 1}
        >>> coloured_autocorrelation(signal, 64, 0, 1, [0, 1], 0, **lengths)
        array([64., 27.])
    """
    total = validate(variance, "variance")
    reference_mse = validate(compression, "compression")
    shape = validate(smoothness, "smoothness", 0, 2, positive=True)
    stretch = validate(aspect, "aspect", positive=True)
    across, down = validate_lags(across, down)
    lag_term = np.abs(across / stretch) ** shape + np.abs(down * stretch) ** shape

    def correlation(length: Floats) -> Floats:
        base = 1 + lag_term / (3 * np.maximum(length, TINY) ** shape)
        return np.asarray(1 / (base * base * base))

    coarseness = reference_mse / np.maximum(detail(signal), TINY)
    growth = validate(compression_growth, "compression_growth", -np.inf)
    compression_scale = validate(compression_length, "compression_length")
    compression_scale = compression_scale * (coarseness + TINY) ** growth
    distance_power = validate(distance_growth, "distance_growth", -np.inf)
    spread = validate(distance, "distance", positive=True) ** distance_power
    spread = spread * (1 + coarseness) ** growth
    motion_scale = validate(motion_length, "motion_length") * spread
    compression_part = np.minimum(reference_mse, total)
    compression_term = compression_part * correlation(compression_scale)
    return compression_term + (total - compression_part) * correlation(motion_scale)
