"""Each key frame with the next, and with those on each side that tell how its motion goes on."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import chain
from typing import Any

from mcfruc.common.arrays import Picture
from mcfruc.jobs.upconversion.timing import Timed
from mcfruc.video.content.cuts import mark_cuts

_UNEVEN = Fraction(1, 4)
"""Methods take their four key frames as evenly spaced. This share of a step is tolerated."""

Prepare = Callable[[Picture], Future[Any]]


@dataclass
class Key:
    picture: Picture
    time: Fraction
    starts_scene: bool
    prepare: Prepare

    @cached_property
    def prepared(self) -> Future[Any]:
        """Once, and only if a new frame needs it."""
        return self.prepare(self.picture)


def windows(
    source: Iterable[Timed], prepare: Prepare
) -> Iterator[tuple[Key | None, Key, Key | None, Key | None]]:
    """(before, first, second, after) with each frame as `first`. The last has no `second`."""
    window: deque[Key | None] = deque([None] * 4, maxlen=4)
    for key in chain(_keys(source, prepare), [None, None]):
        window.append(key)
        before, first, second, after = window
        if first and second:
            step = second.time - first.time
            before = before if _runs_on(before, first, step) else None
            yield before, first, second, after if _runs_on(second, after, step) else None
        elif first:
            yield None, first, None, None


def _runs_on(earlier: Key | None, later: Key | None, step: Fraction) -> bool:
    if earlier is None or later is None or later.starts_scene:
        return False
    return abs(later.time - earlier.time - step) <= _UNEVEN * step


def _keys(source: Iterable[Timed], prepare: Prepare) -> Iterator[Key]:
    times: deque[Fraction] = deque()

    def pictures() -> Iterator[Picture]:
        for picture, time in source:
            times.append(time)
            yield picture

    for picture, starts_scene in mark_cuts(pictures()):
        yield Key(picture, times.popleft(), starts_scene, prepare)
