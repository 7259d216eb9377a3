"""The model's parameters, and the range check that every formula shares.

Each parameter is a number, or an array that broadcasts with the others.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mcfruc.common.arrays import Floats
from mcfruc.common.errors import InputError

Value = float | Floats


def validate(
    value: ArrayLike,
    name: str,
    least: float = 0,
    most: float = np.inf,
    *,
    whole: bool = False,
    positive: bool = False,
) -> Floats:
    """Return `value` as floats. Raise InputError unless every element is finite and in range."""
    try:
        array = np.asarray(value, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a number or an array of numbers.") from error
    # A fit checks thousands of arrays, and for a range their extremes tell enough.
    suspects = np.unique(array) if whole or not array.size else (array.min(), array.max())
    for number in map(float, suspects):
        is_inside = math.isfinite(number) and least <= number <= most
        if is_inside and (number > 0 or not positive) and (number.is_integer() or not whole):
            continue
        limits = ""
        if positive:
            limits = ", above 0"
        elif least > -np.inf:
            limits = f", at least {least:g}"
        if most < np.inf:
            limits += f" and at most {most:g}"
        kind = "a whole number" if whole else "a finite number"
        raise InputError(f"{name} must be {kind}{limits}, not {number:g}.")
    return array


def _freeze(
    owner: object, name: str, least: float = 0, most: float = np.inf, whole: bool = False
) -> None:
    """Check a field, and keep a private read-only copy so that it stays valid."""
    array = validate(getattr(owner, name), name, least, most, whole=whole).copy()
    array.flags.writeable = False
    scalar = int if whole else float
    object.__setattr__(owner, name, array if array.ndim else scalar(array))


@dataclass(frozen=True, kw_only=True)
class Signal:
    """A translating Markov image with noise that moves along. The defaults are the paper's.

    Attributes:
        innovation_variance: The energy σq² ≥ 0 per frame that no translation explains. The paper
            gives no value.
        image_variance: The image's variance σv² ≥ 0.
        image_rho: The correlation ρ of neighbouring pixels, from −1 to 1.
        memory: The whole number L ≥ 1 of frames that an innovation lasts.

    Example:
        >>> Signal(innovation_variance=2)
        Signal(innovation_variance=2.0, image_variance=2312.0, image_rho=0.95, memory=5)
        >>> Signal(innovation_variance=-2)
        Traceback (most recent call last):
        mcfruc.common.errors.InputError: innovation_variance must be a finite number, ...
    """

    innovation_variance: Value
    image_variance: Value = 2312.0
    image_rho: Value = 0.95
    memory: Value = 5

    def __post_init__(self) -> None:
        _freeze(self, "innovation_variance")
        _freeze(self, "image_variance")
        _freeze(self, "image_rho", -1, 1)
        _freeze(self, "memory", 1, whole=True)


@dataclass(frozen=True, kw_only=True)
class Noise:
    """The variances of the local noise, which is white and belongs to one frame alone.

    Attributes:
        current: The variance σw,cur² ≥ 0 of the coded frame, or σwj² of the missing one.
        reference: The variance σw,ref² ≥ 0 of the reference, or σw0² of both key frames.
    """

    current: Value = 0.0
    reference: Value = 0.0

    def __post_init__(self) -> None:
        _freeze(self, "current")
        _freeze(self, "reference")

    @classmethod
    def compressed(cls, compression: ArrayLike, basic: ArrayLike = 0.0) -> "Noise":
        """Return the noise of video in which only the references are compressed.

        Their variance is σw² = σw,basic² + σw,compression², and the current frame's is σw,basic².

        Example:
            >>> Noise.compressed(20, basic=1)
            Noise(current=1.0, reference=21.0)
        """
        basic_noise = validate(basic, "basic")
        compression_noise = validate(compression, "compression")
        return cls(current=basic_noise, reference=basic_noise + compression_noise)


@dataclass(frozen=True, kw_only=True)
class Displacement:
    """The variances of the motion search's error, in pixels squared.

    Attributes:
        x: The horizontal variance σΔx² ≥ 0.
        y: The vertical variance σΔy² ≥ 0.
    """

    x: Value
    y: Value

    def __post_init__(self) -> None:
        _freeze(self, "x")
        _freeze(self, "y")

    @classmethod
    def from_step(cls, step: ArrayLike) -> "Displacement":
        """Return the error of a search with this step in pixels, on both axes.

        Example:
            >>> Displacement.from_step(0.5).x == 1 / 48
            True
        """
        variance = displacement_variance(step)
        return cls(x=variance, y=variance)


def displacement_variance(step: ArrayLike) -> Floats:
    """Return the variance of a motion search's error on one axis, σΔ² = s²/12.

    The error is uniform within ±s/2. Source: "Theoretical Estimations".

    Args:
        step: The search's step s ≥ 0, in pixels.

    Returns:
        The variance, in pixels squared.

    Raises:
        InputError: `step` is negative, or not a finite number.

    Example:
        >>> 1 / displacement_variance([1, 0.5, 0.25])
        array([ 12.,  48., 192.])
    """
    return validate(step, "step") ** 2 / 12
