"""What a run knows: the results it was handed, those of earlier runs, and those that failed."""

import json
from dataclasses import dataclass, field
from pathlib import Path

from mcfruc.common.errors import McfrucError
from mcfruc.results import shared_disk
from mcfruc.results.cache import Cache, Entry
from mcfruc.sweep.delivery import Parcel


@dataclass
class Findings:
    cache: Cache
    failed_keys: set[str] = field(default_factory=set)
    """Of the entries that a reported failure has kept from being made."""
    _offsets: dict[str, int] = field(default_factory=dict)

    @property
    def _spool(self) -> Path:
        """This run's entries, a line each. A long study's would not fit in memory."""
        return self.cache.scratch / "findings"

    def receive(self, parcel: Parcel) -> None:
        # Sequences with the same pictures share keys, and a worker may be reading the first file.
        if parcel.key in self._offsets:
            if parcel.file:
                parcel.file.unlink(missing_ok=True)
            return
        if parcel.file and not shared_disk.appears(parcel.file, shared_disk.STALE_SECONDS):
            raise McfrucError(
                f"{parcel.file}: a worker wrote it, but this machine cannot see it. Check the "
                "shared storage. Finished cells are kept; run the same command again."
            )
        entry = self.cache.put(parcel.key, parcel.entry, parcel.file)
        with self._spool.open("ab") as spool:
            self._offsets[parcel.key] = spool.tell()
            spool.write(json.dumps(entry).encode() + b"\n")

    def get(self, key: str) -> Entry | None:
        if key not in self._offsets:
            return self.cache.get(key)
        with self._spool.open("rb") as spool:
            spool.seek(self._offsets[key])
            return dict(json.loads(spool.readline()))

    def entry(self, key: str) -> Entry:
        """An entry that the run has made or found before."""
        if (entry := self.get(key)) is None:
            raise self._lost()
        return entry

    def entry_unless_failed(self, key: str) -> Entry | None:
        """Only a reported failure excuses a missing entry."""
        return self.get(key) if key in self.failed_keys else self.entry(key)

    def file_unless_failed(self, key: str) -> Path | None:
        path = self.cache.file_of(key, self.get(key))
        if path is None and key not in self.failed_keys:
            raise self._lost()
        return path

    def _lost(self) -> McfrucError:
        return McfrucError(
            f"{self.cache.root}: a finished cell was removed from it or damaged during the run. "
            "The earlier tables are kept. Run the same command again."
        )
