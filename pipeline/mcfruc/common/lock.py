"""The lock that gives a folder one writer at a time."""

import errno
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mcfruc.common.errors import InputError

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


@contextmanager
def locked(folder: Path, path: Path, is_unwanted: Callable[[], bool]) -> Iterator[None]:
    """Hold the lock file `path` of a folder, and delete it at the end if it `is_unwanted`."""
    import filelock

    def remove() -> None:
        with suppress(OSError):
            if is_unwanted():
                path.unlink()

    # A soft lock is a plain file, which would block the folder for good after `kill -9`.
    lock = filelock.FileLock(path, timeout=0, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout as error:
        raise InputError(
            f"{folder}: another run is writing to it. Wait for that one, or use another --out."
        ) from error
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        remove()
        raise InputError(
            f"{folder}: its file system gives no file locks ({error.strerror}), which keep two "
            "runs from mixing their tables. Use a folder on another disk, or have locks enabled "
            "on this one."
        ) from error
    try:
        yield
    finally:
        remove()  # While it is held, so that it is never another run's. filelock allows for that.
        lock.release()
