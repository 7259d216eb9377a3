"""The files that a user's method imports, and keeping them apart from other methods' and runs'."""

import ast
import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from importlib.machinery import (
    EXTENSION_SUFFIXES,
    ModuleSpec,
    PathFinder,
    SourceFileLoader,
)
from pathlib import Path
from types import CodeType, ModuleType

from mcfruc.common.errors import InputError, McfrucError

_LIBRARIES = (
    *map(sysconfig.get_path, ("stdlib", "platstdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
)


def is_installed(path: Path) -> bool:
    return any(path.is_relative_to(library) for library in _LIBRARIES)


def changed(path: Path) -> McfrucError:
    return McfrucError(f"{path}: it was changed during the run. Run again.")


def _is_library(name: str) -> bool:
    """Whether the name means installed code, which a file beside a method does not replace."""
    if name in sys.stdlib_module_names or name in ("mcfruc", "__main__"):
        return True
    spec = PathFinder.find_spec(name, list(_LIBRARIES))
    return spec is not None and spec.origin is not None


def _file_of(name: str, root: Path) -> Path | None:
    stem = root.joinpath(*name.split("."))
    files = (Path(f"{stem}{end}") for end in ("/__init__.py", *EXTENSION_SUFFIXES, ".py"))
    return next((file for file in files if file.is_file()), None)


def _with_parents(name: str) -> list[str]:
    parts = name.split(".")
    return [".".join(parts[: n + 1]) for n in range(len(parts))] if all(parts) else []


def _named_imports(file: Path, module: str) -> Iterator[str]:
    """From the text, since an import inside a function runs only after the cache was asked."""
    try:
        tree = ast.parse(file.read_bytes() if file.suffix == ".py" else "")
    except (SyntaxError, ValueError):  # Importing it reports that, if it comes to it.
        return
    package = module.split(".")[: None if file.stem == "__init__" else -1]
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


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, imports: "Imports") -> None:
        super().__init__(name, path)
        self._imports = imports

    def get_code(self, fullname: str) -> CodeType:
        # From the very bytes that were hashed: Python's own caches could serve an earlier edit.
        source = self._imports.read(Path(self.path))
        return compile(source, self.path, "exec", dont_inherit=True)


class Imports:
    """The user's modules of one run. Python finds them between `enter` and `leave`."""

    def __init__(self) -> None:
        self.hashes: dict[Path, str] = {}
        self.folders: list[str] = []
        """What the run has added to `sys.path`."""
        self._roots: dict[str, Path] = {}
        """The folder of each top-level name."""
        self._put_aside: dict[str, ModuleType] = {}
        self._earlier = set(sys.modules)

    def enter(self) -> None:
        sys.meta_path.insert(0, self)
        sys.path += [folder for folder in self.folders if folder not in sys.path]
        sys.modules.update(self._put_aside)

    def leave(self) -> None:
        sys.meta_path[:] = [finder for finder in sys.meta_path if finder is not self]
        sys.path[:] = [folder for folder in sys.path if folder not in self.folders]
        self._put_aside = {n: m for top in self._roots for n, m in _unload(top).items()}

    def read(self, file: Path) -> bytes:
        source = file.read_bytes()
        sha256 = hashlib.sha256(source).hexdigest()
        if self.hashes.setdefault(file, sha256) != sha256:
            raise changed(file)
        return source

    def loader(self, name: str, file: Path) -> SourceFileLoader:
        return _Loader(name, str(file), self)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if (root := self._roots.get(name.partition(".")[0])) is None:
            return None
        spec = PathFinder.find_spec(name, path or [str(root)])
        if spec and spec.origin and isinstance(spec.loader, SourceFileLoader):
            spec.loader = self.loader(name, Path(spec.origin))
        return spec

    def claim(self, names: list[str], roots: list[Path], entry: Path | None = None) -> set[Path]:
        """The files in `roots` that `names` and `entry` lead to. Their names now mean them."""
        waiting, seen, files = [*names, *(_named_imports(entry, "") if entry else ())], set(), set()
        while waiting:
            for name in _with_parents(waiting.pop()):
                if name in seen:
                    continue
                seen.add(name)
                top = name.partition(".")[0]
                root = next((root for root in roots if _file_of(name, root)), None)
                if root and (file := _file_of(name, root)) and not _is_library(top):
                    self._reserve(top, root)
                    self.read(file)
                    files.add(file)
                    waiting += _named_imports(file, name)
        return files

    def _reserve(self, name: str, root: Path) -> None:
        other = self._roots.get(name) or _root_of(sys.modules.get(name)) or root
        if other.resolve() != root.resolve():
            raise InputError(
                f"Two modules are called '{name}', in {other} and in {root}, and Python can hold "
                "only one. Rename one, or measure the methods in separate runs."
            )
        # What was imported before the run may be of an earlier edit.
        if name not in self._roots and name in self._earlier:
            _unload(name)
        self._roots.setdefault(name, root)


def _root_of(module: ModuleType | None) -> Path | None:
    """The folder that a top-level module was imported from."""
    file = getattr(module, "__file__", None)
    return Path(file).parents[Path(file).stem == "__init__"] if file else None


def _unload(top: str) -> dict[str, ModuleType]:
    """Compiled extensions stay, since they cannot be loaded twice."""
    return {
        name: sys.modules.pop(name)
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] == top
        and (getattr(module, "__file__", None) or ".py").endswith(".py")
    }
