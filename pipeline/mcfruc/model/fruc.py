"""Formulas for the error of interpolating the missing frame j between key frames 0 and D."""

import numpy as np
from numpy.typing import ArrayLike

from mcfruc.common.arrays import Floats
from mcfruc.common.errors import InputError
from mcfruc.model.coding import noise_difference_variance
from mcfruc.model.parameters import Displacement, Noise, Signal, validate
from mcfruc.model.signal import displacement_autocorrelation, impulse


def fruc_autocorrelation(
    signal: Signal,
    noise: Noise,
    displacement: Displacement,
    factor: ArrayLike,
    position: ArrayLike,
    across: ArrayLike,
    down: ArrayLike,
    *,
    theta: ArrayLike = 0.5,
    gamma: ArrayLike = 2.0,
    exact: bool = False,
) -> Floats:
    """Return the autocorrelation of the interpolation error.

    R(k, l) = κγ·G(k, l) + [θ²·N(j) + (1−θ)²·N(D−j)]·δ(k, l), with κ = θ² + (1−θ)². G is
    `displacement_autocorrelation`, and N is `noise_difference_variance`. The exact form adds
    2θ(1−θ) times the covariance of the two noise differences, which the paper takes as 0.
    Source: "MC-Prediction of an Absent Frame".

    Args:
        signal: The image and its innovations, σv², ρ, σq² and L.
        noise: The local noise of the missing frame and the key frames, σwj² and σw0².
        displacement: The variances of the motion search's error, σΔx² and σΔy².
        factor, position: The key frames' distance D and the missing frame's j, with 0 < j < D.
        across, down: The lags k and l, in whole pixels of either sign.
        theta: The weight θ on frame 0, from 0 to 1.
        gamma: The factor γ ≥ 1 on the displacement variance, for a frame that is absent.
        exact: Whether to use the exact form, which counts σwj² in full and also holds for D > L.

    Returns:
        The autocorrelation at each lag, in code values squared.

    Raises:
        InputError: An argument is not a finite number in its range.

    Example:
        >>> signal, noise = Signal(innovation_variance=2), Noise.compressed(20, 1)
        >>> given = signal, noise, Displacement.from_step(0.5)
        >>> fruc_autocorrelation(*given, 4, 2, [0, 1], 0).round(6)
        array([27.216667,  3.809583])
    """
    span = validate(factor, "factor")
    before = validate(position, "position", positive=True)
    if np.any(before >= span):
        raise InputError("position must be below factor: the frame lies between the key frames.")
    weight = validate(theta, "theta", 0, 1)
    after = span - before
    white = weight**2 * noise_difference_variance(signal, noise, before, exact=exact)
    white = white + (1 - weight) ** 2 * noise_difference_variance(signal, noise, after, exact=exact)
    if exact:
        # Both differences hold w_j, and the innovations of frame j that neither key frame has.
        # Written with min(), this also covers those that the two key frames share.
        memory = signal.memory
        shared = np.minimum(before, memory) + np.minimum(after, memory) - np.minimum(span, memory)
        covariance = noise.current + shared * signal.innovation_variance
        white = white + 2 * weight * (1 - weight) * covariance
    misplaced = displacement_autocorrelation(signal, noise.reference, displacement, across, down)
    kappa = weight**2 + (1 - weight) ** 2
    return kappa * validate(gamma, "gamma", 1) * misplaced + white * impulse(across, down)


def fruc_mse(
    signal: Signal,
    noise: Noise,
    displacement: Displacement,
    factor: ArrayLike,
    position: ArrayLike,
    *,
    theta: ArrayLike = 0.5,
    gamma: ArrayLike = 2.0,
    exact: bool = False,
) -> Floats:
    """Return the MSE of an interpolated frame, which is R(0, 0) of `fruc_autocorrelation`.

    At θ = ½ it is ½(D·σq² + σw0² + σwj²) + γ(σΔx² + σΔy²)·[σv²(1−ρ) + L·σq² + σw0²].
    Source: "MC-Prediction of an Absent Frame".

    Args:
        signal: The image and its innovations, σv², ρ, σq² and L.
        noise: The local noise of the missing frame and the key frames, σwj² and σw0².
        displacement: The variances of the motion search's error, σΔx² and σΔy².
        factor, position: The key frames' distance D and the missing frame's j, with 0 < j < D.
        theta: The weight θ on frame 0, from 0 to 1.
        gamma: The factor γ ≥ 1 on the displacement variance, for a frame that is absent.
        exact: Whether to use the exact form, which counts σwj² in full and also holds for D > L.

    Returns:
        The MSE, in code values squared.

    Raises:
        InputError: An argument is not a finite number in its range.

    Example:
        >>> signal, noise = Signal(innovation_variance=2), Noise.compressed(20, 1)
        >>> given = signal, noise, Displacement.from_step(0.5)
        >>> fruc_mse(*given, [4, 6], [2, 3]).round(6)
        array([27.216667, 29.216667])
        >>> fruc_mse(*given, [4, 6], [2, 3], exact=True).round(6)
        array([27.716667, 30.716667])
    """
    return fruc_autocorrelation(
        signal, noise, displacement, factor, position, 0, 0, theta=theta, gamma=gamma, exact=exact
    )


def fruc_best_theta(
    signal: Signal,
    noise: Noise,
    displacement: Displacement,
    factor: ArrayLike,
    position: ArrayLike,
    *,
    gamma: ArrayLike = 2.0,
    exact: bool = False,
) -> Floats:
    """Return the weight θ on frame 0 that gives the least `fruc_mse`.

    The MSE is a parabola in θ, so three values fix its vertex. The paper does not derive this.

    Args:
        signal: The image and its innovations, σv², ρ, σq² and L.
        noise: The local noise of the missing frame and the key frames, σwj² and σw0².
        displacement: The variances of the motion search's error, σΔx² and σΔy².
        factor, position: The key frames' distance D and the missing frame's j, with 0 < j < D.
        gamma: The factor γ ≥ 1 on the displacement variance, for a frame that is absent.
        exact: Whether to use the exact form, which counts σwj² in full and also holds for D > L.

    Returns:
        The weight, from 0 to 1. It is ½ where all weights give the same MSE.

    Raises:
        InputError: An argument is not a finite number in its range.

    Example:
        >>> clean = Signal(innovation_variance=2), Noise(), Displacement.from_step(0)
        >>> fruc_best_theta(*clean, 4, [1, 2, 3])
        array([0.75, 0.5 , 0.25])
    """
    at_zero, at_half, at_one = (
        fruc_mse(signal, noise, displacement, factor, position, theta=at, gamma=gamma, exact=exact)
        for at in (0.0, 0.5, 1.0)
    )
    curvature = 4 * (at_zero - 2 * at_half + at_one)
    offset = (at_zero - at_one) / np.where(curvature > 1e-12 * at_half, curvature, np.inf)
    return np.clip(0.5 + offset, 0, 1)
