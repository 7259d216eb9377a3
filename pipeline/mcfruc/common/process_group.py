"""A process group for users' programs, which ends with us even after `kill -9`."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_WATCHDOG = "import os, signal, sys; sys.stdin.read(); os.killpg(0, signal.SIGKILL)"
"""This program kills its own group once its input is closed, as it is when we end in any way."""


@contextmanager
def process_group() -> Iterator[int | None]:
    """Yield the `process_group` for `subprocess.Popen`, or None on a system without groups.

    Its members and their children are killed when the block ends, or when this process does.
    """
    if os.name != "posix":
        yield None
        return
    command = [sys.executable, "-I", "-S", "-c", _WATCHDOG]
    with subprocess.Popen(command, stdin=subprocess.PIPE, process_group=0) as watchdog:
        try:
            yield watchdog.pid
        finally:
            # For a group whose members have all ended, macOS raises PermissionError.
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(watchdog.pid, signal.SIGKILL)
