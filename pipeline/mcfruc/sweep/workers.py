"""Running tasks that wait for one another, on threads of this process or on any other workers."""

import heapq
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2

from mcfruc.common.errors import InputError, McfrucError, describe_fault, is_out_of_space
from mcfruc.common.parallel import available_cores, set_cancel_event
from mcfruc.common.spelling import keeping_spelling


@dataclass(frozen=True)
class TaskOutcome:
    """The value that a task returned, or the problem that stopped it."""

    value: Any = None
    problem: str = ""
    is_bad_input: bool = False
    is_out_of_space: bool = False


@dataclass(frozen=True)
class Workers:
    """The threads or the cluster that tasks are handed to."""

    submit: Callable[[Callable[[], Any], tuple[Path, ...]], "Future[TaskOutcome]"]
    """It takes the work, and the paths that a worker on another machine must be able to see."""
    slots: Callable[[], int]
    """It tells how many tasks can run at once now."""
    outcome: Callable[["Future[TaskOutcome]"], TaskOutcome]
    """It reads a finished task. All three raise McfrucError if no work can go on."""


def attempt(work: Callable[[], Any]) -> TaskOutcome:
    """Turn any failure into a value, so that it stops nothing else."""
    try:
        return TaskOutcome(work())
    except McfrucError as error:
        return TaskOutcome(problem=str(error), is_bad_input=isinstance(error, InputError))
    except OSError as error:
        return TaskOutcome(problem=str(error), is_out_of_space=is_out_of_space(error))
    except Exception as error:
        return TaskOutcome(problem=describe_fault(error))


@contextmanager
def local_workers(jobs: int | None) -> Iterator[Workers]:
    """Start threads. They suffice, since FFmpeg is a process and our kernels release the GIL."""
    count = jobs or available_cores()
    stop = threading.Event()
    opencv_threads = cv2.getNumThreads()
    pool = ThreadPoolExecutor(count, initializer=set_cancel_event, initargs=(stop,))

    def submit(work: Callable[[], Any], shared: tuple[Path, ...]) -> "Future[TaskOutcome]":
        return pool.submit(keeping_spelling(attempt), work)

    cv2.setNumThreads(1)
    try:
        yield Workers(submit, lambda: count, Future.result)
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
        cv2.setNumThreads(opencv_threads)


@dataclass(frozen=True, eq=False)
class Task:
    """A piece of work, with the paths that it must see and the task that it waits for."""

    label: str
    work: Callable[[], Any]
    shared: tuple[Path, ...] = ()
    after: "Task | None" = None
    cost: float = 1.0
    """Its expected time in any unit, which weighs it in the progress bar."""


def run_tasks(tasks: Sequence[Task], workers: Workers) -> Iterator[tuple[Task, TaskOutcome | None]]:
    """Yield each task once with its outcome, or with None if the task before it failed.

    Only as many are handed out as can run at once. So a later sequence is started only when the
    earlier ones leave a worker idle, and few working copies exist at a time.
    """
    followers: dict[Task | None, list[int]] = defaultdict(list)
    for index, task in enumerate(tasks):
        followers[task.after].append(index)

    def abandoned(task: Task) -> Iterator[tuple[Task, None]]:
        for index in followers[task]:
            yield tasks[index], None
            yield from abandoned(tasks[index])

    ready = followers[None]
    running: dict[Future[TaskOutcome], Task] = {}
    while ready or running:
        slots = workers.slots()
        while ready and len(running) < slots:
            task = tasks[heapq.heappop(ready)]
            running[workers.submit(task.work, task.shared)] = task
        # The timeout lets a cluster's late workers be noticed.
        for future in wait(running, timeout=2, return_when=FIRST_COMPLETED).done:
            task = running.pop(future)
            outcome = workers.outcome(future)
            yield task, outcome
            if outcome.problem:
                yield from abandoned(task)
            else:
                for index in followers[task]:
                    heapq.heappush(ready, index)
