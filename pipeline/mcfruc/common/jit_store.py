"""Compiled kernels on disk: one checksummed file for each signature and CPU.

Numba's own store numbers its files in a shared index. Two machines that write at once can take the
same number, and then run each other's code. It also loads a file without checking it.
"""

import pickle
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize

from mcfruc.common.files import digest, write_bytes


@dataclass(frozen=True)
class KernelStore:
    """Stands in for Numba's `IndexDataCacheFile`, whose keys name the CPU and its features."""

    folder: Path
    stem: str
    source_stamp: object

    def _path(self, key: object) -> Path:
        return self.folder / f"{self.stem}.{digest(repr(key), numba.__version__)[:16]}.nbc"

    def _seal(self, key: object, payload: bytes) -> bytes:
        """What the code was made for, and a CRC of it: a longer hash would slow every start."""
        origin = repr(key), numba.__version__, self.source_stamp
        return digest(origin, zlib.crc32(payload)).encode()

    def load(self, key: object) -> Any:
        """None if the file is absent, damaged or not for this key. Numba then compiles anew."""
        try:
            seal, _, payload = self._path(key).read_bytes().partition(b"\n")
        except OSError:
            return None
        return pickle.loads(payload) if seal == self._seal(key, payload) else None

    def save(self, key: object, compiled: Any) -> None:
        payload = serialize.dumps(compiled)
        write_bytes(self._path(key), self._seal(key, payload) + b"\n" + payload)

    def flush(self) -> None:
        for path in self.folder.glob(f"{self.stem}.*.nbc"):
            path.unlink(missing_ok=True)
