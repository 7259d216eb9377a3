"""Changing a results folder safely: one writer, whole files, and nobody else's files touched."""

import json
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from mcfruc.common.errors import InputError, McfrucError, Notify, ignore
from mcfruc.common.files import (
    PARTIAL_PREFIX,
    file_sha256,
    json_bytes,
    locked,
    make_folder,
    write_bytes,
)
from mcfruc.common.parallel import uninterrupted
from mcfruc.common.spelling import option_name
from mcfruc.results import migration
from mcfruc.results.manifest import MANIFEST, Manifest, needs_migration, read_manifest
from mcfruc.results.schema import COLUMNS, REPORT_PAGE, table_file

Move = tuple[Path, Path]
"""A file, and its new name, which is free by the time of the move."""

_JOURNAL = "moves.json"


def is_inside(name: str) -> bool:
    """Tell whether a name that was read from a file stays within its folder."""
    return not Path(name).anchor and ".." not in Path(name).parts


def move_together(moves: list[Move], scratch: Path) -> None:
    """Make all the moves or none. `scratch`, in the folder, holds a journal meanwhile."""
    folder = scratch.parent
    names = [[path.absolute().relative_to(folder).as_posix() for path in move] for move in moves]
    write_bytes(scratch / _JOURNAL, json_bytes(names))
    with uninterrupted():
        for source, target in moves:
            try:
                source.replace(target)
            except OSError as error:
                undo_unfinished(scratch)
                path = target if source.is_relative_to(scratch) else source
                raise McfrucError(
                    f"{path}: it cannot be replaced ({error.strerror}), so no result was changed. "
                    "If a program such as Excel has it open, close it. Then run the same command "
                    "again."
                ) from error
        (scratch / _JOURNAL).unlink()


def is_unfinished(scratch: Path) -> bool:
    """Tell whether moves were cut short, so that `scratch` may hold the only earlier results."""
    return os.path.lexists(scratch / _JOURNAL)


def undo_unfinished(scratch: Path) -> None:
    """Put back what a failed or killed `move_together` has moved."""
    if not is_unfinished(scratch):
        return
    try:
        for names in reversed(json.loads((scratch / _JOURNAL).read_bytes())):
            source, target = (scratch.parent / name for name in names)
            was_moved = os.path.lexists(target) and not os.path.lexists(source)
            if was_moved and all(map(is_inside, names)):
                target.replace(source)
    except (OSError, ValueError, TypeError) as error:
        raise McfrucError(
            f"{scratch}: the earlier results in it cannot be put back ({error}). Close any program "
            "that has a result open, and run the same command again. Or delete that folder, and "
            "repeat `mcfruc run`."
        ) from error
    (scratch / _JOURNAL).unlink()


CACHE = ".cache"
EVERY_FILE = ("",)
"""As `outdates`, this stands for all of our earlier files, since every name starts with it."""
_COMMON_NAMES = (
    "parameters.",
    "plots/overview.",
    "plots/compare_",
    "pictures/",
)
"""A user may well have given one of these names of ours to a file of their own."""


class _Ledger(NamedTuple):
    """The record of what we last published in a folder."""

    stamp: str
    """A hash of all that those files depend on. It is empty if that is not known."""
    files: dict[str, str]
    """The hash of each file, by its name."""


