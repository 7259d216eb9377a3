"""Running tasks that wait for one another, earliest first."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mcfruc.sweep.executors import Outcome, Workers


@dataclass(frozen=True, eq=False)
class Task:
    label: str
    work: Callable[[], Any]
    shared: tuple[Path, ...] = ()
    after: "Task | None" = None
    cost: float = 1.0
    """In any unit, for the time remaining."""


def run_tasks(tasks: Sequence[Task], workers: Workers) -> Iterator[tuple[Task, Outcome | None]]:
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
    running: dict[Future[Outcome], Task] = {}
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
