"""Our physical model: the paper's, without the assumptions that measurements refute.

It keeps the paper's parameters. The forms and their four constants were chosen on real clips;
docs/results.md tests them on others.
"""

import numpy as np
from numpy.typing import ArrayLike

from mcfruc.common.arrays import Floats
from mcfruc.model.coding import noise_difference_variance
from mcfruc.model.fruc import fruc_mse
from mcfruc.model.parameters import Displacement, Noise, Signal, validate

MASKING_EXPONENT = 1.3
"""n₀ when nothing is fitted. At 1 the two errors would add, and above it they overlap."""
_MASKING_GROWTH = 1 / 4
"""That exponent grows by this times the coarseness, M / σv²(1−ρ)."""
_SEARCH_GAIN = 1 / 8
"""A search that sees the frame avoids some compression error. This scales the coarseness there."""
_SATURATION = 0.1
"""The share of σv² at which the motion error starts to level off."""
_LEAST_SHARE = 0.01
"""The least FRUC error, as a share of the known-frame error."""
TINY = 1e-9
"""A floor that keeps divisors and the bases of powers above 0."""


def detail(signal: Signal) -> Floats:
    """Return σv²(1−ρ), half the mean squared difference between neighbouring pixels."""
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
    """Return the error with compressed references, given the error with uncompressed ones.

    It is (U^n + (g·M)^n)^(1/n). The two errors hide each other, and more so as compression removes
    the picture's detail: with x = M / σv²(1−ρ), n is `masking_exponent` + x/4.

    Args:
        uncompressed: The residual variance or FRUC error U ≥ 0 of uncompressed video.
        compression: The MSE M ≥ 0 of the references.
        signal: The signal, of which only σv² and ρ are used.
        searched: Whether the vectors are chosen for the least error against the true frame, which
            divides M by √(1 + x/8).
        masking_exponent: The exponent n at M = 0, above 0.
        compression_gain: The factor g ≥ 0 on M.

    Returns:
        The error, in code values squared.

    Raises:
        InputError: An argument is not a finite number in its range.

    Example:
        >>> signal = Signal(innovation_variance=2)
        >>> compressed_error(30, [0, 20, 200], signal).round(1)
        array([ 30. ,  42.2, 204.3])
        >>> compressed_error(30, [0, 20, 200], signal, searched=True).round(1)
        array([ 30. ,  42. , 185.9])
    """
    clean_error = validate(uncompressed, "uncompressed")
    passed_on = validate(compression, "compression")
    coarseness = passed_on / np.maximum(detail(signal), TINY)
    masking = validate(masking_exponent, "masking_exponent", positive=True)
    masking = masking + _MASKING_GROWTH * coarseness
    passed_on = passed_on * validate(compression_gain, "compression_gain")
    if searched:
        passed_on = passed_on / np.sqrt(1 + _SEARCH_GAIN * coarseness)
    # As shares of the larger error, since the exponent can be large.
    larger = np.maximum(clean_error, passed_on)
    share = np.minimum(clean_error, passed_on) / np.where(larger > 0, larger, 1)
    return np.asarray(larger * (1 + share**masking) ** (1 / masking))


def physical_coding_variance(
    signal: Signal, basic_noise: ArrayLike, distance: ArrayLike, *, fading: ArrayLike = 0.0
) -> Floats:
    """Return the residual variance of uncompressed video in our physical model.

    It is 2σw² + 2σq²·(1 − e^(−λ·min(i, L)))/λ. At λ = 0 this is the paper's noise term.

    Args:
        signal: The signal, of which only σq² and L are used.
        basic_noise: The local noise σw² ≥ 0, including what the search's finite step adds.
        distance: The distance i ≥ 0 to the reference, in frames.
        fading: The share λ ≥ 0 of the innovations that is forgotten in each frame.

    Returns:
        The residual variance, in code values squared.

    Raises:
        InputError: An argument is not a finite number in its range.

    Example:
        >>> signal = Signal(innovation_variance=2)
        >>> physical_coding_variance(signal, 3, [1, 4], fading=[[0], [0.2]]).round(2)
        array([[10.  , 22.  ],
               [ 9.63, 17.01]])
    """
    rate = np.maximum(validate(fading, "fading"), TINY)
    renewed = -np.expm1(-rate * np.minimum(validate(distance, "distance"), signal.memory)) / rate
    return noise_difference_variance(signal, Noise.compressed(0, basic_noise), renewed)


