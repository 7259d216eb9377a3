"""The release number, and checksums that tell one state of the code from another."""

import zlib
from functools import cache
from pathlib import Path

__version__ = "0.1.0"


@cache
def source_checksum(*subpackages: str) -> str:
    """The same on every system, whatever its line ends and its order of paths."""
    checksum = 0
    for subpackage in subpackages:
        paths = (Path(__file__).parents[1] / subpackage).rglob("[!.]*")
        for path in sorted(paths, key=lambda path: path.parts):
            if path.suffix in (".py", ".html"):
                checksum = zlib.crc32(path.read_bytes().replace(b"\r\n", b"\n"), checksum)
    return f"{checksum:08x}"
