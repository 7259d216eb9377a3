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
            "failed": list(_unrepaired(manifest, tables)),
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


def _unrepaired(manifest: Manifest, tables: Tables) -> Iterator[str]:
    """Yield the failures that still cost a row. One whose rows are not recorded may always."""
    for failure in manifest["failed"]:
        lost = [
            entry
            for entry in manifest["missing"]
            if any(failure.startswith(f"{task}: ") for task in entry["tasks"])
        ]
        if not lost or not all(_has_row(entry, tables) for entry in lost):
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
