"""What tasks return, and the one writer that stores it in the cache.

Only the process that holds the folder's lock writes. So no result depends on one machine finding,
in the cache, what another has just put there.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from mcfruc.common.errors import McfrucError
from mcfruc.measure.meter import FrameStats
from mcfruc.results.cache import STALE_SECONDS, Cache, Entry, wait_for_file


class CacheItem(NamedTuple):
    """An entry for the cache. Its file, if it has one, lies at a `Cache.temporary_path`."""

    key: str
    entry: Entry
    file: Path | None = None


class WithCacheItems(NamedTuple):
    """A task's value, with the entries that it has made for the cache."""

    items: list[CacheItem]
    value: Any = None


@dataclass
class ResultStore:
    """The cache as one run sees it. Only a reported failure excuses a missing entry."""

    cache: Cache
    failed_keys: set[str] = field(default_factory=set)
    _stored_keys: set[str] = field(default_factory=set)
    _found_keys: set[str] = field(default_factory=set)

    def put(self, item: CacheItem) -> None:
        # Sequences with the same pictures share keys, and a worker may be reading the first file.
        if item.key in self._stored_keys:
            if item.file:
                item.file.unlink(missing_ok=True)
            return
        if item.file and not wait_for_file(item.file, STALE_SECONDS):
            raise McfrucError(
                f"{item.file}: a worker wrote it, but this machine cannot see it. Check the "
                "shared storage. Finished cells are kept; run the same command again."
            )
        self.cache.put(*item)
        self._stored_keys.add(item.key)

    def has(self, key: str) -> bool:
        """Tell whether the run has found a whole entry. A study has thousands, each read once."""
        if key not in self._found_keys and self.cache.get(key):
            self._found_keys.add(key)
        return key in self._found_keys

    def entry(self, key: str) -> Entry:
        """Return an entry that the run has made, or has found before."""
        entry = self.cache.get(key)
        if entry is None:
            raise self._lost()
        return entry

    def stats(self, key: str) -> FrameStats:
        """Return the statistics of a measurement that the run has made, or has found before."""
        return FrameStats.from_json(self.entry(key))

    def entry_unless_failed(self, key: str) -> Entry | None:
        return self.cache.get(key) if key in self.failed_keys else self.entry(key)

    def file_unless_failed(self, key: str) -> Path | None:
        path = self.cache.verified_file(key)
        if path is None and key not in self.failed_keys:
            raise self._lost()
        return path

    def _lost(self) -> McfrucError:
        return McfrucError(
            f"{self.cache.root}: a finished cell was removed from it or damaged during the run. "
            "The earlier tables are kept. Run the same command again."
        )
