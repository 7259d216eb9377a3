"""Formulas for the residual of predicting an available frame from one i frames before it."""

import numpy as np
from numpy.typing import ArrayLike

from mcfruc.common.arrays import Floats
from mcfruc.model.parameters import Displacement, Noise, Signal, validate
from mcfruc.model.signal import displacement_autocorrelation, impulse, validate_lags


def noise_difference_variance(
    signal: Signal, noise: Noise, distance: ArrayLike, *, exact: bool = False
) -> Floats:
    """Return the residual variance that is left with perfect motion.

    N(i) = 2i·σq² + σw,cur² + σw,ref². In the exact form, i stops at L.
    Source: "MC-Prediction of an Available Frame".

    Args:
        signal: The image and its innovations, σv², ρ, σq² and L.
        noise: The local noise of the coded frame and its reference, σw,cur² and σw,ref².
        distance: The distance i ≥ 0 to the reference, in frames.
        exact: Whether to use the exact form, which also holds for i > L.

    Returns:
        The variance N(i), in code values squared.

    Raises:
        InputError: An argument is not a finite number in its range.

    Example:
        >>> signal, noise = Signal(innovation_variance=2), Noise(current=1, reference=21)
        >>> noise_difference_variance(signal, noise, [5, 6])
        array([42., 46.])
        >>> noise_difference_variance(signal, noise, [5, 6], exact=True)
        array([42., 42.])
    """
    frames = validate(distance, "distance")
    renewed = np.minimum(frames, signal.memory) if exact else frames
    return 2 * renewed * signal.innovation_variance + noise.current + noise.reference


def coding_autocorrelation(
    signal: Signal,
    noise: Noise,
    displacement: Displacement,
    distance: ArrayLike,
    across: ArrayLike,
    down: ArrayLike,
    *,
    exact: bool = False,
) -> Floats:
    """Return the autocorrelation of the coding residual in the full model.

    R(k, l) = G(k, l) + (2i·σq² + σw,cur² + σw,ref²)·δ(k, l), where G is
    `displacement_autocorrelation`. Source: "MC-Prediction of an Available Frame".

    Args:
        signal: The image and its innovations, σv², ρ, σq² and L.
        noise: The local noise of the coded frame and its reference, σw,cur² and σw,ref².
        displacement: The variances of the motion search's error, σΔx² and σΔy².
        distance: The distance i ≥ 0 to the reference, in frames.
        across, down: The lags k and l, in whole pixels of either sign.
        exact: Whether to use the exact form, which also holds for i > L.

    Returns:
        The autocorrelation at each lag, in code values squared.

    Raises:
        InputError: An argument is not a finite number in its range.

    Example:
        >>> signal, noise = Signal(innovation_variance=2), Noise.compressed(20, 1)
        >>> given = signal, noise, Displacement.from_step(0.5)
        >>> coding_autocorrelation(*given, 2, [0, 1, 2, 1], [0, 0, 0, 1]).round(6)
        array([42.216667,  3.809583,  4.232646, -0.228792])
    """
    misplaced = displacement_autocorrelation(signal, noise.reference, displacement, across, down)
    white = noise_difference_variance(signal, noise, distance, exact=exact)
    return misplaced + white * impulse(across, down)


def coding_variance(
    signal: Signal,
    noise: Noise,
    displacement: Displacement,
    distance: ArrayLike,
    *,
    exact: bool = False,
) -> Floats:
    """Return the variance of the coding residual.

    R(0, 0) = 2(σΔx² + σΔy²)·[σv²(1−ρ) + L·σq² + σw,ref²] + 2i·σq² + σw,cur² + σw,ref².
    Source: "MC-Prediction of an Available Frame".

    Args:
        signal: The image and its innovations, σv², ρ, σq² and L.
        noise: The local noise of the coded frame and its reference, σw,cur² and σw,ref².
        displacement: The variances of the motion search's error, σΔx² and σΔy².
        distance: The distance i ≥ 0 to the reference, in frames.
        exact: Whether to use the exact form, which also holds for i > L.

    Returns:
        The residual variance, in code values squared.

    Raises:
        InputError: An argument is not a finite number in its range.

    Example:
        >>> signal, noise = Signal(innovation_variance=2), Noise.compressed(20, 1)
        >>> given = signal, noise, Displacement.from_step(0.5)
        >>> coding_variance(*given, [1, 2, 3]).round(3)
        array([38.217, 42.217, 46.217])
    """
    return coding_autocorrelation(signal, noise, displacement, distance, 0, 0, exact=exact)


def coding_variance_in_seconds(
    signal: Signal,
    noise: Noise,
    displacement: Displacement,
    seconds: ArrayLike,
    frame_rate: ArrayLike,
    *,
    exact: bool = False,
) -> Floats:
    """Return the variance of the coding residual at a distance given in seconds.

    This is `coding_variance` with i·σq² = σ̃q²·d. Source: "MC-Prediction of an Available Frame".

    Args:
        signal: The signal, with σq² at this frame rate. `innovation_variance` gives that from σ̃q².
        noise: The local noise of the coded frame and its reference, σw,cur² and σw,ref².
        displacement: The variances of the motion search's error, σΔx² and σΔy².
        seconds: The distance d ≥ 0 to the reference, in seconds.
        frame_rate: The frames per second, above 0.
        exact: Whether to use the exact form, which also holds for i > L.

    Returns:
        The residual variance, in code values squared.

    Raises:
        InputError: An argument is not a finite number in its range.

    Example:
        >>> signal, noise = Signal(innovation_variance=2), Noise.compressed(20, 1)
        >>> given = signal, noise, Displacement.from_step(0.5)
        >>> float(coding_variance_in_seconds(*given, 0.04, frame_rate=50).round(6))
        42.216667
    """
    frames = validate(seconds, "seconds") * validate(frame_rate, "frame_rate", positive=True)
    return coding_variance(signal, noise, displacement, frames, exact=exact)


