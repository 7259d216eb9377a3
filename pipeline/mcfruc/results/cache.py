"""Finished work on disk, as checksummed JSON with an optional file beside it. No pickles."""

import json
import os
import secrets
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mcfruc.common.files import digest, file_sha256

Entry = dict[str, Any]


@dataclass(frozen=True)
class Cache:
    root: Path
    scratch: Path
    """On the same disk, so that an entry appears by renaming: whole or not at all."""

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

    def file(self, key: str) -> Path | None:
        """Return the file that was stored with an entry, or None if either is absent or damaged."""
        path, entry = self._path(key, ".bin"), self.get(key)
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
