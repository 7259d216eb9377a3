"""The folders that `merge` joins, and the checks that their rows are comparable."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcfruc.common.errors import InputError, Notify
from mcfruc.common.files import relative_path
from mcfruc.fit.series import read_series
from mcfruc.fruc.names import METHODS
from mcfruc.motion.full_settings import FULL
from mcfruc.results.likeness import differences
from mcfruc.results.manifest import Manifest, read_manifest
from mcfruc.results.schema import EXPERIMENTS, MEASURED_TABLES
from mcfruc.results.tables import read_tables

TOLERANCE = 1e-6
"""Values may differ by this share, since a spreadsheet rounds them."""
_SAME_FRAMES = ["width", "height", "fps", "start", "frames", "depth", "luma_variance"]
"""These columns of sequences.csv tell two sequences apart, even in a folder without a manifest."""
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
        return read_tables(self.folder, MEASURED_TABLES)

    @property
    def sequences(self) -> set[str]:
        return set(self.tables["sequences"]["sequence"])

    def measured(self, column: str, sequence: str) -> set[str]:
        """Return the methods or the encoders that have rows for a sequence."""
        tables = (self.tables[name] for name in EXPERIMENTS if name in self.tables)
        rows = (table[table["sequence"] == sequence] for table in tables if column in table)
        return {name for table in rows for name in table[column]}

    def has_fingerprint(self, method: str, sequence: str) -> bool:
        recorded = self.manifest["fingerprints"].get("fruc", {}).get(sequence, {})
        return bool(recorded.get("methods", {}).get(method))

    def frame_facts(self, sequence: str) -> pd.Series:
        return self.tables["sequences"].set_index("sequence").loc[sequence, _SAME_FRAMES]

    def last_key_frames(self, sequence: str) -> set[int]:
        """Return the last key frame of each experiment."""
        last_frames = set()
        for name in self.tables.keys() & {"coding_frames", "fruc_frames"}:
            rows = self.tables[name][self.tables[name]["sequence"] == sequence]
            if len(rows):
                ahead = rows["factor"] - rows["position"] if "factor" in rows else 0
                last_frames.add(int((rows["frame"] + ahead).max()))
        return last_frames

    def manifest_in(self, out: Path, others: list["Part"]) -> Manifest:
        """Return its manifest for `out`, without definitions that only the others have rows for."""
        manifest = copy.deepcopy(self.manifest)
        for section in ("settings", "fingerprints"):
            for per_sequence in manifest[section].values():
                for sequence, entry in per_sequence.items():
                    for column in ("encoder", "method"):
                        theirs = set().union(*(o.measured(column, sequence) for o in others))
                        _remove(entry, f"{column}s", theirs - self.measured(column, sequence))
        for name, path in manifest["paths"].items():
            manifest["paths"][name] = relative_path(self.folder / path, out)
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


def check_alike(parts: list[Part], manifests: list[Manifest]) -> None:
    """Refuse folders whose sequences, settings or definitions of one name are not the same."""
    problems = []
    for (first, ours), (second, theirs) in combinations(zip(parts, manifests, strict=True), 2):
        found = differences(ours, theirs) or list(_unlike_frames(first, second))
        problems += [f"{first.folder} and {second.folder}: {problem}" for problem in found]
    if problems:
        raise InputError(
            f"Rows of unlike frames or settings cannot be joined.{bullets(problems)}\n"
            "Run them alike, or give the videos, the variants or the methods different names."
        )


def _unlike_frames(first: Part, second: Part) -> Iterator[str]:
    for name in sorted(first.sequences & second.sequences):
        ours, theirs = (part.frame_facts(name).astype(float) for part in (first, second))
        is_same = np.isclose(ours, theirs, rtol=TOLERANCE, atol=0) | ours.isna() | theirs.isna()
        unlike = ours.index[~is_same]
        if len(unlike):
            yield f"'{name}' differs in {', '.join(unlike)}"


def note_doubts(parts: list[Part], manifest: Manifest, notify: Notify) -> None:
    """Tell the user, and the merged manifest, what the folders do not let us check."""
    for first, second in combinations(parts, 2):
        for name in sorted(first.sequences & second.sequences):
            for notice in _doubts(first, second, name):
                notices = manifest["notices"].setdefault("merge", {}).setdefault(name, [])
                if notice not in notices:
                    notices.append(notice)
                    notify(f"{name}: {notice}")


def _doubts(first: Part, second: Part, sequence: str) -> Iterator[str]:
    ends = [part.last_key_frames(sequence) for part in (first, second)]
    has_one_phase = any(
        by_sequence.get(sequence, {}).get("phases") == 1
        for by_sequence in first.manifest["settings"].values()
    )
    if has_one_phase and all(ends) and ends[0] != ends[1]:
        yield "The merged runs had one phase and other distances, and so end on different frames."
    for name in sorted(first.measured("method", sequence) & second.measured("method", sequence)):
        is_known = all(part.has_fingerprint(name, sequence) for part in (first, second))
        if not is_known and name not in METHODS:
            yield (
                f"A folder holds no fingerprint of the method {name}, so it may be two methods of "
                "one name. Check that both runs had the same code."
            )


def bullets(problems: list[str]) -> str:
    """Put each of the first problems on a line of its own, and count the rest."""
    lines = problems[:_MOST_NAMED]
    if len(problems) > _MOST_NAMED:
        lines.append(f"and {len(problems) - _MOST_NAMED} more")
    return "".join(f"\n  {line}" for line in lines)
