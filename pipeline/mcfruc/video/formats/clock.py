"""One account of a stream's time: its frame rate, and when each frame is shown.

The rates that a file states are hints. Its packets' timestamps decide.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from mcfruc.common.arrays import Floats
from mcfruc.video.sequence import ASSUMED_FPS

_STEADY = 1.75
"""A step that is this many times longer or shorter than the median is a gap, not the rate."""
_JITTER, _NEAR, _MILLISECOND = 1.1, 0.002, 0.001
_HIGHEST_STATED = 240


@dataclass(frozen=True)
class Stated:
    """The rates that a stream claims, where it does."""

    average: Fraction | None = None
    """The container's. It can be the bare time base."""
    nominal: Fraction | None = None
    """FFmpeg's guess."""
    bitstream: Fraction | None = None


@dataclass(frozen=True)
class Clock:
    fps: Fraction
    origin: str
    """`header`, `timestamps` or `assumed`."""
    times: Floats
    """The second of each stored frame, in the order of showing. Empty if the file does not say."""
    last_duration: float
    variable_rate: str = ""
    """A sentence about the frame rate, if it varies."""
    warnings: tuple[str, ...] = ()
    displacement: int = 0
    """If the stamps are in the order of decoding: by how many frames one can be too late."""

    @property
    def is_even(self) -> bool:
        return not self.variable_rate

    @classmethod
    def assumed(cls) -> "Clock":
        return cls(ASSUMED_FPS, "assumed", np.empty(0), float(1 / ASSUMED_FPS))


def account(times: Floats, last_duration: float, tick: float, stated: Stated) -> Clock:
    """`tick` is the unit of the timestamps, in seconds."""
    steps = np.diff(times)
    rates = [rate for rate in (stated.nominal, stated.bitstream, stated.average) if rate]
    if not (steps > 0).any():
        plausible = [rate for rate in rates if rate <= _HIGHEST_STATED]
        return (
            Clock(plausible[0], "header", times, float(1 / plausible[0]))
            if plausible
            else Clock.assumed()
        )
    median = np.sort(steps[steps > 0])[(np.count_nonzero(steps > 0) - 1) // 2]
    steady = steps[(steps > median / _STEADY) & (steps < median * _STEADY)]
    # In a coarse time base a tick is a whole frame, and no rounding.
    rounding = max(tick if tick < median / 2.5 else 0, _MILLISECOND) * 1.001
    measured = 1 / steady.mean()
    precision = max(np.ptp(steady), rounding) / steady.sum()
    fps = _nearest(measured, precision, rates)
    uneven = _first_uneven(steps, rounding)
    is_film = uneven is not None and _is_pulldown(steps, rounding)
    warnings, variable = [], ""
    if uneven is None or is_film:
        warnings = _conflicts(fps, stated, is_film)
    else:
        usual = f"{float(fps):.5g} fps"
        variable = f"It has a variable frame rate (first at frame {uneven}), mostly {usual}."
    is_stated = _agree(stated.average or stated.bitstream or stated.nominal, fps)
    origin = "header" if is_stated and not (warnings or variable) else "timestamps"
    # Many containers give the last frame one tick, or nothing.
    held = last_duration if last_duration * fps > _STEADY else float(1 / fps)
    return Clock(fps, origin, times, held, variable, tuple(warnings))


def _agree(one: Fraction | None, other: Fraction | float, within: float = _NEAR) -> bool:
    return one is not None and abs(float(one) / float(other) - 1) <= within


def _nearest(measured: float, precision: float, rates: Sequence[Fraction]) -> Fraction:
    """The stated or usual rate that the timestamps bear out."""
    whole = max(round(measured), 1)
    usual = [Fraction(whole), *([Fraction(1000 * whole, 1001)] if whole % 6 == 0 else [])]
    usual.sort(key=lambda rate: abs(rate - measured))
    # A rate that was rounded to milliseconds, such as 19001/317, yields to the one that it means.
    plain = [rate for rate in rates if rate.denominator in (1, 2, 1001)]
    # Film in a stream that states the television rate.
    film = [rate * 4 / 5 for rate in plain if round(rate) == 30]
    for within in (precision, precision + _NEAR):
        for rate in (*plain, *film, *usual, *rates):
            if _agree(rate, measured, within):
                return rate
    return Fraction(measured).limit_denominator(1001) or Fraction(1, 1000)


def _first_uneven(steps: Floats, rounding: float) -> int | None:
    shortest, longest = np.minimum.accumulate(steps), np.maximum.accumulate(steps)
    is_uneven = longest > _JITTER * shortest + rounding
    return int(is_uneven.argmax()) + 1 if is_uneven.any() else None


def _is_pulldown(steps: Floats, rounding: float) -> bool:
    """Film frames that are shown for three and two fields in turn."""
    in_turn = len(steps) > 3 and _first_uneven(steps[1:] + steps[:-1], rounding) is None
    return in_turn and bool(abs(steps.max() / max(steps.min(), 1e-9) - 1.5) < 0.1)


def _conflicts(fps: Fraction, stated: Stated, is_film: bool) -> list[str]:
    if is_film:
        return [f"It is film with 3:2 pulldown; its frames are read once, at {float(fps):.5g} fps."]
    coded = stated.bitstream
    # Interlaced streams state their field rate.
    if coded and coded <= _HIGHEST_STATED and not any(_agree(coded, n * fps, 0.01) for n in (1, 2)):
        return [
            f"Its bitstream states {float(coded):.5g} fps, but its timestamps give "
            f"{float(fps):.5g}, which is used. If that is wrong, give --fps."
        ]
    return []
