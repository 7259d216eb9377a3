"""When each frame is shown, so that a variable frame rate stays in step with its audio."""

from collections import deque
from collections.abc import Iterable, Iterator
from fractions import Fraction

from mcfruc.common.arrays import Picture

_ROUNDING = Fraction(3, 2000)
"""Seconds. Matroska stores milliseconds, which makes a constant rate look uneven."""


class Timeline:
    """Notes the times of the frames that go in, and gives those of the frames that come out."""

    def __init__(self, fps: Fraction, factor: int, origin: Fraction, is_even: bool = False) -> None:
        """If the rate `is_even`, times that only look uneven, as with pulldown, are put in step."""
        self._step, self._factor, self._origin = 1 / fps, factor, origin
        self._slack = self._step / 4 if is_even else min(_ROUNDING, self._step / 4)
        self._times: deque[Fraction] = deque()

    def noting(self, timed: Iterable[tuple[Picture, Fraction | None]]) -> Iterator[Picture]:
        previous = None
        for picture, stated in timed:
            time = expected = Fraction(0) if previous is None else previous + self._step
            if stated is not None:
                time = stated - self._origin
                if time < 0 if previous is None else time <= previous:
                    # The clock was set back, as where two recordings are joined.
                    self._origin, time = stated - expected, expected
                elif abs(time - expected) < self._slack:
                    time = expected
            self._times.append(time)
            previous = time
            yield picture

    def stamped(self, pictures: Iterable[Picture]) -> Iterator[tuple[Picture, Fraction]]:
        """New frames share the time between their two originals evenly."""
        for index, picture in enumerate(pictures):
            position = index % self._factor
            if index and not position:
                self._times.popleft()
            time = self._times[0]
            if position:
                time += (self._times[1] - time) * position / self._factor
            yield picture, time
