"""Where the parts of tables and figures are made: on all cores, and once."""

import secrets
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path

from mcfruc.common.crew import Crew
from mcfruc.common.errors import Progress, ignore
from mcfruc.common.files import digest
from mcfruc.common.version import WHOLE_PACKAGE, source_checksum

Files = dict[str, bytes]
"""Contents by name."""

_LIBRARIES = ("numpy", "scipy", "pandas", "matplotlib", "pillow")


@dataclass(frozen=True)
class Order:
    """Files that are made together. What several of its jobs give under one name is joined."""

    inputs: object
    """As JSON, all that the files depend on, apart from our code."""
    jobs: Iterable[Callable[[], Files]]
    """Gone through only if the files must be made. Each can be pickled."""


@dataclass(frozen=True)
class Shelf:
    """Finished files by their inputs, as ZIP archives, whose checksums show damage."""

    folder: Path
    scratch: Path

    def _path(self, inputs: object) -> Path:
        return self.folder / f"{digest(inputs, _code())}.zip"

    def has(self, inputs: object) -> bool:
        return self._path(inputs).exists()

    def get(self, inputs: object) -> Files | None:
        damage = OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error
        with suppress(*damage), zipfile.ZipFile(self._path(inputs)) as archive:
            files = {name: archive.read(name) for name in archive.namelist()}
            if archive.comment == digest(list(files)).encode():
                return files
        return None

    def put(self, inputs: object, files: Files) -> Files:
        partial = self.scratch / secrets.token_hex(8)
        with zipfile.ZipFile(partial, "w") as archive:
            archive.comment = digest(list(files)).encode()
            for name, data in files.items():
                archive.writestr(name, data)
        self.folder.mkdir(parents=True, exist_ok=True)
        partial.replace(self._path(inputs))
        return files


@dataclass(frozen=True)
class Workshop:
    crew: Crew
    shelf: Shelf | None = None
    progress: Progress = ignore

    def make(self, stage: str, orders: Iterable[Order]) -> Iterator[Files]:
        """The files of each order in turn. All that is not on the shelf is started at once."""
        started = []
        for order in orders:
            is_kept = self.shelf and self.shelf.has(order.inputs)
            started.append((order, [] if is_kept else list(map(self.crew.submit, order.jobs))))
        done, total = 0, sum(len(futures) for _, futures in started)
        for order, futures in started:
            if not futures and self.shelf and (kept := self.shelf.get(order.inputs)) is not None:
                yield kept
                continue
            parts = []
            for future in futures or list(map(self.crew.submit, order.jobs)):
                self.progress(stage, done / max(total, done + 1))
                parts.append(self.crew.result(future))
                done += 1
            futures.clear()
            yield self.shelf.put(order.inputs, joined(parts)) if self.shelf else joined(parts)
        if done:
            self.progress(stage, 1)


def joined(parts: Iterable[Files]) -> Files:
    pieces = defaultdict(list)
    for part in parts:
        for name, data in part.items():
            pieces[name].append(data)
    return {name: b"".join(own) for name, own in pieces.items()}


@cache
def _code() -> list[str]:
    ours = source_checksum(WHOLE_PACKAGE)
    return [ours, *map(metadata.version, _LIBRARIES)]
