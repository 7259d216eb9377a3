"""Running tasks on a Dask cluster."""

import logging
import socket
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import cv2

from mcfruc.common.errors import InputError, McfrucError, Notify, ignore
from mcfruc.common.spelling import keeping_spelling, option_name
from mcfruc.common.version import WHOLE_PACKAGE, source_checksum
from mcfruc.results.cache import STALE_SECONDS, wait_for_file
from mcfruc.sweep.workers import TaskOutcome, Workers, attempt

_CONNECT_SECONDS = 10
"""A mistyped address is refused after this time."""
_ANSWER_SECONDS = 120
"""A busy scheduler may be slow to answer. After this time it is taken for lost."""


def _code() -> str:
    return source_checksum(WHOLE_PACKAGE)


def _attempt_remotely(
    work: Callable[[], Any], patience: dict[Path, float], code: str
) -> TaskOutcome:
    """Run work on a worker. `patience` holds each path it needs, with the seconds to wait."""
    worker = f"The worker on {socket.gethostname()}"
    if _code() != code:
        return TaskOutcome(problem=f"{worker} has another version of mcfruc. Install the same one.")
    for path, seconds in patience.items():
        if not wait_for_file(path, seconds):
            return TaskOutcome(
                problem=f"{worker} cannot see {path}. The videos and the results folder must be "
                "on shared storage, under the same absolute paths on every machine."
            )
    cv2.setNumThreads(1)
    return attempt(work)


class _Cluster:
    def __init__(self, client: Any, address: str, notify: Notify, inputs: Iterable[Path]) -> None:
        self._client = client
        self._address = address
        self._notify = notify
        self._executor = client.get_executor(pure=False)
        self._known_since = dict.fromkeys(inputs, time.monotonic())
        self._is_waiting = False

    def _lost(self) -> McfrucError:
        return McfrucError(
            f"The connection to the scheduler at {self._address} is lost. Earlier tables and "
            "finished cells are kept. Start the scheduler, and run the same command again."
        )

    def _threads(self) -> int:
        try:
            return int(sum(self._client.nthreads(callback_timeout=_ANSWER_SECONDS).values()))
        except Exception as error:  # Its kind depends on how far Dask has got with closing.
            raise self._lost() from error

    def slots(self) -> int:
        threads = self._threads()
        if not threads and not self._is_waiting:
            self._notify(
                f"The scheduler at {self._address} has no worker. Waiting for one: start it with "
                f"`dask worker {self._address}`, or stop with Ctrl-C."
            )
        self._is_waiting = not threads
        return max(1, threads)

    def submit(self, work: Callable[[], Any], shared: tuple[Path, ...]) -> "Future[TaskOutcome]":
        # The time runs once for each path, so storage that is not shared costs one wait in all.
        now = time.monotonic()
        patience = {
            path: self._known_since.setdefault(path, now) + STALE_SECONDS - now for path in shared
        }
        try:
            future: Future[TaskOutcome] = self._executor.submit(
                keeping_spelling(_attempt_remotely), work, patience, _code()
            )
        except Exception as error:
            if self._client.status != "running":
                raise self._lost() from error
            raise
        return future

    def outcome(self, future: "Future[TaskOutcome]") -> TaskOutcome:
        try:
            return future.result()
        except CancelledError as error:  # Dask cancels every task when the connection breaks.
            raise self._lost() from error
        except Exception as error:
            self._threads()  # Only while the scheduler answers is the fault this task's own.
            return TaskOutcome(problem=f"The cluster could not run it: {error!r}")


@contextmanager
def _without_dask_tracebacks() -> Iterator[None]:
    """Hide the traceback that Dask logs for a broken connection, which we report plainly."""

    def is_plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger = logging.getLogger("distributed.client")
    logger.addFilter(is_plain)
    try:
        yield
    finally:
        logger.removeFilter(is_plain)


@contextmanager
def cluster_workers(
    address: str, notify: Notify = ignore, inputs: Iterable[Path] = ()
) -> Iterator[Workers]:
    """Connect to a scheduler. `inputs` are the files that tasks will need, and that exist."""
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            f'{option_name("scheduler")} needs Dask: pip install ".[cluster]" in a clone.'
        ) from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{option_name('scheduler')}: no Dask scheduler answers at {address} ({error}). "
            "Start one, or give its address as tcp://HOST:PORT."
        ) from error
    with _without_dask_tracebacks():
        try:
            cluster = _Cluster(client, address, notify, inputs)
            yield Workers(cluster.submit, cluster.slots, cluster.outcome)
        finally:
            with suppress(OSError):  # A scheduler that is gone cannot be taken leave of.
                client.close()
