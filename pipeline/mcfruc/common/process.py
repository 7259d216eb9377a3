"""Settings of a whole process. The library leaves none of them changed."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MOST_ARENAS = -1, -3, -8


@contextmanager
def importing() -> Iterator[None]:
    """Modules hold no garbage. Not sweeping them, now and at exit, saves up to half a second."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def rarely_collecting() -> Iterator[None]:
    """Compiling and drawing make many small objects, which are slow to sweep."""
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def keep_freed_memory() -> None:
    """Stop glibc from returning each frame's buffers, only to fault them in again for the next."""
    if sys.platform == "linux":
        import ctypes

        if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
            set_option(_MMAP_THRESHOLD, 32 << 20)
            set_option(_TRIM_THRESHOLD, 256 << 20)
            set_option(_MOST_ARENAS, 1)
