"""The failures of joined folders, without those that another of the folders has made good."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from mcfruc.results.manifest import Manifest

_TOLERANCE = 1e-5
"""A rate may differ by this share, since a spreadsheet rounds it."""

Tables = Mapping[str, pd.DataFrame]


def remaining_failures(manifests: Sequence[Manifest], tables: Tables) -> Manifest:
    """Return the sections `refused`, `failed` and `missing` for the joined tables."""
    sections: Manifest = {"refused": [], "failed": [], "missing": []}
    for manifest in manifests:
        others = [other for other in manifests if other is not manifest]
        remaining = {
            "refused": [text for text in manifest["refused"] if not _has_file(text, others)],
            "failed": list(_unrepaired(manifest, others, tables)),
            "missing": [entry for entry in manifest["missing"] if not _has_row(entry, tables)],
        }
        for name, entries in remaining.items():
            sections[name] += [entry for entry in entries if entry not in sections[name]]
    return sections


def _has_file(refusal: str, others: Sequence[Manifest]) -> bool:
    """Tell whether another folder has measured a file of the name that a refusal starts with."""
    file = PurePath(refusal.partition(": ")[0]).name
    return any(
        facts.get("file") == file and not any(file in text for text in other["refused"])
        for other in others
        for facts in other["sequences"].values()
    )


def _unrepaired(manifest: Manifest, others: Sequence[Manifest], tables: Tables) -> Iterator[str]:
    for failure in manifest["failed"]:
        lost = [
            entry
            for entry in manifest["missing"]
            if any(failure.startswith(f"{task}: ") for task in entry["tasks"])
        ]
        if lost:
            is_repaired = all(_has_row(entry, tables) for entry in lost)
        else:
            is_repaired = any(_is_run_again(failure, manifest, other) for other in others)
        if not is_repaired:
            yield failure


def _has_row(entry: Mapping[str, Any], tables: Tables) -> bool:
    if entry["table"] not in tables:
        return False
    rows = tables[entry["table"]]
    for column, value in entry["row"].items():
        if value is None:
            rows = rows[rows[column].isna()]
        elif isinstance(value, str):
            rows = rows[rows[column] == value]
        else:
            rows = rows[np.isclose(rows[column].to_numpy(float), value, rtol=_TOLERANCE, atol=0)]
    return not rows.empty


def _is_run_again(failure: str, manifest: Manifest, other: Manifest) -> bool:
    """Judge a failure whose rows are not recorded, as in a folder of an earlier release.

    It is repaired if the other folder has run its cell, for the same series, without a failure.
    """
    for name in other["sequences"]:
        starts = f"{name}: ", f"{name} ("
        if not failure.startswith(starts) or any(t.startswith(starts) for t in other["failed"]):
            continue
        cells = [
            command["cell"]
            for per_sequence in other["commands"].values()
            for command in per_sequence.get(name, ())
        ]
        has_cell = any(failure.startswith(f"{name} ({cell}): ") for cell in cells)
        lists = ("estimators", "methods") if has_cell else None
        if all(
            _covers(other["settings"].get(experiment, {}).get(name, {}), per_sequence[name], lists)
            for experiment, per_sequence in manifest["settings"].items()
            if name in per_sequence
        ):
            return True
    return False


def _covers(
    theirs: Mapping[str, Any], ours: Mapping[str, Any], lists: Sequence[str] | None
) -> bool:
    """Tell whether their settings have every item that ours have.

    Only the options in `lists` are compared. If that is None, all that hold several items are.
    """
    if not theirs:
        return False
    for option, items in ours.items():
        if option == "only" or not isinstance(items, list | dict):
            continue
        is_compared = lists is None or option in lists
        if is_compared and not set(items) <= set(theirs.get(option, ())):
            return False
    return True
