"""Filling the gaps of a stream of pictures, in order, on several cores and in bounded memory."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from mcfruc.common import values
from mcfruc.common.arrays import Picture
from mcfruc.common.cores import available_cores
from mcfruc.fruc.methods import Method
from mcfruc.fruc.protocol import Interpolator
from mcfruc.video.content.cuts import mark_cuts

_LARGEST_FACTOR = 10_000
_MOST_JOBS = 1024
_POSITIONS_PER_TASK = 8
"""A task holds its frames until their turn comes, so a large factor is split into several."""
_WAITING_BYTES = 16 << 20

Result = TypeVar("Result")


@dataclass(frozen=True)
class Upconverter:
    factor: int
    method: Interpolator[Any]
    jobs: int

    @classmethod
    def parse(cls, factor: object, method: object, jobs: object) -> "Upconverter":
        return cls(
            values.whole_number(factor, "The factor", 1, _LARGEST_FACTOR),
            Method.parse(method, "The method").load(),
            values.whole_number(available_cores() if jobs is None else jobs, "Jobs", 1, _MOST_JOBS),
        )

    def frames(self, pictures: Iterable[Picture]) -> Generator[Picture, None, None]:
        """Each picture untouched, with `factor` − 1 new ones between it and the next."""
        if self.factor == 1:
            yield from pictures
            return
        # Threads suffice, because the kernels release the GIL.
        pool = ThreadPoolExecutor(self.jobs)
        lead = 0
        waiting: deque[Future[list[Picture]]] = deque()
        try:
            for task in self._tasks(pictures, pool.submit if self.jobs > 1 else _at_once):
                waiting.append(task)
                while waiting and (len(waiting) > lead or waiting[0].done()):
                    batch = waiting.popleft().result()
                    lead = self._lead(batch[0])
                    yield from batch
            while waiting:
                yield from waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)

    def _lead(self, picture: Picture) -> int:
        """How many tasks may wait: two a core, and more of small frames, which are soon done."""
        task_bytes = sum(plane.size for plane in picture) * min(
            self.factor - 1, _POSITIONS_PER_TASK
        )
        return min(max(_WAITING_BYTES // task_bytes, 2 * self.jobs + 2), 12 * self.jobs)

    def _tasks(
        self, pictures: Iterable[Picture], submit: Callable[..., Future[Any]]
    ) -> Iterator[Future[list[Picture]]]:
        previous: tuple[Picture, Future[Any]] | None = None
        for picture, starts_scene in mark_cuts(pictures):
            # Submitted before the tasks that wait for it, so the pool cannot deadlock.
            key = submit(self.method.prepare, picture)
            if previous and starts_scene:
                yield _at_once(list, [previous[0]] * (self.factor - 1))
            elif previous:
                for start in range(1, self.factor, _POSITIONS_PER_TASK):
                    positions = range(start, min(start + _POSITIONS_PER_TASK, self.factor))
                    yield submit(self._between, previous[1], key, positions)
            yield _at_once(list, [picture])
            previous = picture, key

    def _between(self, first: Future[Any], second: Future[Any], positions: range) -> list[Picture]:
        return list(self.method.between(first.result(), second.result(), self.factor, positions))


def _at_once(function: Callable[..., Result], *arguments: Any) -> Future[Result]:
    done: Future[Result] = Future()
    done.set_result(function(*arguments))
    return done
