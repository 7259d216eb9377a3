"""Running the work for one piece of advice, on several cores and in one temporary folder."""

import errno
import os
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from mcfruc.common.errors import InputError, McfrucError, Notify, Progress
from mcfruc.sweep.workers import Task, local_workers, run_tasks

Key = TypeVar("Key", bound=Hashable)
Result = TypeVar("Result")


@dataclass(frozen=True)
class Runner:
    """The cores and the folder that the work uses, and where its progress and notices go."""

    jobs: int | None
    folder: Path
    progress: Progress
    notify: Notify

    def run(self, stage: str, calls: Mapping[Key, Callable[[], Result]]) -> dict[Key, Result]:
        """Make the calls, and return their results by their keys. The first failure is raised."""
        key_of_task = {Task("", call): key for key, call in calls.items()}
        results = {}
        self.progress(stage, 0)
        with local_workers(self.jobs) as workers:
            for task, outcome in run_tasks(list(key_of_task), workers):
                assert outcome
                if outcome.is_out_of_space:
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
                if outcome.is_bad_input:
                    raise InputError(outcome.problem)
                if outcome.problem:
                    raise McfrucError(outcome.problem)
                results[key_of_task[task]] = outcome.value
                self.progress(stage, len(results) / len(calls))
        return {key: results[key] for key in calls}