class StagingFolder:
    """New files gather in `path`, out of sight, and move into the results folder together.

    Attributes:
        folder: The results folder.
        scratch: A hidden folder inside it for temporary files, which `staged` removes at the end.
        path: The folder inside `scratch` in which the new files are written.
    """

    def __init__(self, folder: Path, scratch: Path) -> None:
        self.folder = folder
        self.scratch = scratch
        self.path = scratch / "staging"
        self.path.mkdir()
        self._ledger_path = folder / ".written.json"
        ledger = self._read_ledger()
        self._stamp = ledger.stamp
        self._written = ledger.files
        self._worth_keeping: set[str] = set()

    def _read_ledger(self) -> _Ledger:
        """Read the names and hashes of what we wrote here. Without them nothing is deleted."""
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            ledger = json.loads(self._ledger_path.read_bytes())
            files = {name: sha256 for name, sha256 in ledger["files"].items() if is_inside(name)}
            return _Ledger(ledger["stamp"], files)
        return _Ledger(stamp="", files={})

    def hashes(self) -> dict[str, str]:
        """Return the hash of each new file, by the name that it will have in the folder."""
        files = sorted(path for path in self.path.rglob("*") if path.is_file())
        return {path.relative_to(self.path).as_posix(): file_sha256(path) for path in files}

    def _is_as_written(self, name: str) -> bool:
        path = self.folder / name
        return path.is_file() and file_sha256(path) == self._written.get(name)

    def is_published(self, stamp: str) -> bool:
        """Tell whether the folder holds, untouched, what was published under this stamp."""
        return stamp == self._stamp and all(map(self._is_as_written, self._written))

    def keep_aside(self, tables: Iterable[str]) -> None:
        """Have `replace_results` keep these earlier tables under another name."""
        self._worth_keeping.update(map(table_file, tables))

    def _set_aside_outdated_tables(self) -> list[Move]:
        """Choose new names for the tables that this run lacks and `publish` may not delete.

        Left as they are, they would be fitted as if they were of the new run.
        """
        renames = []
        for name in map(table_file, COLUMNS):
            path = self.folder / name
            if not path.exists() or (self.path / name).exists():
                continue
            if name in self._worth_keeping or not self._is_as_written(name):
                renames.append(_set_aside(path))
        return renames

    def _set_aside_foreign_files(self, new_files: dict[str, str]) -> list[Move]:
        """Choose new names for files that we never wrote, and that stand where ours will."""
        paths = {
            self.folder / name: sha256
            for name, sha256 in new_files.items()
            if name not in self._written and name.startswith(_COMMON_NAMES)
        }
        return [
            _set_aside(path)
            for path in paths
            if path.is_file() and file_sha256(path) != paths[path]
        ]

    def replace_results(self, stamp: str = "", notify: Notify = ignore) -> None:
        """Publish a whole new run, and delete what we wrote for the earlier one.

        An earlier table that the user has edited is not deleted, but kept under another name.
        """
        self.publish(stamp, EVERY_FILE, self._set_aside_outdated_tables(), notify)

    def publish(
        self,
        stamp: str = "",
        outdates: tuple[str, ...] = (),
        renames: Iterable[Move] = (),
        notify: Notify = ignore,
        replaces: Iterable[str] = (),
    ) -> None:
        """Move the new files in, and delete our earlier files whose names start with `outdates`.

        The files in `replaces` go even if no new one takes their place. Either all of it happens,
        with the `renames`, or the folder stays as it was.
        """
        new_files = self.hashes()
        archived = self._archive_moves()
        gone = {*replaces, *(path.name for path in archived)}
        stale = [
            name for name in self._written if name.startswith(outdates) and name not in new_files
        ]
        forgotten = gone.union(stale)
        written = {name: sha256 for name, sha256 in self._written.items() if name not in forgotten}
        ledger = self.scratch / "written.json"
        ledger.write_bytes(json_bytes({"stamp": stamp, "files": written | new_files}))
        arrivals = [(self.path / name, self.folder / name) for name in new_files]
        arrivals.append((ledger, self._ledger_path))
        leaving = [self.folder / name for name in stale if self._is_as_written(name)]
        leaving += [self.folder / name for name in gone]
        leaving += [target for _, target in arrivals]
        kept = dict([*renames, *self._set_aside_foreign_files(new_files)]) | archived
        departures = [
            (path, self.scratch / f"earlier-{number}")
            for number, path in enumerate(dict.fromkeys(leaving))
            if path.is_file() and path not in kept
        ]
        for _, target in [*archived.items(), *arrivals]:
            target.parent.mkdir(parents=True, exist_ok=True)
        # The old files leave before the first new one arrives, so the two are never seen mixed.
        move_together([*kept.items(), *departures, *arrivals], self.scratch)
        for path, new_name in kept.items():
            if path not in archived:
                notify(f"A file that is not of this run is kept as {new_name}.")
        for archive in {path.parent for path in archived.values()}:
            notify(f"The folder has today's format now. Its earlier files are kept in {archive}.")

    def _archive_moves(self) -> dict[Path, Path]:
        """Choose new names for the files of a results folder of an earlier format."""
        if (self.folder / table_file("sequences")).exists() and needs_migration(self.folder):
            return dict(migration.archive_moves(self.folder))
        return {}


def _set_aside(path: Path) -> Move:
    """Choose the first free name of NAME.outdated, NAME.outdated1, NAME.outdated2 and so on."""
    spare = path.with_name(f"{path.name}.outdated")
    number = 0
    while spare.exists():
        number += 1
        spare = path.with_name(f"{path.name}.outdated{number}")
    return path, spare


@contextmanager
def _locked_folder(folder: Path) -> Iterator[None]:
    """Make and lock the folder. A command that was refused leaves no empty folders behind."""
    lock = folder / CACHE / "lock"
    new = list(takewhile(lambda path: not path.exists(), lock.parents))
    make_folder(folder)
    make_folder(lock.parent)

    def is_new_and_unused() -> bool:
        return bool(new) and list(lock.parent.iterdir()) == [lock]

    try:
        with locked(folder, lock, is_new_and_unused):
            yield
    finally:
        with suppress(OSError):
            for path in new:
                path.rmdir()


@contextmanager
def staged(folder: Path) -> Iterator[StagingFolder]:
    """Lock the folder, and clear away what a killed run left."""
    with _locked_folder(folder):
        for leftover in folder.glob(f"{PARTIAL_PREFIX}*"):
            undo_unfinished(leftover)
            shutil.rmtree(leftover, ignore_errors=True)
        scratch = folder.absolute() / f"{PARTIAL_PREFIX}{secrets.token_hex(6)}"
        try:
            scratch.mkdir()
            yield StagingFolder(folder, scratch)
        finally:
            with uninterrupted():
                if not is_unfinished(scratch):
                    shutil.rmtree(scratch, ignore_errors=True)


def check_ownership(folder: Path) -> None:
    """Refuse a folder where a run would overwrite somebody else's file."""
    if (folder / MANIFEST).exists():
        read_manifest(folder)
    elif not (folder / CACHE / "cells").is_dir():
        for name in (*map(table_file, COLUMNS), REPORT_PAGE):
            if (folder / name).exists() and not name.startswith(_COMMON_NAMES):
                raise InputError(
                    f"{folder}: it holds a {name} that mcfruc did not write, and a run would "
                    f"replace it. Move that file, or use another {option_name('out')}."
                )


def notify_replaced_sequences(folder: Path, new: Manifest, notify: Notify) -> None:
    """Name the sequences that the folder holds now, and that the tables of `new` will lack.

    Another file's frames under the same name are another sequence.
    """

    def is_kept(name: str, facts: dict[str, object]) -> bool:
        now = new["sequences"].get(name)
        return now is not None and any(
            now.get(key) == facts.get(key) for key in ("file_sha256", "luma_sha256")
        )

    earlier = read_manifest(folder)["sequences"]
    gone = [name for name, facts in earlier.items() if not is_kept(name, facts)]
    if gone:
        notify(
            f"{folder}: the rows of {', '.join(gone)} are replaced by those of this run. To keep "
            "both, name all the videos in one run, or use two folders and `mcfruc merge`."
        )
