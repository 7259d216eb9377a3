"""Stopping worker threads. Python delivers Ctrl-C to the main thread only, so workers ask."""

import threading

_local = threading.local()


class CancelledError(Exception):
    """The run that this thread works for has been stopped."""


def obey(stop: threading.Event) -> None:
    """Make `checkpoint` in the calling thread raise once `stop` is set."""
    _local.stop = stop


def checkpoint() -> None:
    stop = getattr(_local, "stop", None)
    if stop is not None and stop.is_set():
        raise CancelledError
