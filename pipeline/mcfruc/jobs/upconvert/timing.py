"""The times of frames: regularising those of the source, and choosing those of the output."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice

from mcfruc.common import values
from mcfruc.common.arrays import Picture
from mcfruc.common.errors import InputError
from mcfruc.common.spelling import option_name

TimedPicture = tuple[Picture, Fraction]
"""A picture and the second at which it is shown."""

_ROUNDING = Fraction(3, 2000)
"""The seconds that rounding may move a time. Matroska's milliseconds make a rate look uneven."""
_LARGEST_FACTOR = 10_000
"""A larger factor on the frame rate is taken for a typing error."""
_MOST_REPEATS = 1_000_000
"""The most output frames to one source frame: a pause of over four hours at 60 fps."""
_FINEST_DIVISION = 1024
"""The most positions in a step. Television's 1001 fits, and methods' sums stay small."""


@dataclass(frozen=True)
class OutputTimes:
    """The output frames from one source frame up to the next, which is at position `factor`."""

    times: Sequence[Fraction]
    positions: Sequence[int]
    factor: int


@dataclass(frozen=True)
class WrittenLength:
    """The length of a video that has been written."""

    frames: int
    seconds: Fraction


@dataclass(frozen=True)
class ByFactor:
    """An output rate that keeps the source frames' times, and divides each step evenly."""

    factor: int

    @classmethod
    def parse(cls, factor: object) -> "ByFactor":
        return cls(values.whole_number(factor, "The factor", 1, _LARGEST_FACTOR))

    def rate(self, source_fps: Fraction) -> Fraction:
        return source_fps * self.factor

    def between(self, start: Fraction, end: Fraction) -> OutputTimes:
        positions = range(self.factor)
        step = (end - start) / self.factor
        return OutputTimes([start + at * step for at in positions], positions, self.factor)

    def last_frame_times(self, start: Fraction, end: Fraction) -> list[Fraction]:
        """Return when to show the last source frame, which lasts from `start` to `end`."""
        return [start]


@dataclass(frozen=True)
class ToRate:
    """A constant output rate, wherever the source's frames lie."""

    fps: Fraction

    def check(self, source_fps: Fraction, longest_duration: float) -> None:
        """Refuse a rate that makes too many frames of the source's usual or longest one."""
        if self.fps > _LARGEST_FACTOR * source_fps:
            raise InputError(
                f"{option_name('to_fps')} may be at most {_LARGEST_FACTOR} times the source's "
                f"{float(source_fps):.5g} fps. Choose a lower rate, or correct that one with "
                f"{option_name('fps')}."
            )
        if self.fps * longest_duration > _MOST_REPEATS:
            raise InputError(
                f"A frame of the source lasts {longest_duration:g} s, and {option_name('to_fps')} "
                f"may make at most {_MOST_REPEATS} frames of one. Choose a lower rate, or space "
                f"the source's frames evenly with {option_name('fps')}."
            )

    def rate(self, source_fps: Fraction) -> Fraction:
        return self.fps

    def between(self, start: Fraction, end: Fraction) -> OutputTimes:
        times = self._times(start, math.ceil(end * self.fps))
        shares = [(time - start) / (end - start) for time in times]
        factor = min(math.lcm(*(share.denominator for share in shares)), _FINEST_DIVISION)
        positions = [min(round(share * factor), factor - 1) for share in shares]
        return OutputTimes(times, positions, factor)

    def last_frame_times(self, start: Fraction, end: Fraction) -> list[Fraction]:
        """Return the times at which the last source frame is repeated, to keep the duration."""
        return self._times(start, max(round(end * self.fps), 1))

    def _times(self, start: Fraction, stop_frame: int) -> list[Fraction]:
        return [frame / self.fps for frame in range(math.ceil(start * self.fps), stop_frame)]


OutputRate = ByFactor | ToRate


def regularise_times(
    stamped: Iterable[tuple[Picture, Fraction | None]],
    fps: Fraction,
    origin: Fraction,
    is_even: bool = False,
) -> Iterator[TimedPicture]:
    """Yield pictures with rising times that count from `origin`, undoing the container's rounding.

    If the rate `is_even`, times that only look uneven, as with pulldown, are put in step.
    """
    step = 1 / fps
    previous = None
    slack = step / 4 if is_even else min(_ROUNDING, step / 4)
    for picture, stated in stamped:
        expected = Fraction(0) if previous is None else previous + step
        time = expected
        if stated is not None:
            time = stated - origin
            in_step = expected + max(round((time - expected) / step), 0) * step
            jumps_back = time < 0 if previous is None else time <= previous
            # A first frame that starts after another track keeps its exact delay.
            is_delayed_start = previous is None and in_step > 0
            if jumps_back:  # As where two recordings are joined.
                origin = stated - expected
                time = expected
            elif abs(time - in_step) < slack and not is_delayed_start:
                time = in_step
        previous = time
        yield picture, time


def to_length(
    frames: Iterable[TimedPicture], length: int, step: Fraction
) -> Iterator[TimedPicture]:
    """Yield `length` frames. If there are fewer, the last is repeated every `step` seconds."""
    count = 0
    for picture, time in islice(frames, length):
        count += 1
        yield picture, time
    if count:
        for repeat in range(1, length - count + 1):
            yield picture, time + repeat * step
