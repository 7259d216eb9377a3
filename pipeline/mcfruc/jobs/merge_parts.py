"""The folders that `merge` joins, and the checks that their rows are comparable."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcfruc.common.errors import InputError, Notify
from mcfruc.common.spelling import option_name
from mcfruc.fit.series import read_series
from mcfruc.fruc.methods import BUILT_IN
from mcfruc.fruc.names import METHODS
from mcfruc.motion.full_settings import FULL
from mcfruc.results.manifest import Manifest, read_manifest
from mcfruc.results.schema import EXPERIMENTS, INNOVATION_TABLES
from mcfruc.results.tables import read_table

MEASURED_TABLES = tuple(name for kind in EXPERIMENTS.values() for name in kind.tables)
TOLERANCE = 1e-6
"""Values may differ by this share, since a spreadsheet rounds them."""
_SAME_FRAMES = ("width", "height", "fps", "start", "frames", "depth", "luma_variance")
_SAME_SETTINGS = {"border": 0, "keep_cuts": False}
"""The settings that change what a row means, with their values where a manifest has none."""
_HARMLESS_KEYS = ("timeout", "check_reconstruction")
"""These keys of a program's table decide whether a row is measured, and not its values."""
_COUNTED_AS_EVER = ("x264", "x265", "vp9", "vvc")
"""These encoders' rates are the same in the releases that recorded no fingerprints."""
_MOST_NAMED = 8
"""A message lists this many problems, and counts the rest."""


@dataclass(frozen=True)
class Part:
    """One of the folders to be joined."""

    folder: Path

    @cached_property
    def manifest(self) -> Manifest:
        return read_manifest(self.folder)

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        list(read_series(self.folder, {}, frames=False))  # This refuses impossible rows.
        names = ("sequences", *MEASURED_TABLES, *INNOVATION_TABLES, "pictures")
        present = (name for name in names if (self.folder / f"{name}.csv").exists())
        return {name: read_table(self.folder, name) for name in present}

    @property
    def sequences(self) -> set[str]:
        return set(self.tables["sequences"]["sequence"])

    def entries(self, section: str, sequence: str) -> list[Mapping[str, Any]]:
        """Return what a section of the manifest says of a sequence, in each experiment."""
        return [part[sequence] for part in self.manifest[section].values() if sequence in part]

    def measured(self, column: str, sequence: str) -> set[str]:
        """Return the methods or the encoders that have rows for a sequence."""
        tables = (self.tables[name] for name in EXPERIMENTS if name in self.tables)
        rows = (table[table["sequence"] == sequence] for table in tables if column in table)
        return {name for table in rows for name in table[column]}

    def fingerprints(self, kind: str, sequence: str) -> dict[str, str]:
        """Return the recorded fingerprints of `methods` or of `encoders`."""
        entries = self.entries("fingerprints", sequence)
        return {name: value for entry in entries for name, value in entry.get(kind, {}).items()}

    def identity(self, sequence: str) -> dict[str, Any]:
        """Return all that must agree for rows of a sequence to be comparable, as far as known."""
        row = self.tables["sequences"].set_index("sequence").loc[sequence]
        facts: dict[str, Any] = {name: row[name] for name in _SAME_FRAMES if pd.notna(row[name])}
        stated = self.manifest["sequences"].get(sequence)
        if stated:
            facts |= {"luma": stated.get("luma_sha256"), "colour": stated.get("chroma_sha256", "")}
        for settings in self.entries("settings", sequence):
            facts |= {name: settings.get(name, unset) for name, unset in _SAME_SETTINGS.items()}
            for option in ("estimators", "methods"):
                for spelling in settings.get(option, ()):
                    variant, _, definition = spelling.partition("=")
                    if definition.partition(":")[0] == FULL:
                        facts[f"the settings of {variant} in {option_name(option)}"] = definition
        return facts | self._encoder_identity(sequence) | self._method_identity(sequence)

    def _encoder_identity(self, sequence: str) -> dict[str, Any]:
        facts: dict[str, Any] = {}
        measured = self.measured("encoder", sequence)
        for settings in self.entries("settings", sequence):
            encoders = settings.get("encoders")
            if not isinstance(encoders, Mapping):  # A list names built-in encoders only.
                continue
            for name, table in encoders.items():
                if name in measured:
                    kept = {key: value for key, value in table.items() if key not in _HARMLESS_KEYS}
                    facts[f"the encoder {name}"] = kept
        for name, fingerprint in self.fingerprints("encoders", sequence).items():
            if name in measured:
                facts[f"the files of the encoder {name}"] = fingerprint
        return facts

    def _method_identity(self, sequence: str) -> dict[str, Any]:
        measured = self.measured("method", sequence)
        return {
            # Two versions of a built-in method get a notice instead.
            f"the method {name}": BUILT_IN if fingerprint.startswith(BUILT_IN) else fingerprint
            for name, fingerprint in self.fingerprints("methods", sequence).items()
            if fingerprint and name in measured
        }

    def phases(self, sequence: str) -> set[str]:
        """Return the setting `phases` of each experiment."""
        return {str(entry.get("phases", 1)) for entry in self.entries("settings", sequence)}

    def last_key_frames(self, sequence: str) -> set[int]:
        """Return the last key frame of each experiment."""
        last_frames = set()
        for name in self.tables.keys() & {"coding_frames", "fruc_frames"}:
            rows = self.tables[name][self.tables[name]["sequence"] == sequence]
            if len(rows):
                ahead = rows["factor"] - rows["position"] if "factor" in rows else 0
                last_frames.add(int((rows["frame"] + ahead).max()))
        return last_frames

    def manifest_beside(self, others: list["Part"]) -> Manifest:
        """Return its manifest, without the definitions that only the others have rows for."""
        manifest = copy.deepcopy(self.manifest)
        for section in ("settings", "fingerprints"):
            for per_sequence in manifest[section].values():
                for sequence, entry in per_sequence.items():
                    for column in ("encoder", "method"):
                        theirs = set().union(*(o.measured(column, sequence) for o in others))
                        _remove(entry, f"{column}s", theirs - self.measured(column, sequence))
        return manifest


