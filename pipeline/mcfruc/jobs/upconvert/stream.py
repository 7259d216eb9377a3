"""Filling the gaps of a stream of pictures, in order, on several cores and in bounded memory."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TypeVar

from mcfruc.common import values
from mcfruc.common.arrays import Picture
from mcfruc.common.parallel import available_cores, set_cancel_event
from mcfruc.fruc.methods import Method
from mcfruc.fruc.protocol import Interpolator, Window, key_frame_windows
from mcfruc.jobs.upconvert.bars import BarFollower, within_bars
from mcfruc.jobs.upconvert.timing import OutputRate, TimedPicture
from mcfruc.video.scene.cleanup import Area
from mcfruc.video.scene.cuts import mark_cuts

_MOST_JOBS = 1024
"""Each is a thread that holds frames, so a larger number is refused."""
_POSITIONS_PER_TASK = 8
"""The most new frames of one task, which holds them all until their turn comes."""
_WAITING_BYTES = 16 << 20
"""Small frames may queue up to this size, so that no core waits for the writer."""
_STEP_TOLERANCE = Fraction(1, 4)
"""The share by which steps may differ, since methods take four key frames as evenly spaced."""

_Returned = TypeVar("_Returned")
_Submit = Callable[..., Future[Any]]


@dataclass(frozen=True)
class _PendingFrames:
    """The future pictures of one task, and their times."""

    pictures: Future[list[Picture]]
    times: Sequence[Fraction]

    def wait(self) -> Iterator[TimedPicture]:
        return zip(self.pictures.result(), self.times, strict=True)


class SourceFrame(NamedTuple):
    """A frame of the source, with the second at which it is shown."""

    picture: Picture
    time: Fraction
    starts_scene: bool


@dataclass
class _LazyKeyFrame:
    """A source frame that the method prepares on first use."""

    picture: Picture
    time: Fraction
    starts_scene: bool
    area: Area | None
    """The picture inside its bars, if it has any."""
    prepare: Callable[[Picture], Future[Any]]
    _prepared: dict[Area | None, Future[Any]] = field(default_factory=dict)

    def prepared(self, area: Area | None) -> Future[Any]:
        """Return the method's prepared frame. It is made once, and only if a new frame needs it."""
        if area not in self._prepared:
            self._prepared[area] = self.prepare(area.crop(self.picture) if area else self.picture)
        return self._prepared[area]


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
    """A converter of a stream of pictures to an output rate, with one method on `jobs` threads."""

    output_rate: OutputRate
    method: Method
    interpolator: Interpolator[Any]
    jobs: int

    @classmethod
    def parse(cls, output_rate: OutputRate, method: object, jobs: object) -> "Upconverter":
        parsed = Method.parse(method, "The method")
        cores = available_cores() if jobs is None else jobs
        threads = values.whole_number(cores, "Jobs", 1, _MOST_JOBS)
        parsed.check()
        return cls(output_rate, parsed, parsed.load(), threads)

    def frames(
        self, source: Iterable[SourceFrame], last_duration: Fraction
    ) -> Generator[TimedPicture, None, None]:
        """Yield a picture for each output time. A source frame that falls on one is untouched."""
        # Threads suffice, because the kernels release the GIL.
        stop = threading.Event()
        pool = ThreadPoolExecutor(self.jobs, initializer=set_cancel_event, initargs=(stop,))
        submit = pool.submit if self.jobs > 1 else _run_now
        limit = 0  # No task may wait until the size of a frame is known.
        most_frames = 1
        waiting: deque[_PendingFrames] = deque()
        try:
            for task in self._tasks(source, last_duration, submit):
                waiting.append(task)
                while waiting and (len(waiting) > limit or waiting[0].pictures.done()):
                    oldest = waiting.popleft()
                    most_frames = max(most_frames, min(len(oldest.times), _POSITIONS_PER_TASK))
                    frame_bytes = sum(plane.nbytes for plane in oldest.pictures.result()[0])
                    limit = self._queue_limit(most_frames * frame_bytes)
                    yield from oldest.wait()
            while waiting:
                yield from waiting.popleft().wait()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)

    def _queue_limit(self, task_bytes: int) -> int:
        """Return how many tasks may wait: two a core, and more of small, quick frames."""
        return min(max(_WAITING_BYTES // task_bytes, 2 * self.jobs + 2), 12 * self.jobs)

    def _tasks(
        self, source: Iterable[SourceFrame], last_duration: Fraction, submit: _Submit
    ) -> Iterator[_PendingFrames]:
        prepare = partial(submit, self.interpolator.prepare)
        bars = BarFollower()
        keys = (
            _LazyKeyFrame(picture, time, starts_scene, bars.area_of(picture, starts_scene), prepare)
            for picture, time, starts_scene in source
        )
        last = next(keys, None)
        if last is None:
            return
        origin = last.time
        for window in key_frame_windows(chain([last], keys), lambda _, later: later.starts_scene):
            yield from self._tasks_between(window, origin, submit)
            _, _, last, _ = window
        start = last.time - origin
        last_times = self.output_rate.last_frame_times(start, start + last_duration)
        yield from _repeat_frame(last, [origin + time for time in last_times])

    def _tasks_between(
        self, window: Window[_LazyKeyFrame], origin: Fraction, submit: _Submit
    ) -> Iterator[_PendingFrames]:
        before, first, second, after = window
        output = self.output_rate.between(first.time - origin, second.time - origin)
        times = [origin + time for time in output.times]
        held = len(times) if second.starts_scene else output.positions.count(0)
        yield from _repeat_frame(first, times[:held])

        step = second.time - first.time
        tolerance = _STEP_TOLERANCE * step

        def usable_neighbour(
            outer: _LazyKeyFrame | None, inner: _LazyKeyFrame
        ) -> _LazyKeyFrame | None:
            if outer is None or not self.method.traits.sees_outside:
                return None
            difference = abs(abs(outer.time - inner.time) - step)
            return outer if difference <= tolerance else None

        visible = usable_neighbour(before, first), first, second, usable_neighbour(after, second)
        area = first.area if first.area == second.area else None
        pair = first.picture, second.picture
        for at in range(held, len(times), _POSITIONS_PER_TASK):
            part = slice(at, at + _POSITIONS_PER_TASK)
            # Submitted before the task that waits for them, so the pool cannot deadlock.
            keys = [key.prepared(area) if key else None for key in visible]
            positions = output.positions[part]
            pictures = submit(self._interpolate, keys, output.factor, positions, area, pair)
            yield _PendingFrames(pictures, times[part])

    def _interpolate(
        self,
        keys: Sequence[Future[Any] | None],
        factor: int,
        positions: Sequence[int],
        area: Area | None,
        pair: tuple[Picture, Picture],
    ) -> list[Picture]:
        prepared = [key.result() if key else None for key in keys]
        pictures = self.method.between(self.interpolator, prepared, factor, positions)
        if area is None:
            return list(pictures)
        shares = [Fraction(position, factor) for position in positions]
        return list(within_bars(pictures, area, pair, shares))


def _repeat_frame(key: _LazyKeyFrame, times: Sequence[Fraction]) -> Iterator[_PendingFrames]:
    """Yield a finished task that shows a source frame at each of `times`, if there are any."""
    if times:
        yield _PendingFrames(_run_now(list, [key.picture] * len(times)), times)


def _run_now(function: Callable[..., _Returned], *arguments: Any) -> Future[_Returned]:
    done: Future[_Returned] = Future()
    done.set_result(function(*arguments))
    return done
