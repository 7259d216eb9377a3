"""Finished work on disk, as checksummed JSON with an optional file beside it. No pickles."""

import json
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
        return self.scratch / secrets.token_hex(8)

    def get(self, key: str) -> Entry | None:
        """None if the entry is absent or damaged."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads(self._path(key, ".json").read_bytes())
            if stored["checksum"] == digest(key, stored["entry"]):
                return dict(stored["entry"])
        return None

    def file(self, key: str) -> Path | None:
        """The file that was stored with an entry. None if either is absent or damaged."""
        return self.file_of(key, self.get(key))

    def file_of(self, key: str, entry: Entry | None) -> Path | None:
        """The same, for an entry that is at hand."""
        path = self._path(key, ".bin")
        with suppress(OSError):
            if entry and entry.get("file_sha256") == file_sha256(path):
                return path
        return None

    def put(self, key: str, entry: Entry, file: Path | None = None) -> Entry:
        """Store an entry, and move `file` in with it. Returns the entry as it is stored."""
        self._path(key, "").parent.mkdir(parents=True, exist_ok=True)
        if file:
            entry = {**entry, "file_sha256": file_sha256(file)}
            file.replace(self._path(key, ".bin"))
        partial = self.scratch / secrets.token_hex(8)
        stored = {"checksum": digest(key, entry), "entry": entry}
        partial.write_bytes(json.dumps(stored, separators=(",", ":")).encode())
        partial.replace(self._path(key, ".json"))
        return entry
