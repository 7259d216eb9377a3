"""The release number, and checksums that tell one state of the code from another."""

import zlib
from functools import cache
from pathlib import Path

__version__ = "0.5.0.dev0"

WHOLE_PACKAGE = "."

_PACKAGE = Path(__file__).parents[1]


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
