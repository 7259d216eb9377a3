"""The one way this package compiles a function with Numba."""

from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, runtime

from mcfruc.common.jit_store import KernelStore
from mcfruc.common.version import import_checksum

Function = TypeVar("Function", bound=Callable[..., Any])


_is_asking = ContextVar("is_asking", default=False)


class _NotCompiledError(Exception):
    pass


class _KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's cache on our own store. It saves time, and never stops a run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba notices an edit to the kernel's own file only, and would go on running an old
        # callee. It also takes a new date, as after an upgrade, for an edit.
        stamp = import_checksum(Path(function.__code__.co_filename))
        self._cache_file = KernelStore(Path(self.cache_path), self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Without first importing Numba's whole compiler, which takes half a second."""
        try:
            runtime.rtsys.initialize(context)
            compiled = self._load_overload(signature, context)
        except (AttributeError, TypeError):  # Another Numba's internals.
            compiled = super().load_overload(signature, context)
        if compiled is None and _is_asking.get():
            raise _NotCompiledError
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # A full or read-only disk.
            super().save_overload(signature, compiled)


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL so that threads use all cores."""
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    with suppress(RuntimeError, OSError):  # No writable cache folder, as in some containers.
        compiled._cache = _KernelCache(function)
    return cast(Function, compiled)


def needs_compiling(work: Callable[[], object]) -> bool:
    """Run `work` until it calls a kernel that is not in the cache."""
    token = _is_asking.set(True)
    try:
        work()
    except _NotCompiledError:
        return True
    finally:
        _is_asking.reset(token)
    return False
