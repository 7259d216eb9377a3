"""Stopping worker threads. Python delivers Ctrl-C to the main thread only, so workers ask."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_local = threading.local()


class CancelledError(Exception):
    """The run that this thread works for has been stopped."""


def set_cancel_event(stop: threading.Event) -> None:
    """Make `checkpoint` in the calling thread raise once `stop` is set."""
    _local.stop = stop


def raise_if_cancelled() -> None:
    stop = getattr(_local, "stop", None)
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
