"""The one way this package compiles a function with Numba."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, runtime

from mcfruc.common.version import source_checksum

Function = TypeVar("Function", bound=Callable[..., Any])


class _QuickCache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's cache, without first importing its whole compiler, which takes half a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            runtime.rtsys.initialize(context)
            return self._load_overload(signature, context)
        except (AttributeError, TypeError, OSError):  # Another Numba's internals, or a busy file.
            return super().load_overload(signature, context)


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL so that threads use all cores."""
    # Numba notices an edit to the kernel's own file only, and would go on running an old callee.
    # Its cache file is named after the function, so the name carries a checksum of its subpackage
    # and of `motion`, whose vector code any kernel may inline.
    subpackage = Path(function.__code__.co_filename).parent.name
    function.__qualname__ += f"_{source_checksum(subpackage, 'motion')}"
    options = {"nogil": True, "error_model": "numpy"}
    try:
        compiled = numba.njit(cache=True, **options)(function)
        compiled._cache = _QuickCache(function)
    except RuntimeError:  # No writable cache folder, as in some containers.
        compiled = numba.njit(**options)(function)
    return cast(Function, compiled)
