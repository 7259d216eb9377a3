"""Compiling kernels with Numba, and caching them on disk.

Numba's own store numbers its files in a shared index. Two machines that write at once can take the
same number, and then run each other's code. It also loads a file without checking it.
"""

import pickle
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event, runtime, serialize

from mcfruc.common.errors import Notify
from mcfruc.common.files import digest, file_sha256, write_bytes
from mcfruc.common.version import source_checksum

KernelFunction = TypeVar("KernelFunction", bound=Callable[..., Any])

_KERNEL_PACKAGES = ("motion", "fruc")
"""The subpackages that hold all the code that a kernel calls outside its own file."""


@dataclass(frozen=True)
class KernelStore:
    """A folder of compiled kernels, with one checked file for each key.

    It stands in for Numba's `IndexDataCacheFile`, whose keys name the CPU and its features.
    """

    folder: Path
    stem: str
    source_stamp: object

    def _path(self, key: object) -> Path:
        return self.folder / f"{self.stem}.{digest(repr(key), numba.__version__)[:16]}.nbc"

    def _checksum(self, key: object, payload: bytes) -> bytes:
        """Hash the compiled code, together with the CPU and the source that it was made for."""
        # The code enters by its CRC, since a stronger hash of it would slow every start.
        origin = repr(key), numba.__version__, self.source_stamp
        return digest(origin, zlib.crc32(payload)).encode()

    def load(self, key: object) -> Any:
        """Return the compiled kernel, or None, on which Numba compiles anew.

        None means that the file is absent, damaged or not for this key.
        """
        try:
            checksum, _, payload = self._path(key).read_bytes().partition(b"\n")
        except OSError:
            return None
        return pickle.loads(payload) if checksum == self._checksum(key, payload) else None

    def save(self, key: object, compiled: Any) -> None:
        payload = serialize.dumps(compiled)
        write_bytes(self._path(key), self._checksum(key, payload) + b"\n" + payload)

    def flush(self) -> None:
        for path in self.folder.glob(f"{self.stem}.*.nbc"):
            path.unlink(missing_ok=True)


class _KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's cache on our own store. It saves time, and never stops a run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba notices an edit to the kernel's own file only, and would go on running an old
        # callee. It also takes a new date, as after an upgrade, for an edit.
        source_file = Path(function.__code__.co_filename)
        stamp = source_checksum(*_KERNEL_PACKAGES), file_sha256(source_file)
        self._cache_file = KernelStore(Path(self.cache_path), self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load a kernel without importing Numba's whole compiler, which takes half a second."""
        try:
            runtime.rtsys.initialize(context)
            return self._load_overload(signature, context)
        except (AttributeError, TypeError):  # Another Numba's internals.
            return super().load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # A full or read-only disk.
            super().save_overload(signature, compiled)


def kernel(function: KernelFunction) -> KernelFunction:
    """Compile on first use, cache on disk, and release the GIL so that threads use all cores."""
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    with suppress(RuntimeError, OSError):  # No writable cache folder, as in some containers.
        compiled._cache = _KernelCache(function)
    return cast(KernelFunction, compiled)


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """A listener that gives one notice, when Numba first compiles a kernel of ours."""

    def __init__(self, notify: Notify) -> None:
        self._notify = notify
        self._is_given = False

    def on_start(self, compilation: Any) -> None:
        is_ours = compilation.data["dispatcher"].py_func.__module__.startswith("mcfruc.")
        if is_ours and not self._is_given:
            self._is_given = True
            self._notify(
                "Compiling the motion kernels for this CPU. That takes some seconds, and only once."
            )

    def on_end(self, compilation: Any) -> None:
        pass


def announce_compilation(notify: Notify) -> AbstractContextManager[object]:
    """Give one notice if a kernel has to be compiled inside the block, in any thread."""
    listener: AbstractContextManager[object] = event.install_listener(
        "numba:compile", _CompileNotice(notify)
    )
    return listener
