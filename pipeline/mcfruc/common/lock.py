"""One writer for each folder.

A lock file that is deleted may still be locked by a process that had opened it, while another
locks a new file of that name. filelock therefore leaves its file in place on Unix. We remove ours
with a folder that stays empty, so there we lock it ourselves, and then check that it is still the
file of that name. That also shows a file system without locks, which filelock hides.
"""

import errno
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mcfruc.common.errors import InputError


def _busy(folder: Path) -> InputError:
    return InputError(
        f"{folder}: another run is writing to it. Wait for that one, or use another --out."
    )


def _without_locks(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"{folder}: its file system gives no file locks ({error.strerror}), which keep two runs "
        "from mixing their tables. Use a folder on another disk, or have locks enabled on this one."
    )


def _remove(path: Path, is_unwanted: Callable[[], bool]) -> None:
    with suppress(OSError):
        if is_unwanted():
            path.unlink()


if sys.platform == "win32":
    from filelock import FileLock, Timeout

    @contextmanager
    def locked(folder: Path, path: Path, is_unwanted: Callable[[], bool]) -> Iterator[None]:
        """Hold the lock file `path`, and delete it at the end if it `is_unwanted`."""
        lock = FileLock(path, timeout=0)
        try:
            lock.acquire()
        except Timeout as error:
            raise _busy(folder) from error
        try:
            yield
        finally:
            lock.release()
            _remove(path, is_unwanted)  # Windows refuses this while another run has it open.

else:
    import fcntl

    _HELD_OR_REMOVED = (errno.EAGAIN, errno.EACCES, errno.ENOENT, errno.ESTALE)

    @contextmanager
    def locked(folder: Path, path: Path, is_unwanted: Callable[[], bool]) -> Iterator[None]:
        """Hold the lock file `path`, and delete it at the end if it `is_unwanted`."""
        with path.open("ab") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                is_ours = os.path.samestat(os.fstat(file.fileno()), path.stat())
            except OSError as error:
                if error.errno in _HELD_OR_REMOVED:
                    raise _busy(folder) from error
                _remove(path, is_unwanted)
                raise _without_locks(folder, error) from error
            if not is_ours:
                raise _busy(folder)
            try:
                yield
            finally:
                _remove(path, is_unwanted)
                # Closing would not do, if a user's method has forked a process that lives on.
                fcntl.flock(file, fcntl.LOCK_UN)
