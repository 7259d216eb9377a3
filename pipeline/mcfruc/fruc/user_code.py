"""Finding and loading a user's method, and telling whether its code has changed."""

import hashlib
import importlib.util
import inspect
import pickle
import secrets
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from mcfruc.common.errors import InputError, McfrucError
from mcfruc.common.files import digest
from mcfruc.fruc.foreign import user_traceback
from mcfruc.fruc.user_imports import Imports, changed, is_installed

_LOADING = threading.RLock()
_RUN: ContextVar[str] = ContextVar("run", default="")
_KEPT_RUNS = 3
"""A worker can serve several runs in turn, and is not told when one ends."""


def _run_token() -> str:
    return _RUN.get() or secrets.token_hex(8)


@contextmanager
def one_run() -> Iterator[None]:
    """Methods that are named inside it share their modules and instances, and no others do."""
    before = _RUN.set(_run_token())
    try:
        yield
    finally:
        _RUN.reset(before)


@dataclass
class _Run:
    """What one run has loaded in this process."""

    imports: Imports = field(default_factory=Imports)
    modules: dict[Path, tuple[ModuleType, set[Path]]] = field(default_factory=dict)
    """Each with the files that it is made of."""
    objects: dict[tuple[Path, str], Any] = field(default_factory=dict)


_RUNS: dict[str, _Run] = {}
"""The last is the one whose modules Python finds."""


def _entered(token: str) -> _Run:
    if token != (latest := next(reversed(_RUNS), None)):
        if latest:
            _RUNS[latest].imports.leave()
        _RUNS[token] = _RUNS.pop(token) if token in _RUNS else _Run()
        _RUNS[token].imports.enter()
        for old in list(_RUNS)[:-_KEPT_RUNS]:
            del _RUNS[old]
    return _RUNS[token]


@contextmanager
def _importing_from(folder: Path, token: str) -> Iterator[_Run]:
    """The folder stays on the path: a function may import its neighbours when it is called."""
    with _LOADING:
        run, before = _entered(token), list(sys.path)
        if str(folder) not in sys.path:
            sys.path.append(str(folder))
        importlib.invalidate_caches()
        try:
            yield run
        except (Exception, SystemExit) as error:
            if isinstance(error, McfrucError):
                raise
            raise InputError(f"The method cannot be loaded:\n{user_traceback(error)}") from error
        finally:
            added = [entry for entry in sys.path if entry not in before]
            run.imports.folders += [entry for entry in added if _is_inside(Path(entry), folder)]


def _is_inside(path: Path, folder: Path) -> bool:
    return path.resolve().is_relative_to(folder.resolve()) and not is_installed(path)


def _defining_files(found: Any) -> set[Path]:
    definition = inspect.unwrap(getattr(found, "func", found))  # That of a functools.partial.
    module = sys.modules.get(getattr(definition, "__module__", ""))
    file = getattr(module, "__file__", None)
    return {Path(file)} if file and Path(file).is_file() else set()


@dataclass(frozen=True)
class SourceFile:
    """`attribute` of a file or a module. Once loaded, it stays the files with those contents."""

    place: str
    attribute: str
    folder: Path
    _run: str = field(default_factory=_run_token, compare=False, repr=False)
    _hashes: dict[Path, str] = field(default_factory=dict, compare=False, repr=False)

    def __str__(self) -> str:
        return f"{Path(self.place).name}:{self.attribute}"

    @property
    def import_name(self) -> str:
        return f"{self.place}:{self.attribute}"

    @property
    def _is_file(self) -> bool:
        return self.place.endswith(".py")

    @cached_property
    def _root(self) -> Path:
        """The folder that holds the file, or the module's outermost package."""
        if self._is_file:
            return self.path.parent
        with _importing_from(self.folder, self._run):
            spec = importlib.util.find_spec(self.place.partition(".")[0])
        if spec is None or not spec.has_location or spec.origin is None:
            return self.folder
        origin = Path(spec.origin)
        is_own = not is_installed(origin) and not any(
            (self.folder / f"{spec.name}{end}").is_file() for end in (".py", "/__init__.py")
        )
        return origin.parents[origin.stem == "__init__"] if is_own else self.folder

    @cached_property
    def path(self) -> Path:
        if self._is_file:
            path = self.folder / Path(self.place).expanduser()
            if not path.is_file():
                raise InputError(f"{path}: no such file, for the method {self.attribute}.")
            return path
        with _importing_from(self.folder, self._run) as run:
            self._claim(run)  # Finding a module imports its packages.
            spec = importlib.util.find_spec(self.place)
        if spec is None or not spec.has_location or spec.origin is None:
            raise InputError(f"There is no module '{self.place}'. Install it, or name a .py file.")
        return Path(spec.origin)

    @cached_property
    def fingerprint(self) -> str:
        self.load()
        return digest(self.attribute, [sha256 for _, sha256 in sorted(self._hashes.items())])

    def load(self) -> Any:
        """A class gives one instance for all cells of a run, so that a network is loaded once."""
        with _importing_from(self._root if self._is_file else self.folder, self._run) as run:
            if self.path not in run.modules:
                run.modules[self.path] = self._module(run)
            module, files = run.modules[self.path]
            if not hasattr(module, self.attribute):
                problem = f"it has no function or class called '{self.attribute}'"
                raise InputError(f"{self.path}: {problem}.")
            found, key = getattr(module, self.attribute), (self.path, self.attribute)
            for file in list(self._hashes) or files | _defining_files(found):
                if file not in run.imports.hashes:
                    run.imports.read(file)
                # A worker must have read what the cache's keys were made from.
                sha256 = run.imports.hashes[file]
                if self._hashes.setdefault(file, sha256) != sha256:
                    raise changed(file)
            if key not in run.objects:
                run.objects[key] = found() if inspect.isclass(found) else found
            return run.objects[key]

    def _claim(self, run: _Run) -> set[Path]:
        on_path = (Path(entry).resolve() for entry in sys.path)
        roots = [self._root, *(folder for folder in on_path if _is_inside(folder, self._root))]
        if self._is_file:
            return run.imports.claim([], roots, self.path)
        return run.imports.claim([self.place], roots)

    def _module(self, run: _Run) -> tuple[ModuleType, set[Path]]:
        self._claim(run)
        try:
            module = self._execute(run)
        finally:  # It may have put folders of its own on the path, and imported from those.
            files = self._claim(run)
        return module, {self.path, *files}

    def _execute(self, run: _Run) -> ModuleType:
        if self.path.suffix != ".py":  # A compiled extension.
            return importlib.import_module(self.place)
        name = f"mcfruc_method_{digest(str(self.path))[:12]}" if self._is_file else self.place
        loader = run.imports.loader(name, self.path)
        spec = importlib.util.spec_from_file_location(name, self.path, loader=loader)
        assert spec
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        loader.exec_module(module)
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

    @property
    def import_name(self) -> str:
        """Of its class, as MODULE:NAME."""
        kind = self._target if inspect.isclass(self._target) else type(self._target)
        return f"{kind.__module__}:{kind.__qualname__}"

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
