"""The one way this package compiles a function with Numba."""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event, runtime

from mcfruc.common.errors import Notify
from mcfruc.common.files import file_sha256
from mcfruc.common.jit_store import KernelStore
from mcfruc.common.version import source_checksum

Function = TypeVar("Function", bound=Callable[..., Any])

_KERNEL_PACKAGES = ("motion", "fruc")
"""These hold all the code that a kernel calls outside its own file."""


class _KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's cache on our own store. It saves time, and never stops a run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba notices an edit to the kernel's own file only, and would go on running an old
        # callee. It also takes a new date, as after an upgrade, for an edit.
        own_file = Path(function.__code__.co_filename)
        stamp = source_checksum(*_KERNEL_PACKAGES), file_sha256(own_file)
        self._cache_file = KernelStore(Path(self.cache_path), self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Without first importing Numba's whole compiler, which takes half a second."""
        try:
            runtime.rtsys.initialize(context)
            return self._load_overload(signature, context)
        except (AttributeError, TypeError):  # Another Numba's internals.
            return super().load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # A full or read-only disk.
            super().save_overload(signature, compiled)


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL so that threads use all cores."""
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    with suppress(RuntimeError, OSError):  # No writable cache folder, as in some containers.
        compiled._cache = _KernelCache(function)
    return cast(Function, compiled)


class _CompileNotice(event.Listener):  # type: ignore[misc]
    def __init__(self, notify: Notify) -> None:
        self._notify, self._is_given = notify, False

    def on_start(self, compilation: Any) -> None:
        is_ours = compilation.data["dispatcher"].py_func.__module__.startswith("mcfruc.")
        if is_ours and not self._is_given:
            self._is_given = True
            self._notify(
                "Compiling the motion kernels for this CPU. That takes some seconds, and only once."
            )

    def on_end(self, compilation: Any) -> None:
        pass


def announcing_compilation(notify: Notify) -> AbstractContextManager[object]:
    """Give one notice if a kernel has to be compiled inside the block, in any thread."""
    listening: AbstractContextManager[object] = event.install_listener(
        "numba:compile", _CompileNotice(notify)
    )
    return listening
