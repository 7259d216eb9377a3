"""Filling the gaps of a stream of pictures, in order, on several cores and in bounded memory."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any, TypeVar

from mcfruc.common import cancel, values
from mcfruc.common.arrays import Picture
from mcfruc.common.pool import available_cores
from mcfruc.fruc.methods import Method
from mcfruc.fruc.protocol import Interpolator
from mcfruc.jobs.upconversion.neighbours import Key, windows
from mcfruc.jobs.upconversion.pace import Pace
from mcfruc.jobs.upconversion.timing import Timed

_MOST_JOBS = 1024
_POSITIONS_PER_TASK = 8
"""A task holds its frames until their turn comes, so a large factor is split into several."""
_WAITING_BYTES = 16 << 20

Result = TypeVar("Result")
_Task = tuple[Future[list[Picture]], Sequence[Fraction]]
"""Pictures to come, and their times."""


@dataclass(frozen=True)
class Upconverter:
    pace: Pace
    method: Method
    loaded: Interpolator[Any]
    jobs: int

    @classmethod
    def parse(cls, pace: Pace, method: object, jobs: object) -> "Upconverter":
        parsed = Method.parse(method, "The method")
        cores = available_cores() if jobs is None else jobs
        threads = values.whole_number(cores, "Jobs", 1, _MOST_JOBS)
        parsed.check()
        return cls(pace, parsed, parsed.load(), threads)

    def frames(
        self, source: Iterable[Timed], last_duration: Fraction
    ) -> Generator[Timed, None, None]:
        """A picture for each moment of the pace: untouched where a source frame falls on it."""
        # Threads suffice, because the kernels release the GIL.
        stop = threading.Event()
        pool = ThreadPoolExecutor(self.jobs, initializer=cancel.obey, initargs=(stop,))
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
            self.method.close()

    def _lead(self, task_bytes: int) -> int:
        """How many tasks may wait: two a core, and more of small frames, which are soon done."""
        return min(max(_WAITING_BYTES // task_bytes, 2 * self.jobs + 2), 12 * self.jobs)

    def _tasks(
        self, source: Iterable[Timed], last_duration: Fraction, submit: Callable[..., Future[Any]]
    ) -> Iterator[_Task]:
        origin = None
        for before, first, second, after in windows(source, partial(submit, self.loaded.prepare)):
            origin = first.time if origin is None else origin
            start = first.time - origin
            if second is None:
                closing = self.pace.closing(start, start + last_duration)
                yield from _held(first, [origin + time for time in closing])
                return
            moments = self.pace.between(start, second.time - origin)
            times = [origin + time for time in moments.times]
            held = len(times) if second.starts_scene else moments.positions.count(0)
            yield from _held(first, times[:held])
            if not self.method.traits.sees_outside:
                before = after = None
            for at in range(held, len(times), _POSITIONS_PER_TASK):
                part = slice(at, at + _POSITIONS_PER_TASK)
                # Submitted before the task that waits for them, so the pool cannot deadlock.
                keys = [key.prepared if key else None for key in (before, first, second, after)]
                made = submit(self._between, keys, moments.factor, moments.positions[part])
                yield made, times[part]

    def _between(
        self, keys: Sequence[Future[Any] | None], factor: int, positions: Sequence[int]
    ) -> list[Picture]:
        prepared = [key.result() if key else None for key in keys]
        return list(self.method.between(self.loaded, prepared, factor, positions))


def _held(key: Key, times: Sequence[Fraction]) -> Iterator[_Task]:
    if times:
        yield _at_once(list, [key.picture] * len(times)), times


def _at_once(function: Callable[..., Result], *arguments: Any) -> Future[Result]:
    done: Future[Result] = Future()
    done.set_result(function(*arguments))
    return done
