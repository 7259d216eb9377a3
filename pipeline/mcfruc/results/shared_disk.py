"""Looking for a file that another machine wrote, where failed look-ups are remembered."""

import os
import time
from contextlib import suppress
from pathlib import Path

from mcfruc.common.cancel import raise_if_cancelled

STALE_SECONDS = 65.0
"""How long a file may stay hidden. By default NFS trusts what it knows of a folder for 30-60 s."""
_POLL_SECONDS = 0.2


def refresh_folders(path: Path) -> None:
    """Open each folder above `path`, which makes NFS ask the server whether it has changed."""
    for folder in reversed(path.parents):
        with suppress(OSError):
            os.scandir(folder).close()


def wait_for_file(path: Path, seconds: float) -> bool:
    """Whether a file that is known to exist can be seen from here within this time."""
    deadline = time.monotonic() + seconds
    while True:
        refresh_folders(path)
        if path.exists():
            return True
        if time.monotonic() >= deadline:
            return False
        raise_if_cancelled()
        time.sleep(_POLL_SECONDS)
