"""The fingerprint of a function or object that was passed in Python.

It covers the user's own code, in whatever module, and the values that this code holds. It leaves
out file names and line numbers, so that the same method has the same one on another machine.
"""

import hashlib
import io
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from mcfruc.fruc.method_files import is_installed

_BOOKKEEPING = frozenset(
    [
        "__builtins__",
        "__cached__",
        "__dict__",
        "__file__",
        "__firstlineno__",
        "__loader__",
        "__module__",
        "__path__",
        "__slotnames__",
        "__spec__",
        "__warningregistry__",
        "__weakref__",
        "_abc_impl",
    ]
)
"""The names that Python itself puts into modules and classes."""


def fingerprint(target: object) -> str:
    """Hash a function, class or object. Return nothing if it holds what cannot be pickled."""
    description = io.BytesIO()
    try:
        _Describer(description).dump(target)
    except Exception:  # Pickling runs the user's code, which may raise anything.
        return ""
    return hashlib.sha256(description.getbuffer()).hexdigest()


def _is_users(module: ModuleType | None) -> bool:
    """Tell the user's own module, or a notebook, from an installed one."""
    if module is None or module.__name__ == "__main__":
        return True
    file = getattr(module, "__file__", None)
    is_ours = module.__name__.partition(".")[0] == "mcfruc"
    return isinstance(file, str) and not is_ours and not is_installed(Path(file))


class _Describer(cloudpickle.Pickler):  # type: ignore[misc]
    """A pickler whose output is only hashed, and never loaded."""

    def persistent_id(self, value: object) -> object:
        """Spell the values whose pickles would differ from one process to the next."""
        if type(value) is str:  # A pickle shows whether two equal strings are one object.
            return value.encode(errors="surrogatepass")
        if type(value) in (set, frozenset):
            assert isinstance(value, set | frozenset)
            members = sorted(map(fingerprint, value))
            if not all(members):
                raise TypeError("A member of a set cannot be pickled.")
            return " ".join(members).encode()
        return None

    def reducer_override(self, value: object) -> Any:
        parts = _parts_of(value)
        if parts is None:
            return super().reducer_override(value)
        # As the state of an object, the parts may refer back to it.
        return object, (), parts


def _parts_of(value: Any) -> list[object] | None:
    """List what the user's function, class or module is made of. Any other value gives None."""
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if isinstance(value, cached_property):  # It holds a lock in Python 3.11.
        return [value.func]
    if isinstance(value, ModuleType):
        return _contents(vars(value)) if _is_users(value) else None
    if not callable(value) or not _is_users(sys.modules.get(getattr(value, "__module__", "sys"))):
        return None
    if isinstance(value, type):
        return [value.__name__, value.__bases__, _contents(vars(value))]
    if isinstance(value, FunctionType):
        return _parts_of_function(value)
    if hasattr(value, "__wrapped__"):  # A cache or a compiler, whose own state does not matter.
        return [type(value), value.__wrapped__]
    return None


def _parts_of_function(function: FunctionType) -> list[object]:
    held = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # Nothing has been assigned to it yet.
            held.append(cell.cell_contents)
    names = set(_names_in(function.__code__))
    used = {name: value for name, value in function.__globals__.items() if name in names}
    defaults = [function.__defaults__, function.__kwdefaults__]
    return [function.__code__, defaults, held, _contents(used), _contents(vars(function))]


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _contents(namespace: Mapping[str, object]) -> list[object]:
    return [[name, namespace[name]] for name in sorted(namespace) if name not in _BOOKKEEPING]
