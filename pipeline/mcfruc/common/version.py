"""The release number, and checksums that tell one state of the code from another."""

import zlib
from functools import cache
from pathlib import Path

__version__ = "0.1.0"


@cache
def source_checksum(*subpackages: str) -> str:
    checksum = 0
    for subpackage in subpackages:
        for path in sorted((Path(__file__).parents[1] / subpackage).rglob("[!.]*")):
            if path.suffix in (".py", ".html"):
                checksum = zlib.crc32(path.read_bytes(), checksum)
    return f"{checksum:08x}"
