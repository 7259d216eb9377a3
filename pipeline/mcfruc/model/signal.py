"""The signal model: what one frame looks like, and what a misplaced copy of it loses."""

import numpy as np
from numpy.typing import ArrayLike

from mcfruc.common.arrays import Floats
from mcfruc.model.parameters import Displacement, Signal, checked


def lags(across: ArrayLike, down: ArrayLike) -> tuple[Floats, Floats]:
    return checked(across, "across", -np.inf, whole=True), checked(
        down, "down", -np.inf, whole=True
    )


def impulse(across: ArrayLike, down: ArrayLike) -> Floats:
    """δ(k, l)."""
    return np.asarray(np.equal(across, 0) & np.equal(down, 0), np.float64)


def innovation_variance(per_second: ArrayLike, frame_rate: ArrayLike) -> Floats:
    """σq² = σ̃q² / frame rate, for a motion energy σ̃q² ≥ 0 and a frame rate above 0.

    Source: "Frame-Rate Effect".

    >>> innovation_variance(60, [15, 30, 60])
    array([4., 2., 1.])
    """
    return checked(per_second, "per_second") / checked(frame_rate, "frame_rate", positive=True)


def image_autocorrelation(signal: Signal, across: ArrayLike, down: ArrayLike) -> Floats:
    """Rv(k, l) = σv²·ρ^(|k| + |l|), at whole lags k `across` and l `down`.

    Source: the paper's video model.

    >>> image_autocorrelation(Signal(innovation_variance=2), [0, 1, -1], [0, 0, 1])
    array([2312.  , 2196.4 , 2086.58])
    """
    across, down = lags(across, down)
    steps: Floats = np.abs(across) + np.abs(down)
    return signal.image_variance * signal.image_rho**steps


def frame_autocorrelation(
    signal: Signal, local_noise: ArrayLike, across: ArrayLike, down: ArrayLike
) -> Floats:
    """S(k, l) = Rv(k, l) + (L·σq² + σw²)·δ(k, l), for a frame whose own noise is σw² ≥ 0.

    Source: the paper's video model.

    >>> frame_autocorrelation(Signal(innovation_variance=2), 21, [0, 1], 0)
    array([2343. , 2196.4])
    """
    white = signal.memory * signal.innovation_variance + checked(local_noise, "local_noise")
    return image_autocorrelation(signal, across, down) + white * impulse(across, down)


def displacement_autocorrelation(
    signal: Signal,
    local_noise: ArrayLike,
    displacement: Displacement,
    across: ArrayLike,
    down: ArrayLike,
) -> Floats:
    """G(k, l): the error from reading a frame with noise σw² at slightly the wrong place.

    G = σΔx²·[2S(k,l) − S(k−1,l) − S(k+1,l)] + σΔy²·[2S(k,l) − S(k,l−1) − S(k,l+1)]. It is a
    first-order expansion, valid for errors well below a pixel. Source: the first appendix.

    >>> signal, half_pel = Signal(innovation_variance=2), Displacement.from_step(0.5)
    >>> displacement_autocorrelation(signal, 21, half_pel, [0, 1], 0).round(4)
    array([12.2167,  3.8096])
    """
    across, down = lags(across, down)

    def frame(right: int, below: int) -> Floats:
        return frame_autocorrelation(signal, local_noise, across + right, down + below)

    twice = 2 * frame(0, 0)
    horizontal, vertical = twice - frame(-1, 0) - frame(1, 0), twice - frame(0, -1) - frame(0, 1)
    return displacement.x * horizontal + displacement.y * vertical
