"""Filling the gaps of a stream of pictures, in order, on several cores and in bounded memory."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple, TypeVar

from mcfruc.common import values
from mcfruc.common.arrays import Picture
from mcfruc.common.parallel import available_cores, set_cancel_event
from mcfruc.fruc.methods import Method
from mcfruc.fruc.protocol import Interpolator, Window, key_frame_windows
from mcfruc.jobs.upconvert.timing import OutputRate, TimedPicture
from mcfruc.video.scene_cuts import mark_cuts

_MOST_JOBS = 1024
_POSITIONS_PER_TASK = 8
"""A task holds its frames until their turn comes, so a large factor is split into several."""
_WAITING_BYTES = 16 << 20
_UNEVEN = Fraction(1, 4)
"""Methods take their four key frames as evenly spaced. This share of a step is tolerated."""

Result = TypeVar("Result")
_Submit = Callable[..., Future[Any]]
_Task = tuple[Future[list[Picture]], Sequence[Fraction]]
"""Pictures to come, and their times."""


class SourceFrame(NamedTuple):
    """A frame of the source, with the second at which it is shown."""

    picture: Picture
    time: Fraction
    starts_scene: bool


@dataclass
class _KeyFrame:
    picture: Picture
    time: Fraction
    starts_scene: bool
    prepare: Callable[[Picture], Future[Any]]

    @cached_property
    def prepared(self) -> Future[Any]:
        """Have the method prepare it: once, and only if a new frame needs it."""
        return self.prepare(self.picture)


def with_cuts(source: Iterable[TimedPicture]) -> Iterator[SourceFrame]:
    """Find the scene cuts of a stream of pictures."""
    times: deque[Fraction] = deque()

    def pictures() -> Iterator[Picture]:
        for picture, time in source:
            times.append(time)
            yield picture

    for picture, starts_scene in mark_cuts(pictures()):
        yield SourceFrame(picture, times.popleft(), starts_scene)


@dataclass(frozen=True)
class Upconverter:
    pace: OutputRate
    method: Method
    loaded: Interpolator[Any]
    jobs: int

    @classmethod
    def parse(cls, pace: OutputRate, method: object, jobs: object) -> "Upconverter":
        parsed = Method.parse(method, "The method")
        cores = available_cores() if jobs is None else jobs
        threads = values.whole_number(cores, "Jobs", 1, _MOST_JOBS)
        parsed.check()
        return cls(pace, parsed, parsed.load(), threads)

    def frames(
        self, source: Iterable[SourceFrame], last_duration: Fraction
    ) -> Generator[TimedPicture, None, None]:
        """A picture for each moment of the pace: untouched where a source frame falls on it."""
        # Threads suffice, because the kernels release the GIL.
        stop = threading.Event()
        pool = ThreadPoolExecutor(self.jobs, initializer=set_cancel_event, initargs=(stop,))
        submit = pool.submit if self.jobs > 1 else _at_once
        lead, largest = 0, 1
        waiting: deque[_Task] = deque()
        try:
            for task in self._tasks(source, last_duration, submit):
                waiting.append(task)
                while waiting and (len(waiting) > lead or waiting[0][0].done()):
                    made, times = waiting.popleft()
                    largest = max(largest, min(len(times), _POSITIONS_PER_TASK))
                    lead = self._lead(largest * sum(plane.nbytes for plane in made.result()[0]))
                    yield from zip(made.result(), times, strict=True)
            while waiting:
                made, times = waiting.popleft()
                yield from zip(made.result(), times, strict=True)
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)

    def _lead(self, task_bytes: int) -> int:
        """How many tasks may wait: two a core, and more of small frames, which are soon done."""
        return min(max(_WAITING_BYTES // task_bytes, 2 * self.jobs + 2), 12 * self.jobs)

    def _tasks(
        self, source: Iterable[SourceFrame], last_duration: Fraction, submit: _Submit
    ) -> Iterator[_Task]:
        keys = (_KeyFrame(*frame, partial(submit, self.loaded.prepare)) for frame in source)
        if (last := next(keys, None)) is None:
            return
        origin = last.time
        for window in key_frame_windows(chain([last], keys), lambda _, later: later.starts_scene):
            yield from self._tasks_between(window, origin, submit)
            last = window[2]
        closing = self.pace.closing(last.time - origin, last.time - origin + last_duration)
        yield from _held(last, [origin + time for time in closing])

    def _tasks_between(
        self, window: Window[_KeyFrame], origin: Fraction, submit: _Submit
    ) -> Iterator[_Task]:
        before, first, second, after = window
        moments = self.pace.between(first.time - origin, second.time - origin)
        times = [origin + time for time in moments.times]
        held = len(times) if second.starts_scene else moments.positions.count(0)
        yield from _held(first, times[:held])

        def if_seen(outer: _KeyFrame | None, inner: _KeyFrame) -> _KeyFrame | None:
            step = second.time - first.time
            is_even = outer and abs(abs(outer.time - inner.time) - step) <= _UNEVEN * step
            return outer if is_even and self.method.traits.sees_outside else None

        seen = if_seen(before, first), first, second, if_seen(after, second)
        for at in range(held, len(times), _POSITIONS_PER_TASK):
            part = slice(at, at + _POSITIONS_PER_TASK)
            # Submitted before the task that waits for them, so the pool cannot deadlock.
            keys = [key.prepared if key else None for key in seen]
            yield submit(self._between, keys, moments.factor, moments.positions[part]), times[part]

    def _between(
        self, keys: Sequence[Future[Any] | None], factor: int, positions: Sequence[int]
    ) -> list[Picture]:
        prepared = [key.result() if key else None for key in keys]
        return list(self.method.between(self.loaded, prepared, factor, positions))


def _held(key: _KeyFrame, times: Sequence[Fraction]) -> Iterator[_Task]:
    if times:
        yield _at_once(list, [key.picture] * len(times)), times


def _at_once(function: Callable[..., Result], *arguments: Any) -> Future[Result]:
    done: Future[Result] = Future()
    done.set_result(function(*arguments))
    return done
