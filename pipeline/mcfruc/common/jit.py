"""The one way this package compiles a function with Numba."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, runtime

from mcfruc.common.jit_store import KernelStore
from mcfruc.common.version import source_checksum

Function = TypeVar("Function", bound=Callable[..., Any])


class _KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's cache on our own store. It saves time, and never stops a run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stem, stamp = self._impl.filename_base, self._impl.locator.get_source_stamp()
        self._cache_file = KernelStore(Path(self.cache_path), stem, stamp)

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
    # Numba notices an edit to the kernel's own file only, and would go on running an old callee.
    # Its cache file is named after the function, so the name carries a checksum of its subpackage
    # and of `motion`, whose vector code any kernel may inline.
    subpackage = Path(function.__code__.co_filename).parent.name
    function.__qualname__ += f"_{source_checksum(subpackage, 'motion')}"
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError, OSError):  # No writable cache folder, as in some containers.
        compiled._cache = _KernelCache(function)
    return cast(Function, compiled)
