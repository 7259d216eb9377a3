"""Finished work on disk, as checksummed JSON with an optional file beside it.

The cache holds no pickles, and may lie on storage that several machines share.
"""

import base64
import json
import os
import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from itertools import islice
from pathlib import Path
from typing import Any

from mcfruc.common.errors import ignore
from mcfruc.common.files import digest, file_sha256
from mcfruc.common.parallel import ProcessPool, raise_if_cancelled
from mcfruc.common.version import WHOLE_PACKAGE, source_checksum

STALE_SECONDS = 65.0
"""How long a file may stay hidden. By default NFS trusts what it knows of a folder for 30-60 s."""
_POLL_SECONDS = 0.2
"""A file that is waited for is looked for this often. Each look asks the file server."""


def refresh_folders(path: Path) -> None:
    """Open each folder above `path`, which makes NFS ask the server whether it has changed."""
    for folder in reversed(path.parents):
        with suppress(OSError):
            os.scandir(folder).close()


def wait_for_file(path: Path, seconds: float) -> bool:
    """Wait until a file that is known to exist can be seen from here, and tell if it can."""
    deadline = time.monotonic() + seconds
    while True:
        refresh_folders(path)
        if path.exists():
            return True
        if time.monotonic() >= deadline:
            return False
        raise_if_cancelled()
        time.sleep(_POLL_SECONDS)


Entry = dict[str, Any]


@dataclass(frozen=True)
class Cache:
    """A folder of entries, each under a key that is a hash of all that it depends on."""

    root: Path
    scratch: Path
    """A folder on the same disk, so that an entry appears by renaming: whole or not at all."""

    def _path(self, key: str, ending: str) -> Path:
        return self.root / "cells" / key[:2] / f"{key}{ending}"

    def temporary_path(self) -> Path:
        """Name a new file in the scratch folder. No machine remembers a random name as missing."""
        return self.scratch / secrets.token_hex(8)

    def get(self, key: str) -> Entry | None:
        """Return an entry, or None if it is absent or damaged."""
        path = self._path(key, ".json")
        with suppress(OSError, ValueError, KeyError, TypeError):
            # NFS would remember a failed attempt to open the file, and then hide it once it exists.
            if path.name in os.listdir(path.parent):  # noqa: PTH208
                stored = json.loads(path.read_bytes())
                if stored["checksum"] == digest(key, stored["entry"]):
                    return dict(stored["entry"])
        return None

    def verified_file(self, key: str) -> Path | None:
        """Return the file that was stored with an entry, or None if either is absent or damaged.

        Each call reads the whole file, to check its hash.
        """
        path = self._path(key, ".bin")
        entry = self.get(key)
        with suppress(OSError):
            if entry and entry.get("file_sha256") == file_sha256(path):
                return path
        return None

    def put(self, key: str, entry: Entry, file: Path | None = None) -> None:
        """Store an entry, and move `file` in with it."""
        self._path(key, "").parent.mkdir(parents=True, exist_ok=True)
        if file:
            entry = {**entry, "file_sha256": file_sha256(file)}
            file.replace(self._path(key, ".bin"))
        partial = self.temporary_path()
        stored = {"checksum": digest(key, entry), "entry": entry}
        partial.write_bytes(json.dumps(stored, separators=(",", ":")).encode())
        partial.replace(self._path(key, ".json"))


_LIBRARIES = ("numpy", "scipy", "pandas", "matplotlib", "pillow")
"""Fits and figures depend on the versions of these."""
_BYTES = "base64 bytes"
"""JSON has no bytes, so they are stored as an object with this one key."""


@dataclass(frozen=True)
class CachedCalls:
    """Some calls whose results are cached together. A result is JSON, and may hold bytes too."""

    inputs: object
    """All that the results depend on, apart from our code. JSON must be able to hold it."""
    calls: Iterable[Callable[[], Any]]
    """The calls, which are pickled for the workers. A generator is not run if they are cached."""


def cached_map(
    groups: Iterable[CachedCalls],
    cache: Cache | None,
    pool: ProcessPool,
    progress: Callable[[float], None] = ignore,
) -> Iterator[list[Any]]:
    """Yield the results of each group's calls, in order. Without a cache, every call is made."""
    keyed = [(digest(group.inputs, _code_version()), group) for group in groups]
    stored = {key: cache.verified_file(key) for key, _ in keyed} if cache else {}
    missing = {key: list(group.calls) for key, group in keyed if not stored.get(key)}
    calls = [call for own_calls in missing.values() for call in own_calls]

    def run_calls() -> Iterator[Any]:
        for done, result in enumerate(pool.map(calls), 1):
            progress(done / len(calls))
            yield result

    results = run_calls()
    for key, group in keyed:
        if key in missing:
            count = len(missing.pop(key))
            values = list(islice(results, count))
            if cache:
                _store(cache, key, values)
            yield values
        else:
            yield _load_or_call(stored.get(key), group)


def _load_or_call(path: Path | None, group: CachedCalls) -> list[Any]:
    """Load a group's results, or make its calls here if the file has gone since it was checked."""
    if path:
        with suppress(OSError):
            return list(json.loads(path.read_bytes(), object_hook=_decode_bytes))
    return [call() for call in group.calls]


def _store(cache: Cache, key: str, values: list[Any]) -> None:
    path = cache.temporary_path()
    path.write_bytes(json.dumps(values, default=_encode_bytes).encode())
    cache.put(key, {}, path)


def _encode_bytes(data: bytes) -> dict[str, str]:
    return {_BYTES: base64.b64encode(data).decode()}


def _decode_bytes(mapping: dict[str, Any]) -> object:
    return base64.b64decode(mapping[_BYTES]) if _BYTES in mapping else mapping


@cache
def _code_version() -> list[str]:
    return [source_checksum(WHOLE_PACKAGE), *map(metadata.version, _LIBRARIES)]