def _normalise(value: Floats, variance: Floats) -> Floats:
    """Divide by the variance. Without variance there is no error at any lag, so return 0."""
    return value / np.where(variance > 0, variance, np.inf)


def separable_autocorrelation(
    signal: Signal,
    noise: Noise,
    displacement: Displacement,
    distance: ArrayLike,
    across: ArrayLike,
    down: ArrayLike,
    *,
    exact: bool = False,
) -> Floats:
    """Return the autocorrelation of the coding residual in the separable model.

    It is R(k, 0)·R(0, l) / R(0, 0), which equals the full model on both axes.
    Source: "General Construction of A Separable Model".

    Args:
        signal: The image and its innovations, σv², ρ, σq² and L.
        noise: The local noise of the coded frame and its reference, σw,cur² and σw,ref².
        displacement: The variances of the motion search's error, σΔx² and σΔy².
        distance: The distance i ≥ 0 to the reference, in frames.
        across, down: The lags k and l, in whole pixels of either sign.
        exact: Whether to use the exact form, which also holds for i > L.

    Returns:
        The autocorrelation at each lag, in code values squared.

    Raises:
        InputError: An argument is not a finite number in its range.

    Example:
        >>> signal, noise = Signal(innovation_variance=2), Noise.compressed(20, 1)
        >>> given = signal, noise, Displacement.from_step(0.5)
        >>> float(separable_autocorrelation(*given, 2, 2, 1).round(6))
        0.381949
    """
    horizontal, vertical, variance = (
        coding_autocorrelation(signal, noise, displacement, distance, *lag, exact=exact)
        for lag in ((across, 0), (0, down), (0, 0))
    )
    return horizontal * _normalise(vertical, variance)


def markov_coefficients(
    signal: Signal,
    noise: Noise,
    displacement: Displacement,
    distance: ArrayLike,
    *,
    exact: bool = False,
) -> tuple[Floats, Floats]:
    """Return the correlations of neighbouring residual pixels, across and down.

    ρh = R(1, 0)/R(0, 0) and ρv = R(0, 1)/R(0, 0). Source: "A Separable First-Order Markov Model".

    Args:
        signal: The image and its innovations, σv², ρ, σq² and L.
        noise: The local noise of the coded frame and its reference, σw,cur² and σw,ref².
        displacement: The variances of the motion search's error, σΔx² and σΔy².
        distance: The distance i ≥ 0 to the reference, in frames.
        exact: Whether to use the exact form, which also holds for i > L.

    Returns:
        The pair (ρh, ρv). They can be negative, and are 0 where the variance is 0.

    Raises:
        InputError: An argument is not a finite number in its range.

    Example:
        >>> signal, noise = Signal(innovation_variance=2), Noise.compressed(20, 1)
        >>> given = signal, noise, Displacement.from_step(0.5)
        >>> np.round(markov_coefficients(*given, 2), 4)
        array([0.0902, 0.0902])
    """
    horizontal, vertical, variance = (
        coding_autocorrelation(signal, noise, displacement, distance, *lag, exact=exact)
        for lag in ((1, 0), (0, 1), (0, 0))
    )
    return _normalise(horizontal, variance), _normalise(vertical, variance)


def markov_autocorrelation(
    signal: Signal,
    noise: Noise,
    displacement: Displacement,
    distance: ArrayLike,
    across: ArrayLike,
    down: ArrayLike,
    *,
    exact: bool = False,
) -> Floats:
    """Return the autocorrelation of the coding residual in the first-order Markov model.

    It is R(0, 0)·ρh^|k|·ρv^|l|, which equals the full model out to lag 1 on both axes.
    Source: "A Separable First-Order Markov Model".

    Args:
        signal: The image and its innovations, σv², ρ, σq² and L.
        noise: The local noise of the coded frame and its reference, σw,cur² and σw,ref².
        displacement: The variances of the motion search's error, σΔx² and σΔy².
        distance: The distance i ≥ 0 to the reference, in frames.
        across, down: The lags k and l, in whole pixels of either sign.
        exact: Whether to use the exact form, which also holds for i > L.

    Returns:
        The autocorrelation at each lag, in code values squared.

    Raises:
        InputError: An argument is not a finite number in its range.

    Example:
        >>> signal, noise = Signal(innovation_variance=2), Noise.compressed(20, 1)
        >>> given = signal, noise, Displacement.from_step(0.5)
        >>> float(markov_autocorrelation(*given, 2, 2, 0).round(6))
        0.343772
    """
    across, down = validate_lags(across, down)
    rho_h, rho_v = markov_coefficients(signal, noise, displacement, distance, exact=exact)
    variance = coding_variance(signal, noise, displacement, distance, exact=exact)
    return variance * rho_h ** np.abs(across) * rho_v ** np.abs(down)
