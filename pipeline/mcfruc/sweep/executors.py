"""Where tasks run: threads of this process, or a Dask cluster."""

import errno
import socket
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
from mcfruc.common.cores import available_cores
from mcfruc.common.errors import InputError, McfrucError
from mcfruc.common.version import source_checksum

MOST_JOBS = 4096
_CONNECT_SECONDS = 10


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


def attempt(work: Callable[[], Any]) -> Outcome:
    """Turn any failure into a value, so that it stops nothing else."""
    try:
        return Outcome(work())
    except McfrucError as error:
        return Outcome(problem=str(error), is_bad_input=isinstance(error, InputError))
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        return Outcome(problem=str(error), is_out_of_space=is_full)
    except Exception:
        return Outcome(problem=traceback.format_exc())


@contextmanager
def local_workers(jobs: int | None) -> Iterator[Workers]:
    """Threads suffice: FFmpeg is a process, and the decoder and our kernels release the GIL."""
    count, stop, opencv_threads = jobs or available_cores(), threading.Event(), cv2.getNumThreads()
    pool = ThreadPoolExecutor(count, initializer=cancel.obey, initargs=(stop,))
    cv2.setNumThreads(1)
    try:
        yield Workers(lambda work, _: pool.submit(attempt, work), lambda: count)
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
        cv2.setNumThreads(opencv_threads)


def _code() -> str:
    return source_checksum("video", "codec", "motion", "fruc", "measure", "sweep")


def _attempt_remotely(work: Callable[[], Any], shared: tuple[Path, ...], code: str) -> Outcome:
    worker = f"The worker on {socket.gethostname()}"
    for path in shared:
        if not path.exists():
            return Outcome(
                problem=f"{worker} cannot see {path}. The videos and the results folder must be "
                "on shared storage, under the same absolute paths on every machine."
            )
    if _code() != code:
        return Outcome(problem=f"{worker} has another version of mcfruc. Install the same one.")
    cv2.setNumThreads(1)
    return attempt(work)


@contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError as error:
        raise InputError('--scheduler needs Dask: pip install ".[cluster]" in a clone.') from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {address} ({error}). Start one, or give "
            "its address as tcp://HOST:PORT."
        ) from error
    with client:
        executor = client.get_executor(pure=False)

        def slots() -> int:
            try:
                return max(1, int(sum(client.nthreads().values())))
            except (OSError, RuntimeError, AttributeError) as error:
                raise McfrucError(
                    f"The scheduler at {address} is gone. Finished cells are kept; run again."
                ) from error

        yield Workers(
            lambda work, shared: executor.submit(_attempt_remotely, work, shared, _code()), slots
        )
