"""When each frame is shown: the times of the source, and the moments that get a new frame."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from mcfruc.common import values
from mcfruc.common.arrays import Picture

TimedPicture = tuple[Picture, Fraction]
"""A picture and the second at which it is shown."""

_ROUNDING = Fraction(3, 2000)
"""Seconds. Matroska stores milliseconds, which makes a constant rate look uneven."""


def regularise_times(
    stamped: Iterable[tuple[Picture, Fraction | None]],
    fps: Fraction,
    origin: Fraction,
    is_even: bool = False,
) -> Iterator[TimedPicture]:
    """Times that count from `origin` and always rise, with the container's rounding undone.

    If the rate `is_even`, times that only look uneven, as with pulldown, are put in step.
    """
    step, previous = 1 / fps, None
    slack = step / 4 if is_even else min(_ROUNDING, step / 4)
    for picture, stated in stamped:
        time = expected = Fraction(0) if previous is None else previous + step
        if stated is not None:
            time = stated - origin
            in_step = expected + max(round((time - expected) / step), 0) * step
            if time < 0 if previous is None else time <= previous:
                # The clock was set back, as where two recordings are joined.
                origin, time = stated - expected, expected
            elif abs(time - in_step) < slack and (previous is not None or not in_step):
                time = in_step
        previous = time
        yield picture, time


_LARGEST_FACTOR = 10_000
_FINEST_DIVISION = 1024
"""Of a step. It holds the 1001 of television rates exactly, and keeps methods' sums small."""


@dataclass(frozen=True)
class OutputTimes:
    """The frames from one source frame up to the next, which stands at position `factor`."""

    times: Sequence[Fraction]
    positions: Sequence[int]
    factor: int


@dataclass(frozen=True)
class ByFactor:
    """Every source frame keeps its time, and new frames divide each step evenly."""

    factor: int

    @classmethod
    def parse(cls, factor: object) -> "ByFactor":
        return cls(values.whole_number(factor, "The factor", 1, _LARGEST_FACTOR))

    def rate(self, source_fps: Fraction) -> Fraction:
        return source_fps * self.factor

    def between(self, start: Fraction, end: Fraction) -> OutputTimes:
        positions, step = range(self.factor), (end - start) / self.factor
        return OutputTimes([start + at * step for at in positions], positions, self.factor)

    def closing(self, start: Fraction, end: Fraction) -> list[Fraction]:
        """When to show the last source frame, which lasts from `start` to `end`."""
        return [start]


@dataclass(frozen=True)
class ToRate:
    """Frames at a constant rate, wherever the source's frames lie."""

    fps: Fraction

    def rate(self, source_fps: Fraction) -> Fraction:
        return self.fps

    def between(self, start: Fraction, end: Fraction) -> OutputTimes:
        times = self._times(start, math.ceil(end * self.fps))
        shares = [(time - start) / (end - start) for time in times]
        factor = min(math.lcm(*(share.denominator for share in shares)), _FINEST_DIVISION)
        return OutputTimes(
            times, [min(round(share * factor), factor - 1) for share in shares], factor
        )

    def closing(self, start: Fraction, end: Fraction) -> list[Fraction]:
        """The last source frame is repeated, so that the duration is kept."""
        return self._times(start, max(round(end * self.fps), 1))

    def _times(self, start: Fraction, stop_frame: int) -> list[Fraction]:
        return [frame / self.fps for frame in range(math.ceil(start * self.fps), stop_frame)]


OutputRate = ByFactor | ToRate
