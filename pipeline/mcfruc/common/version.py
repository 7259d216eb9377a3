"""The release number, and checksums that tell one state of the code from another."""

import re
import zlib
from functools import cache
from pathlib import Path

__version__ = "0.1.0"

WHOLE_PACKAGE = "."

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from mcfruc([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def source_checksum(*subpackages: str) -> str:
    """Sum up the code of these subpackages, whatever the system's line ends and order of paths."""
    checksum = 0
    for subpackage in subpackages:
        if not (_PACKAGE / subpackage).is_dir():
            raise ValueError(f"mcfruc has no subpackage '{subpackage}'.")
        paths = (_PACKAGE / subpackage).rglob("[!.]*")
        for path in sorted(paths, key=lambda path: path.parts):
            if path.suffix in (".py", ".html"):
                checksum = zlib.crc32(path.read_bytes().replace(b"\r\n", b"\n"), checksum)
    return f"{checksum:08x}"


def import_checksum(path: Path) -> str:
    """Of a file, and of every module of this package that it imports, directly or not."""
    texts = {path: path.read_text("utf-8")}
    waiting = list(_imported(texts[path]))
    while waiting:
        if (module := waiting.pop()) not in texts:
            texts[module] = _text(module)
            waiting += _imported(texts[module])
    return f"{zlib.crc32(''.join(texts.values()).encode()):08x}"


@cache
def _text(module: Path) -> str:
    return module.read_text("utf-8")


@cache
def _imported(source: str) -> tuple[Path, ...]:
    found = []
    for module, names in _IMPORT.findall(source):
        base = _PACKAGE.joinpath(*module.split("."))
        within = (base / f"{name}.py" for name in re.findall(r"\w+", names))
        found += [path for path in (base.with_suffix(".py"), *within) if path.is_file()]
    return tuple(path for path in found if path != Path(__file__))  # Its version number changes.
