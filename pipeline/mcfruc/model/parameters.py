"""The model's parameters. Each field is a number, or an array that broadcasts with the others."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mcfruc.common.arrays import Floats
from mcfruc.common.errors import InputError

Value = float | Floats


def checked(
    value: ArrayLike,
    name: str,
    least: float = 0,
    most: float = np.inf,
    *,
    whole: bool = False,
    positive: bool = False,
) -> Floats:
    """`value` as floats, or an InputError if any element is not finite and in range."""
    try:
        array = np.asarray(value, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a number or an array of numbers.") from error
    valid = np.isfinite(array) & (array >= least) & (array <= most)
    valid &= (array == np.round(array)) if whole else True
    valid &= (array > 0) if positive else True
    if not valid.all():
        limits = ", above 0" if positive else f", at least {least:g}" if least > -np.inf else ""
        limits += f" and at most {most:g}" if most < np.inf else ""
        kind = "a whole number" if whole else "a finite number"
        raise InputError(f"{name} must be {kind}{limits}, not {array[~valid].flat[0]:g}.")
    return array


def _freeze(
    owner: object, name: str, least: float = 0, most: float = np.inf, whole: bool = False
) -> None:
    """Check a field, and keep a private read-only copy so that it stays valid."""
    array = checked(getattr(owner, name), name, least, most, whole=whole).copy()
    array.flags.writeable = False
    scalar = int if whole else float
    object.__setattr__(owner, name, array if array.ndim else scalar(array))


@dataclass(frozen=True, kw_only=True)
class Signal:
    """A translating Markov image with noise that moves along. The defaults are the paper's.

    >>> Signal(innovation_variance=2)
    Signal(innovation_variance=2.0, image_variance=2312.0, image_rho=0.95, memory=5)
    >>> Signal(innovation_variance=-2)
    Traceback (most recent call last):
    mcfruc.common.errors.InputError: innovation_variance must be a finite number, at least 0, ...
    """

    innovation_variance: Value
    """σq²: the energy per frame that no translation explains. The paper gives no value."""
    image_variance: Value = 2312.0
    """σv²."""
    image_rho: Value = 0.95
    """ρ: the correlation of neighbouring pixels."""
    memory: Value = 5
    """L: how many frames an innovation lasts."""

    def __post_init__(self) -> None:
        _freeze(self, "innovation_variance")
        _freeze(self, "image_variance")
        _freeze(self, "image_rho", -1, 1)
        _freeze(self, "memory", 1, whole=True)


@dataclass(frozen=True, kw_only=True)
class Noise:
    """The variances of the white noise that belongs to one frame alone."""

    current: Value = 0.0
    """σw,cur² of the coded frame, or σwj² of the missing one."""
    reference: Value = 0.0
    """σw,ref² of the reference, or σw0² of both key frames."""

    def __post_init__(self) -> None:
        _freeze(self, "current")
        _freeze(self, "reference")

    @classmethod
    def compressed(cls, compression: ArrayLike, basic: ArrayLike = 0.0) -> "Noise":
        """σw² = σw,basic² + σw,compression², where only the references are compressed.

        >>> Noise.compressed(20, basic=1)
        Noise(current=1.0, reference=21.0)
        """
        own = checked(basic, "basic")
        return cls(current=own, reference=own + checked(compression, "compression"))


@dataclass(frozen=True, kw_only=True)
class Displacement:
    """The variances of the motion search's error, in pixels squared."""

    x: Value
    """σΔx²."""
    y: Value
    """σΔy²."""

    def __post_init__(self) -> None:
        _freeze(self, "x")
        _freeze(self, "y")

    @classmethod
    def from_step(cls, step: ArrayLike) -> "Displacement":
        """Of a search with this step in pixels, on both axes.

        >>> Displacement.from_step(0.5).x == 1 / 48
        True
        """
        variance = displacement_variance(step)
        return cls(x=variance, y=variance)


def displacement_variance(step: ArrayLike) -> Floats:
    """σΔ² = s²/12: a search with a step of s ≥ 0 pixels errs uniformly within ±s/2.

    Source: "Theoretical Estimations".

    >>> 1 / displacement_variance([1, 0.5, 0.25])
    array([ 12.,  48., 192.])
    """
    return checked(step, "step") ** 2 / 12