def known_frame_mse(
    signal: Signal, basic_noise: ArrayLike, factor: ArrayLike, position: ArrayLike
) -> Floats:
    """Return the FRUC error of uncompressed video without motion error.

    This is the exact `fruc_mse` at θ = 1 − j/D. For D ≤ L it is 1.5σw² + ½Dσq² at the centre.

    Args:
        signal: The signal, of which only σq² and L matter.
        basic_noise: The local noise σw² ≥ 0, including what the search's finite step adds.
        factor, position: The key frames' distance D and the missing frame's j, with 0 < j < D.

    Returns:
        The MSE, in code values squared.

    Raises:
        InputError: An argument is not a finite number in its range.

    Example:
        >>> known_frame_mse(Signal(innovation_variance=2), 4, [2, 4], [1, 2])
        array([ 8., 10.])
    """
    theta = 1 - validate(position, "position") / validate(factor, "factor", positive=True)
    given = signal, Noise.compressed(0, basic_noise), Displacement.from_step(0)
    return fruc_mse(*given, factor, position, theta=theta, exact=True)


def misplacement_error(
    signal: Signal, displacement: Displacement, factor: ArrayLike, position: ArrayLike
) -> Floats:
    """Return κ·G(0, 0), the FRUC error that each unit of γ adds.

    G has no noise terms here, since measured σv² and ρ include the frames' noise.
    """
    fraction = validate(position, "position") / validate(factor, "factor", positive=True)
    kappa = fraction**2 + (1 - fraction) ** 2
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
    """Return the FRUC error of uncompressed video in our physical model.

    It is K + S·ln(1 + m/S), where K is `known_frame_mse`, and m = (γ·(D/2)^p − 1)·κ·G(0, 0) is the
    paper's motion error. Beside the centre, D/2 is √(j(D−j)). That error is a first-order one, so
    it is bent where it nears S = σv²/10. A negative m is added as it is.

    Args:
        signal: The image and its innovations, σv², ρ, σq² and L.
        basic_noise: The local noise σw² ≥ 0, including what the search's finite step adds.
        displacement: The variances of the motion search's error, σΔx² and σΔy².
        factor, position: The key frames' distance D and the missing frame's j, with 0 < j < D.
        gamma: The factor γ ≥ 0 on the displacement variance.
        displacement_exponent: The exponent p, of either sign. The paper's equation has 0, and its
            text has 1.

    Returns:
        The MSE, in code values squared. It is at least K/100.

    Raises:
        InputError: An argument is not a finite number in its range.

    Example:
        >>> given = Signal(innovation_variance=2), 4, Displacement.from_step(0.5)
        >>> physical_fruc_mse(*given, [2, 4], [1, 2], gamma=1)
        array([ 8., 10.])
        >>> physical_fruc_mse(*given, [2, 4], [1, 2], gamma=2, displacement_exponent=2).round(1)
        array([12.8, 41.5])
    """
    known = known_frame_mse(signal, basic_noise, factor, position)
    before = validate(position, "position")
    reach = np.sqrt(before * (validate(factor, "factor") - before))
    growth = reach ** validate(displacement_exponent, "displacement_exponent", -np.inf)
    motion = validate(gamma, "gamma") * growth - 1
    motion = motion * misplacement_error(signal, displacement, factor, position)
    knee = np.maximum(_SATURATION * signal.image_variance, TINY)
    bent = np.where(motion > 0, knee * np.log1p(np.abs(motion) / knee), motion)
    # A good interpolator can beat the known-frame search, so γ may be below 1.
    return np.asarray(np.maximum(known + bent, _LEAST_SHARE * known))
