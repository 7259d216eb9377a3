"""The signal model: what one frame looks like, and what a misplaced copy of it loses."""

import numpy as np
from numpy.typing import ArrayLike

from mcfruc.common.arrays import Floats
from mcfruc.model.parameters import Displacement, Signal, validate


def validate_lags(across: ArrayLike, down: ArrayLike) -> tuple[Floats, Floats]:
    """Return the lags as floats. Raise InputError unless they are whole numbers."""
    return (
        validate(across, "across", -np.inf, whole=True),
        validate(down, "down", -np.inf, whole=True),
    )


def impulse(across: ArrayLike, down: ArrayLike) -> Floats:
    """Return δ(k, l), which is 1 at lag (0, 0) and 0 elsewhere."""
    return np.asarray(np.equal(across, 0) & np.equal(down, 0), np.float64)


def innovation_variance(per_second: ArrayLike, frame_rate: ArrayLike) -> Floats:
    """Return the innovation variance per frame, σq² = σ̃q² / frame rate.

    Source: "Frame-Rate Effect".

    Args:
        per_second: The motion energy σ̃q² ≥ 0, in code values squared per second.
        frame_rate: The frames per second, above 0.

    Returns:
        The variance σq², in code values squared.

    Raises:
        InputError: An argument is not a finite number in its range.

    Example:
        >>> innovation_variance(60, [15, 30, 60])
        array([4., 2., 1.])
    """
    return validate(per_second, "per_second") / validate(frame_rate, "frame_rate", positive=True)


def image_autocorrelation(signal: Signal, across: ArrayLike, down: ArrayLike) -> Floats:
    """Return the autocorrelation of the noise-free image, Rv(k, l) = σv²·ρ^(|k| + |l|).

    Source: the paper's video model.

    Args:
        signal: The signal, of which only σv² and ρ are used.
        across, down: The lags k and l, in whole pixels of either sign.

    Returns:
        The autocorrelation at each lag, in code values squared.

    Raises:
        InputError: A lag is not a whole number.

    Example:
        >>> image_autocorrelation(Signal(innovation_variance=2), [0, 1, -1], [0, 0, 1])
        array([2312.  , 2196.4 , 2086.58])
    """
    across, down = validate_lags(across, down)
    steps: Floats = np.abs(across) + np.abs(down)
    return signal.image_variance * signal.image_rho**steps


def frame_autocorrelation(
    signal: Signal, local_noise: ArrayLike, across: ArrayLike, down: ArrayLike
) -> Floats:
    """Return the autocorrelation of a frame, with its innovations and local noise.

    S(k, l) = Rv(k, l) + (L·σq² + σw²)·δ(k, l). Source: the paper's video model.

    Args:
        signal: The image and its innovations, σv², ρ, σq² and L.
        local_noise: The variance σw² ≥ 0 of the frame's local noise.
        across, down: The lags k and l, in whole pixels of either sign.

    Returns:
        The autocorrelation at each lag, in code values squared.

    Raises:
        InputError: An argument is not a finite number in its range.

    Example:
        >>> frame_autocorrelation(Signal(innovation_variance=2), 21, [0, 1], 0)
        array([2343. , 2196.4])
    """
    white = signal.memory * signal.innovation_variance + validate(local_noise, "local_noise")
    return image_autocorrelation(signal, across, down) + white * impulse(across, down)


def displacement_autocorrelation(
    signal: Signal,
    local_noise: ArrayLike,
    displacement: Displacement,
    across: ArrayLike,
    down: ArrayLike,
) -> Floats:
    """Return the autocorrelation G(k, l) of the error from reading a frame slightly out of place.

    G = σΔx²·[2S(k,l) − S(k−1,l) − S(k+1,l)] + σΔy²·[2S(k,l) − S(k,l−1) − S(k,l+1)], where S is
    `frame_autocorrelation`. It is a first-order expansion, valid for errors well below a pixel.
    Source: the first appendix.

    Args:
        signal: The image and its innovations, σv², ρ, σq² and L.
        local_noise: The variance σw² ≥ 0 of the frame's local noise.
        displacement: The variances of the motion search's error, σΔx² and σΔy².
        across, down: The lags k and l, in whole pixels of either sign.

    Returns:
        The autocorrelation at each lag, in code values squared.

    Raises:
        InputError: An argument is not a finite number in its range.

    Example:
        >>> signal, half_pel = Signal(innovation_variance=2), Displacement.from_step(0.5)
        >>> displacement_autocorrelation(signal, 21, half_pel, [0, 1], 0).round(4)
        array([12.2167,  3.8096])
    """
    across, down = validate_lags(across, down)

    def frame(right: int, below: int) -> Floats:
        return frame_autocorrelation(signal, local_noise, across + right, down + below)

    twice = 2 * frame(0, 0)
    horizontal = twice - frame(-1, 0) - frame(1, 0)
    vertical = twice - frame(0, -1) - frame(0, 1)
    return displacement.x * horizontal + displacement.y * vertical
