"""The command line. It parses, calls and prints; each command imports what it needs."""

import ctypes
import gc
import os
import signal
import sys

from mcfruc.cli.console import notify
from mcfruc.common.errors import InputError, McfrucError, describe_fault, describe_os_error
from mcfruc.common.parallel import GARBAGE_THRESHOLD

__all__: list[str] = []

_TRIM_THRESHOLD = -1
"""glibc's M_TRIM_THRESHOLD, which sets how much freed memory is kept."""
_MMAP_THRESHOLD = -3
"""glibc's M_MMAP_THRESHOLD, which sets the size from which a block is mapped by itself."""
_MOST_ARENAS = -8
"""glibc's M_ARENA_MAX, which sets the number of heaps that the threads share."""
_MEBIBYTE = 1 << 20


def main() -> None:
    """Run the command line. Exit with 2 for bad input, 1 for a failure, 130 if interrupted."""
    # Work is spread over cores by cell or by frame, so a library's own threads only compete.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(GARBAGE_THRESHOLD)
    _keep_freed_memory()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # A closed terminal must remove temporary files too. Under `nohup` it is ignored, and stays so.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    from mcfruc.cli.app import app

    try:
        app(prog_name="mcfruc")
    except KeyboardInterrupt:
        sys.exit(130)
    except OSError as error:
        notify(f"Error: {describe_os_error(error)}")
        sys.exit(1)
    except McfrucError as error:
        notify(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except Exception as error:
        notify(f"Error: {describe_fault(error)}")
        sys.exit(1)
    finally:
        gc.freeze()  # Otherwise Python spends half a second on collecting garbage as it exits.


def _keep_freed_memory() -> None:
    """Stop glibc from returning each frame's buffers, only to fault them in again for the next."""
    if sys.platform != "linux":
        return
    set_option = getattr(ctypes.CDLL(None), "mallopt", None)
    if set_option:  # Other C libraries lack it.
        set_option(_MMAP_THRESHOLD, 32 * _MEBIBYTE)
        set_option(_TRIM_THRESHOLD, 256 * _MEBIBYTE)
        set_option(_MOST_ARENAS, 1)
