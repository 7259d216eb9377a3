"""Finding and loading a user's method, and telling whether its code has changed."""

import hashlib
import importlib.util
import inspect
import pickle
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from mcfruc.common.errors import InputError, McfrucError
from mcfruc.fruc.foreign import user_traceback

_LOADING = threading.RLock()


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """The folder stays on the path: a function may import its neighbours when it is called."""
    with _LOADING:
        if str(folder) not in sys.path:
            sys.path.append(str(folder))
        importlib.invalidate_caches()
        try:
            yield
        except (Exception, SystemExit) as error:
            if isinstance(error, McfrucError):
                raise
            raise InputError(f"The method cannot be loaded:\n{user_traceback(error)}") from error


@dataclass(frozen=True)
class SourceFile:
    """`attribute` of a file or a module. Once found, it stays the file with those contents."""

    place: str
    attribute: str
    folder: Path

    def __str__(self) -> str:
        return f"{Path(self.place).name}:{self.attribute}"

    @property
    def _is_file(self) -> bool:
        return self.place.endswith(".py")

    @cached_property
    def path(self) -> Path:
        if self._is_file:
            path = self.folder / Path(self.place).expanduser()
            if not path.is_file():
                raise InputError(f"{path}: no such file, for the method {self.attribute}.")
            return path
        with _importing_from(self.folder):
            spec = importlib.util.find_spec(self.place)
        if spec is None or not spec.has_location or spec.origin is None:
            raise InputError(f"There is no module '{self.place}'. Install it, or name a .py file.")
        return Path(spec.origin)

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.path.read_bytes()).hexdigest()

    def load(self) -> Any:
        with _importing_from(self.path.parent if self._is_file else self.folder):
            name = f"mcfruc_method_{self.fingerprint[:12]}" if self._is_file else self.place
            return _attribute(self.path, name, self.fingerprint, self.attribute)


@cache
def _attribute(path: Path, module: str, sha256: str, attribute: str) -> Any:
    """A class gives one instance for all cells, so that a network is loaded once."""
    loaded = _module(path, module, sha256)
    if not hasattr(loaded, attribute):
        raise InputError(f"{path}: it has no function or class called '{attribute}'.")
    found = getattr(loaded, attribute)
    return found() if inspect.isclass(found) else found


@cache
def _module(path: Path, name: str, sha256: str) -> ModuleType:
    # From the very bytes that were hashed: Python's own caches could serve an earlier edit.
    source = path.read_bytes()
    if hashlib.sha256(source).hexdigest() != sha256:
        raise McfrucError(f"{path}: it was changed during the run. Run again.")
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or path.suffix != ".py":  # A compiled extension.
        return importlib.import_module(name)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    return module


class LiveObject:
    """A function or object that was passed in Python."""

    def __init__(self, target: Any) -> None:
        self._target = target

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LiveObject) and other._target is self._target

    def __hash__(self) -> int:
        return id(self._target)

    @property
    def _definition(self) -> Any:
        return getattr(self._target, "func", self._target)  # That of a functools.partial.

    @property
    def name(self) -> str:
        return str(getattr(self._definition, "__name__", type(self._definition).__name__))

    @cached_property
    def _pickled(self) -> bytes:
        """Its code with all that it refers to in its own module. Empty if that cannot be stored."""
        module = sys.modules.get(getattr(self._definition, "__module__", ""))
        file = getattr(module, "__file__", None)
        installed = tuple(map(sysconfig.get_path, ("stdlib", "purelib", "platlib")))
        is_users = file and not file.startswith(installed)
        with _LOADING:
            try:
                if is_users:
                    cloudpickle.register_pickle_by_value(module)
                return bytes(cloudpickle.dumps(self._target))
            except Exception:
                return b""
            finally:
                if is_users:
                    cloudpickle.unregister_pickle_by_value(module)

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(self._pickled).hexdigest() if self._pickled else ""

    def __getstate__(self) -> dict[str, Any]:
        if not self._pickled:
            raise InputError(f"{self.name} cannot be sent to a cluster. Name it as FILE.py:NAME.")
        return {"_pickled": self._pickled}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _target=pickle.loads(state["_pickled"]))

    @cached_property
    def _instance(self) -> Any:
        return self._target() if inspect.isclass(self._target) else self._target

    def load(self) -> Any:
        return self._instance


Code = SourceFile | LiveObject