def _remove(entry: dict[str, Any], key: str, names: set[str]) -> None:
    items = entry.get(key)
    if isinstance(items, dict):
        entry[key] = {name: value for name, value in items.items() if name not in names}
    elif isinstance(items, list):
        entry[key] = [spelling for spelling in items if _name_in(spelling) not in names]


def _name_in(spelling: str) -> str:
    """Return the name of the method that is spelt NAME, FILE.py:NAME or NAME=full:…"""
    name, _, definition = spelling.partition("=")
    return name if definition.partition(":")[0] == FULL else spelling.rpartition(":")[2]


def name_each_method_once(manifest: Manifest) -> None:
    """Keep the first spelling of a method that the folders knew by different paths."""
    for per_sequence in manifest["settings"].values():
        for settings in per_sequence.values():
            spellings: dict[str, str] = {}
            for spelling in settings.get("methods", ()):
                spellings.setdefault(_name_in(spelling), spelling)
            if spellings:
                settings["methods"] = list(spellings.values())


def check_sequences(parts: list[Part], manifest: Manifest, notify: Notify) -> None:
    """Refuse sequences of one name that are not the same, and note what is in doubt."""
    problems = []
    for first, second in combinations(parts, 2):
        for name in sorted(first.sequences & second.sequences):
            ours = first.identity(name)
            theirs = second.identity(name)
            where = f"{first.folder} and {second.folder}"
            keys = [k for k in ours if k in theirs and not _is_same(ours[k], theirs[k])]
            if keys:
                problems.append(f"'{name}' differs between {where} in {', '.join(keys)}")
                continue
            for notice in _doubts(first, second, name):
                notices = manifest["notices"].setdefault("merge", {}).setdefault(name, [])
                if notice not in notices:
                    notices.append(notice)
                    notify(f"{name}: {notice}")
    if problems:
        raise InputError(
            f"Sequences of one name must have the same frames and settings.{bullets(problems)}\n"
            "Run them alike, or give the videos, the variants or the methods different names."
        )
    for name in _methods_that_differ(parts):
        notify(f"The method {name} is not the same for all sequences. Compare them with care.")


def _doubts(first: Part, second: Part, sequence: str) -> Iterator[str]:
    """Yield what may make two folders' rows of a sequence incomparable."""
    phases_differ = _known_to_differ(first.phases(sequence), second.phases(sequence))
    ends_differ = _known_to_differ(
        first.last_key_frames(sequence), second.last_key_frames(sequence)
    )
    if phases_differ or ends_differ:
        yield (
            "The merged runs scored different frames, since their distances or phases differ. "
            "Compare their rows with care."
        )
    for name in sorted(first.measured("method", sequence) & second.measured("method", sequence)):
        ours = first.fingerprints("methods", sequence).get(name)
        theirs = second.fingerprints("methods", sequence).get(name)
        if _known_to_differ(ours, theirs):
            yield f"The merged runs had different versions of the built-in method {name}."
        elif not (ours and theirs) and name not in METHODS:
            yield (
                f"A folder holds no fingerprint of the method {name}, so it may be two methods of "
                "one name. Check that both runs had the same code."
            )
    for old, new in ((first, second), (second, first)):
        if old.entries("fingerprints", sequence) or not new.entries("fingerprints", sequence):
            continue
        names = sorted(old.measured("encoder", sequence).difference(_COUNTED_AS_EVER))
        if names:
            yield (
                f"An earlier release measured {', '.join(names)}, and may have counted "
                "containers, banners or delimiters in the rate. Run it again to compare rates."
            )


def _known_to_differ(first: object, second: object) -> bool:
    """Compare two facts, either of which is empty if its folder does not record it."""
    return bool(first and second) and first != second


def _methods_that_differ(parts: list[Part]) -> list[str]:
    fingerprints: dict[str, set[str]] = {}
    for part in parts:
        for sequence in part.sequences:
            measured = part.measured("method", sequence)
            for name, fingerprint in part.fingerprints("methods", sequence).items():
                if fingerprint and name in measured:
                    fingerprints.setdefault(name, set()).add(fingerprint)
    return sorted(name for name, found in fingerprints.items() if len(found) > 1)


def _is_same(first: Any, second: Any) -> bool:
    if isinstance(first, float | np.floating):
        return bool(np.isclose(first, second, rtol=TOLERANCE, atol=0))
    return bool(first == second)


def bullets(problems: list[str]) -> str:
    """Put each of the first problems on a line of its own, and count the rest."""
    lines = problems[:_MOST_NAMED]
    if len(problems) > _MOST_NAMED:
        lines.append(f"and {len(problems) - _MOST_NAMED} more")
    return "".join(f"\n  {line}" for line in lines)
