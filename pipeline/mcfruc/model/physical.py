"""The paper's model and parameters, without the assumptions that measurements refute.

The forms and their four constants were chosen on real clips; docs/results.md tests them on others.
"""

import numpy as np
from numpy.typing import ArrayLike

from mcfruc.common.arrays import Floats
from mcfruc.model.coding import noise_difference_variance
from mcfruc.model.fruc import fruc_mse
from mcfruc.model.parameters import Displacement, Noise, Signal, checked

MASKING_EXPONENT = 1.3
_MASKING_GROWTH = 1 / 4
_SEARCH_GAIN = 1 / 8
_SATURATION = 0.1
_LEAST_SHARE = 0.01
_TINY = 1e-9


def detail(signal: Signal) -> Floats:
    """σv²(1−ρ): half the mean squared difference between neighbouring pixels."""
    return np.asarray(signal.image_variance * (1 - signal.image_rho))


def compressed_error(
    uncompressed: ArrayLike,
    compression: ArrayLike,
    signal: Signal,
    *,
    searched: bool = False,
    masking_exponent: ArrayLike = MASKING_EXPONENT,
    compression_gain: ArrayLike = 1.0,
) -> Floats:
    """(U^n + (g·M)^n)^(1/n): the error U of uncompressed video, once its references have the MSE M.

    The two errors hide each other, and more so as compression removes the picture's detail. With
    x = M / σv²(1−ρ), n is `masking_exponent` + x/4. `searched` says that the vectors are chosen
    for the least error against the true frame, which divides M by √(1 + x/8).

    >>> signal = Signal(innovation_variance=2)
    >>> compressed_error(30, [0, 20, 200], signal).round(1)
    array([ 30. ,  42.2, 204.3])
    >>> compressed_error(30, [0, 20, 200], signal, searched=True).round(1)
    array([ 30. ,  42. , 185.9])
    """
    own, passed_on = checked(uncompressed, "uncompressed"), checked(compression, "compression")
    coarseness = passed_on / np.maximum(detail(signal), _TINY)
    masking = checked(masking_exponent, "masking_exponent", positive=True)
    masking = masking + _MASKING_GROWTH * coarseness
    passed_on = passed_on * checked(compression_gain, "compression_gain")
    if searched:
        passed_on = passed_on / np.sqrt(1 + _SEARCH_GAIN * coarseness)
    # As shares of the larger error, since the exponent can be large.
    larger = np.maximum(own, passed_on)
    share = np.minimum(own, passed_on) / np.where(larger > 0, larger, 1)
    return np.asarray(larger * (1 + share**masking) ** (1 / masking))


def physical_coding_variance(
    signal: Signal, basic_noise: ArrayLike, distance: ArrayLike, *, fading: ArrayLike = 0.0
) -> Floats:
    """2σw² + 2σq²·(1 − e^(−λ·min(i, L)))/λ: the residual of uncompressed video.

    λ ≥ 0 is `fading`, the share of the innovations that is forgotten in each frame. At λ = 0 this
    is the paper's noise term. σw² includes what the search's finite step adds.

    >>> signal = Signal(innovation_variance=2)
    >>> physical_coding_variance(signal, 3, [1, 4], fading=[[0], [0.2]]).round(2)
    array([[10.  , 22.  ],
           [ 9.63, 17.01]])
    """
    rate = np.maximum(checked(fading, "fading"), _TINY)
    renewed = -np.expm1(-rate * np.minimum(checked(distance, "distance"), signal.memory)) / rate
    return noise_difference_variance(signal, Noise.compressed(0, basic_noise), renewed)


def known_frame_mse(
    signal: Signal, basic_noise: ArrayLike, factor: ArrayLike, position: ArrayLike
) -> Floats:
    """The exact FRUC error at θ = 1 − j/D without motion error: 1.5σw² + ½Dσq² at the centre.

    σw² includes what the search's finite step adds.

    >>> known_frame_mse(Signal(innovation_variance=2), 4, [2, 4], [1, 2])
    array([ 8., 10.])
    """
    theta = 1 - checked(position, "position") / checked(factor, "factor", positive=True)
    given = signal, Noise.compressed(0, basic_noise), Displacement.from_step(0)
    return fruc_mse(*given, factor, position, theta=theta, exact=True)


def misplacement_error(
    signal: Signal, displacement: Displacement, factor: ArrayLike, position: ArrayLike
) -> Floats:
    """κ·G(0, 0): what each unit of γ adds. Measured σv² and ρ include the frames' noise."""
    late = checked(position, "position") / checked(factor, "factor", positive=True)
    kappa = late**2 + (1 - late) ** 2
    return np.asarray(2 * kappa * (displacement.x + displacement.y) * detail(signal))


def physical_fruc_mse(
    signal: Signal,
    basic_noise: ArrayLike,
    displacement: Displacement,
    factor: ArrayLike,
    position: ArrayLike,
    *,
    gamma: ArrayLike = 2.0,
    displacement_exponent: ArrayLike = 0.0,
) -> Floats:
    """K + S·ln(1 + m/S): the FRUC error of uncompressed video, where K is `known_frame_mse`.

    m = (γ·(D/2)^p − 1)·κ·G(0, 0) is the paper's motion error, with p the `displacement_exponent`:
    0 is the paper's equation, and 1 its text. Beside the centre, D/2 is √(j(D−j)). That error is
    a first-order one, so it is bent where it nears S = σv²/10.

    >>> given = Signal(innovation_variance=2), 4, Displacement.from_step(0.5)
    >>> physical_fruc_mse(*given, [2, 4], [1, 2], gamma=1)
    array([ 8., 10.])
    >>> physical_fruc_mse(*given, [2, 4], [1, 2], gamma=2, displacement_exponent=2).round(1)
    array([12.8, 41.5])
    """
    known = known_frame_mse(signal, basic_noise, factor, position)
    before = checked(position, "position")
    reach = np.sqrt(before * (checked(factor, "factor") - before))
    growth = reach ** checked(displacement_exponent, "displacement_exponent", -np.inf)
    motion = checked(gamma, "gamma") * growth - 1
    motion = motion * misplacement_error(signal, displacement, factor, position)
    knee = np.maximum(_SATURATION * signal.image_variance, _TINY)
    bent = np.where(motion > 0, knee * np.log1p(np.abs(motion) / knee), motion)
    # A good interpolator can beat the known-frame search, so γ may be below 1.
    return np.asarray(np.maximum(known + bent, _LEAST_SHARE * known))
