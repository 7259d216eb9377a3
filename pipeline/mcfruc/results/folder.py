"""Changing a results folder safely: one writer, whole files, and nobody else's files touched."""

import json
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count, takewhile
from pathlib import Path

from filelock import FileLock, Timeout

from mcfruc.common.cancel import uninterrupted
from mcfruc.common.errors import InputError
from mcfruc.common.files import PARTIAL_PREFIX, file_sha256, json_bytes, make_folder
from mcfruc.results.manifest import MANIFEST, read_manifest
from mcfruc.results.schema import COLUMNS

CACHE = ".cache"


class Draft:
    """New files gather in `path`, out of sight, and move into the folder together."""

    def __init__(self, folder: Path, scratch: Path) -> None:
        self.folder, self.scratch, self.path = folder, scratch, scratch / "draft"
        self.path.mkdir()
        self._ledger_path = folder / ".written.json"
        self._stamp, self._written = self._read_ledger()

    def _read_ledger(self) -> tuple[str, dict[str, str]]:
        """What we have written here, with hashes. If it is lost, nothing is ever deleted."""
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            ledger = json.loads(self._ledger_path.read_bytes())
            return ledger["stamp"], {
                name: sha256
                for name, sha256 in ledger["files"].items()
                if not Path(name).is_absolute() and ".." not in Path(name).parts
            }
        return "", {}

    def hashes(self) -> dict[str, str]:
        files = sorted(path for path in self.path.rglob("*") if path.is_file())
        return {path.relative_to(self.path).as_posix(): file_sha256(path) for path in files}

    def _is_as_written(self, name: str) -> bool:
        path = self.folder / name
        return path.is_file() and file_sha256(path) == self._written.get(name)

    def is_published(self, stamp: str) -> bool:
        """Whether the folder holds, untouched, what was published under this stamp."""
        return stamp == self._stamp and all(map(self._is_as_written, self._written))

    def set_aside_outdated_tables(self) -> list[Path]:
        """Rename the tables that the draft lacks and `publish` may not delete, as edited ones.

        Left as they are, they would be fitted as if they were of the new run.
        """
        moved = []
        for name in (f"{table}.csv" for table in COLUMNS):
            path = self.folder / name
            if path.exists() and not (self.path / name).exists() and not self._is_as_written(name):
                spares = (path.with_name(f"{name}.outdated{number or ''}") for number in count())
                moved.append(path.rename(next(spare for spare in spares if not spare.exists())))
        return moved

    def publish(self, stamp: str = "", outdates: tuple[str, ...] = ()) -> None:
        """Move the draft in, and delete our own earlier files whose names start with `outdates`."""
        fresh = self.hashes()
        stale = [name for name in self._written if name.startswith(outdates) and name not in fresh]
        written = {name: self._written[name] for name in self._written if name not in stale}
        ledger = self.scratch / "written.json"
        ledger.write_bytes(json_bytes({"stamp": stamp, "files": written | fresh}))
        for name in fresh:
            (self.folder / name).parent.mkdir(exist_ok=True)
        # Nothing below needs disk space, so a full disk cannot leave a mixed set.
        with uninterrupted():
            for name in filter(self._is_as_written, stale):
                (self.folder / name).unlink()
            for name in fresh:
                (self.path / name).replace(self.folder / name)
            ledger.replace(self._ledger_path)


@contextmanager
def drafting(folder: Path) -> Iterator[Draft]:
    """Lock the folder, and clear away what a killed run left."""
    new = list(takewhile(lambda path: not path.exists(), (folder / CACHE, folder, *folder.parents)))
    make_folder(folder)
    make_folder(folder / CACHE)
    lock = FileLock(folder / CACHE / "lock", timeout=0)
    try:
        lock.acquire()
    except Timeout as error:
        raise InputError(
            f"{folder}: another run is writing to it. Wait for that one, or use another --out."
        ) from error
    scratch = folder.absolute() / f"{PARTIAL_PREFIX}{secrets.token_hex(6)}"
    try:
        for leftover in folder.glob(f"{PARTIAL_PREFIX}*"):
            shutil.rmtree(leftover, ignore_errors=True)
        scratch.mkdir()
        yield Draft(folder, scratch)
    finally:
        with uninterrupted():
            shutil.rmtree(scratch, ignore_errors=True)
        # A command that was refused leaves no empty folders behind.
        with suppress(OSError):
            if new and {path.name for path in new[0].iterdir()} == {"lock"}:
                (new[0] / "lock").unlink()
            for path in new:
                path.rmdir()
        lock.release()


def check_ownership(folder: Path) -> None:
    """Refuse a folder where a run would overwrite somebody else's file."""
    if (folder / MANIFEST).exists():
        read_manifest(folder)
    elif not (folder / CACHE / "cells").is_dir():
        for name in (*(f"{table}.csv" for table in COLUMNS), "report.html"):
            if (folder / name).exists():
                raise InputError(
                    f"{folder}: it holds a {name} that mcfruc did not write, and a run would "
                    "replace it. Move that file, or use another --out."
                )
