"""Workers hand their results back, and the process that holds the folder's lock stores them.

So no result depends on one machine finding, in the cache, what another has just put there.
"""

import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mcfruc.results.cache import Cache, Entry
from mcfruc.results.shared_disk import refresh


@dataclass(frozen=True)
class Parcel:
    key: str
    entry: Entry
    file: Path | None


@dataclass(frozen=True)
class Delivery:
    value: Any
    parcels: list[Parcel]


@dataclass(frozen=True)
class _Outbox(Cache):
    """The cache as one task sees it. What the task fails to find there, it makes again."""

    parcels: list[Parcel] = field(default_factory=list)

    def file(self, key: str) -> Path | None:
        refresh(self._path(key, ".bin"))
        return super().file(key)

    def put(self, key: str, entry: Entry, file: Path | None = None) -> Entry:
        # No machine has looked for a random name, so none remembers it as missing.
        handed_over = file.replace(self.scratch / secrets.token_hex(8)) if file else None
        self.parcels.append(Parcel(key, entry, handed_over))
        return entry


def deliver(work: Callable[[Cache], Any], cache: Cache) -> Delivery:
    """Do the work, and return with its value all that it would have stored."""
    outbox = _Outbox(cache.root, cache.scratch)
    return Delivery(work(outbox), outbox.parcels)
