"""When each frame is shown, so that a variable frame rate stays in step with its audio."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

from mcfruc.common.arrays import Picture

Timed = tuple[Picture, Fraction]
"""A picture and the second at which it is shown."""

_ROUNDING = Fraction(3, 2000)
"""Seconds. Matroska stores milliseconds, which makes a constant rate look uneven."""


def steadied(
    stamped: Iterable[tuple[Picture, Fraction | None]],
    fps: Fraction,
    origin: Fraction,
    is_even: bool = False,
) -> Iterator[Timed]:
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
