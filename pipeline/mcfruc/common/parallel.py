"""Working on several cores: counting them, the process pool, and stopping worker threads."""

import atexit
import gc
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any, TypeVar

from mcfruc.common.errors import McfrucError
from mcfruc.common.spelling import keeping_spelling

Result = TypeVar("Result")

MOST_WORKERS = 15
"""The limit on worker processes, each of which takes seconds to start, and 150 MB."""
GARBAGE_THRESHOLD = 50_000
"""Importing and drawing make many objects, so our processes collect garbage less often."""
_PARENT_POLL_SECONDS = 0.2
"""A worker outlives a killed parent by at most this."""

_thread_state = threading.local()


class CancelledError(Exception):
    """The error that ends a worker thread once its run has been stopped."""


def set_cancel_event(stop: threading.Event) -> None:
    """Make `raise_if_cancelled` in the calling thread raise once `stop` is set."""
    _thread_state.stop = stop


def raise_if_cancelled() -> None:
    stop = getattr(_thread_state, "stop", None)
    if stop is not None and stop.is_set():
        raise CancelledError


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and `kill` back until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    handlers = {
        number: signal.signal(number, lambda received, _: held.append(received))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])


def available_cores() -> int:
    """Count the cores that this process may use, within any quota of its container."""
    import loky

    return int(loky.cpu_count())


class ProcessPool:
    """The calling process and `cores` − 1 worker processes, which share a list of calls.

    The caller takes calls too, since one more worker would need two seconds for its imports.
    That saves about 4% of the benchmark's case `short`.

    Unlike `multiprocessing`, loky does not run the user's script again in each worker.
    """

    def __init__(self, cores: int, imports: tuple[str, ...] = ()) -> None:
        """Start the workers. They take no call until they have loaded the modules in `imports`."""
        import loky

        self._workers: Any = None
        count = min(cores - 1, MOST_WORKERS)
        # A daemonic process, such as a worker of `multiprocessing.Pool`, may not start workers.
        if count and not multiprocessing.current_process().daemon:
            # Without shared memory there are no workers, and this process does everything.
            with suppress(OSError, NotImplementedError):
                workers = loky.ProcessPoolExecutor(
                    count,
                    initializer=_start_worker,
                    initargs=(os.getpid(), imports),
                    env={"OPENBLAS_NUM_THREADS": "1"},
                )
                self._first_answer = workers.submit(os.getpid)
                self._workers = workers
        # loky would hand a worker several calls in advance. One thread for each hands out one.
        self._feeders = ThreadPoolExecutor(max(count, 1), initializer=self._wait_for_workers)

    def __enter__(self) -> "ProcessPool":
        return self

    def __exit__(self, error_type: object, *details: object) -> None:
        self._feeders.shutdown(wait=False, cancel_futures=True)
        if self._workers:
            self._workers.shutdown(kill_workers=error_type is not None)

    def map(self, calls: Sequence[Callable[[], Result]]) -> Iterator[Result]:
        """Yield each call's result in order, or raise its error.

        While the next result is not ready, this process makes the calls that no worker has begun.
        """
        if not self._workers:
            yield from (call() for call in calls)
            return
        futures = {
            index: self._feeders.submit(self._call_worker, keeping_spelling(call))
            for index, call in enumerate(calls)
        }
        offered = 0  # Every call before this one has been begun, here or by a worker.
        for number in range(len(calls)):
            offered = max(offered, number)
            while not futures[number].done() and offered < len(calls):
                if futures[offered].cancel():  # That succeeds only if no worker has begun it.
                    futures[offered] = Future()
                    futures[offered].set_result(calls[offered]())
                offered += 1
            yield futures.pop(number).result()

    def _wait_for_workers(self) -> None:
        self._first_answer.exception()

    def _call_worker(self, call: Callable[[], Result]) -> Result:
        try:
            result: Result = self._workers.submit(call).result()
        except BrokenExecutor as error:
            raise McfrucError(
                "A worker process has died, perhaps for lack of memory. The earlier results are "
                "kept. Run the same command again."
            ) from error
        return result


def _start_worker(parent: int, imports: tuple[str, ...]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent stops its workers on Ctrl-C.
    threading.Thread(target=_exit_with_parent, args=(parent,), daemon=True).start()
    gc.set_threshold(GARBAGE_THRESHOLD)
    atexit.register(gc.freeze)  # Otherwise the parent waits for a last collection.
    for name in imports:
        import_module(name)


def _exit_with_parent(parent: int) -> None:
    """End this process when its parent has ended, as after `kill -9`."""
    while os.getppid() == parent:
        time.sleep(_PARENT_POLL_SECONDS)
    os._exit(1)
