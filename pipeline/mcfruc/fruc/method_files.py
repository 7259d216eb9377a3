"""Importing a method from a user's file, and finding the files that it is made of.

This runs in the method's own process, so it may change `sys.path` and import anything.
"""

import ast
import importlib.util
import inspect
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib.machinery import EXTENSION_SUFFIXES, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from mcfruc.common.errors import InputError, McfrucError
from mcfruc.common.files import file_sha256

_LIBRARY_FOLDERS = (
    *map(sysconfig.get_path, ("stdlib", "platstdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
)
_MODULE_NAME = "mcfruc_method"

FileHashes = dict[Path, str]
"""The SHA-256 of each file, by its path."""


@dataclass(frozen=True)
class ImportedMethod:
    """A user's function or instance, with the SHA-256 of each file that it is made of."""

    target: Any
    hashes: FileHashes


def import_method(place: str, attribute: str, folder: Path) -> ImportedMethod:
    """Import `attribute` of a file or a module. A relative path starts at `folder`."""
    is_file = place.endswith(".py")
    path = folder / Path(place).expanduser() if is_file else None
    if path and not path.is_file():
        raise InputError(f"{path}: no such file, for the method {attribute}.")
    _add_to_path(path.parent if path else folder)
    root = path.parent if path else _package_root(place, folder)

    def source_files() -> set[Path]:
        on_path = (Path(entry).resolve() for entry in sys.path)
        inside = [d for d in on_path if d.is_relative_to(root.resolve()) and not is_installed(d)]
        names = list(_imported_names(path, "")) if path else [place]
        files = set(_files_behind(names, [root, *inside]))
        if path:
            files.add(path)
        return files

    hashes = {file: file_sha256(file) for file in source_files()}
    for file in hashes:
        # Python would take bytecode for current after an edit within the same second.
        with suppress(OSError):
            Path(importlib.util.cache_from_source(str(file))).unlink()
    sys.argv = [str(path or place)]
    module = _run_file(path) if path else _import_module(place)
    if not hasattr(module, attribute):
        raise InputError(f"{module.__file__}: it has no function or class called '{attribute}'.")
    target = getattr(module, attribute)
    check_unchanged(hashes)
    # The import may have put subfolders on the path, and imported from those.
    defining = _files_of(module, _defining_module(target))
    hashes |= {file: file_sha256(file) for file in source_files() | defining}
    return ImportedMethod(target() if inspect.isclass(target) else target, hashes)


def check_unchanged(hashes: FileHashes) -> None:
    """Raise McfrucError if a file is no longer the one that the cache keys were made from."""
    for file, sha256 in hashes.items():
        if not file.is_file() or file_sha256(file) != sha256:
            raise McfrucError(f"{file}: it was changed during the run. Run again.")


def is_installed(path: Path) -> bool:
    return any(path.is_relative_to(library) for library in _LIBRARY_FOLDERS)


def _add_to_path(folder: Path) -> None:
    """Search the folder after the installed libraries, and before the caller's own folders."""
    libraries = [entry for entry in sys.path if is_installed(Path(entry))]
    sys.path[:] = [*libraries, str(folder), *(e for e in sys.path if e not in libraries)]


def _package_root(module: str, folder: Path) -> Path:
    """Find the folder that holds a module's outermost package, unless that is installed."""
    spec = importlib.util.find_spec(module.partition(".")[0])
    if spec is None or not spec.has_location or not spec.origin or is_installed(Path(spec.origin)):
        return folder
    file = Path(spec.origin)
    return file.parent.parent if file.stem == "__init__" else file.parent


def _run_file(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(_MODULE_NAME, path.absolute())
    assert spec and spec.loader
    module = sys.modules[_MODULE_NAME] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _import_module(name: str) -> ModuleType:
    spec = importlib.util.find_spec(name)
    if spec is None or not spec.has_location:
        raise InputError(f"There is no module '{name}'. Install it, or name a .py file.")
    return importlib.import_module(name)


def _defining_module(target: Any) -> ModuleType | None:
    """Return the module that defines a function or class, looking through wrappers."""
    definition = inspect.unwrap(getattr(target, "func", target))  # `func` of a functools.partial.
    return sys.modules.get(getattr(definition, "__module__", ""))


def _files_of(*modules: ModuleType | None) -> set[Path]:
    names = (getattr(module, "__file__", None) for module in modules)
    return {Path(name) for name in names if name and Path(name).is_file()}


def _files_behind(modules: list[str], roots: list[Path]) -> Iterator[Path]:
    """Yield the files under `roots` of these modules, and of all that those import in turn."""
    waiting = list(modules)
    seen = set()
    while waiting:
        parts = waiting.pop().split(".")
        if not all(parts) or _is_library(parts[0]):
            continue
        # Importing a module runs each package above it too.
        for count in range(1, len(parts) + 1):
            name = ".".join(parts[:count])
            file = None if name in seen else _find_module_file(name, roots)
            seen.add(name)
            if file:
                yield file
                waiting += _imported_names(file, name)


def _is_library(package: str) -> bool:
    if package in sys.stdlib_module_names or package == "mcfruc":
        return True
    spec = PathFinder.find_spec(package, list(_LIBRARY_FOLDERS))
    return spec is not None and spec.origin is not None


def _find_module_file(module: str, roots: list[Path]) -> Path | None:
    """Return the first file under `roots` that holds this module, or None."""
    for root in roots:
        stem = root.joinpath(*module.split("."))
        for ending in ("/__init__.py", *EXTENSION_SUFFIXES, ".py"):
            file = Path(f"{stem}{ending}")
            if file.is_file():
                return file
    return None


def _imported_names(file: Path, module: str) -> Iterator[str]:
    """Yield the names that a file imports.

    They are read from its text, since an import inside a function runs after the cache was asked.
    """
    try:
        tree = ast.parse(file.read_bytes() if file.suffix == ".py" else "")
    except (SyntaxError, ValueError):  # Importing it reports that, if it comes to it.
        return
    package = module.split(".")
    if file.stem != "__init__":
        package.pop()
    for node in ast.walk(tree):
        match node:
            case ast.Import(names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(source, names, level):
                start = package[: len(package) + 1 - level] if level else []
                base = [*start, source] if source else start
                yield from (".".join([*base, alias.name]) for alias in names)
            case ast.Call(
                ast.Name("import_module" | "__import__") | ast.Attribute(attr="import_module"),
                [ast.Constant(str(name)), *_],
            ):
                yield name
