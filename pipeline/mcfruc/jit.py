"""The one way this package compiles a function with Numba."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _source_checksum(subpackage: str) -> str:
    """Checksum of a subpackage and of `motion`, whose vector code any kernel may inline."""
    root = Path(__file__).parent
    checksum = 0
    for folder in (subpackage, "motion"):
        for path in sorted((root / folder).glob("*.py")):
            checksum = zlib.crc32(path.read_bytes(), checksum)
    return f"{checksum:08x}"


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL so that threads use all cores."""
    # Numba notices an edit to the kernel's own file only, and would go on running an old callee.
    # Its cache file is named after the function, so the name carries the checksum.
    subpackage = Path(function.__code__.co_filename).parent.name
    function.__qualname__ += f"_{_source_checksum(subpackage)}"
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No writable cache folder, as in some containers.
        return cast(Function, numba.njit(**options)(function))
