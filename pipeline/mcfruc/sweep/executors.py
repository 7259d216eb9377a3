"""What runs tasks, and its local kind: threads of this process."""

import errno
import threading
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2

from mcfruc.common import cancel
from mcfruc.common.errors import InputError, McfrucError
from mcfruc.common.pool import available_cores


@dataclass(frozen=True)
class Outcome:
    value: Any = None
    problem: str = ""
    is_bad_input: bool = False
    is_out_of_space: bool = False


@dataclass(frozen=True)
class Workers:
    submit: Callable[[Callable[[], Any], tuple[Path, ...]], "Future[Outcome]"]
    """Takes the work, and the paths that a worker on another machine must be able to see."""
    slots: Callable[[], int]
    outcome: Callable[["Future[Outcome]"], Outcome]
    """Of a finished task. Like the other two, it raises McfrucError if no work can go on."""


def is_out_of_space(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def attempt(work: Callable[[], Any]) -> Outcome:
    """Turn any failure into a value, so that it stops nothing else."""
    try:
        return Outcome(work())
    except McfrucError as error:
        return Outcome(problem=str(error), is_bad_input=isinstance(error, InputError))
    except OSError as error:
        return Outcome(problem=str(error), is_out_of_space=is_out_of_space(error))
    except Exception:
        return Outcome(problem=traceback.format_exc())


@contextmanager
def local_workers(jobs: int | None) -> Iterator[Workers]:
    """Threads suffice: FFmpeg is a process, and the decoder and our kernels release the GIL."""
    count, stop, opencv_threads = jobs or available_cores(), threading.Event(), cv2.getNumThreads()
    pool = ThreadPoolExecutor(count, initializer=cancel.set_cancel_event, initargs=(stop,))
    cv2.setNumThreads(1)
    try:
        yield Workers(lambda work, _: pool.submit(attempt, work), lambda: count, Future.result)
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
        cv2.setNumThreads(opencv_threads)
