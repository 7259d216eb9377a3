"""Choosing the frames that get pictures, and writing pictures/ with its table."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from mcfruc.measure.pictures import ERROR_SCALE, Pictures, png_files
from mcfruc.results.names import series_stem
from mcfruc.results.tables import append_rows, csv_rows
from mcfruc.sweep.cells import Cell
from mcfruc.sweep.plan import Plan
from mcfruc.sweep.store import ResultStore
from mcfruc.sweep.tabulate import Result


@dataclass(frozen=True)
class Pick:
    result: Result
    kind: str
    frame: int
    value: float

    @property
    def cell(self) -> Cell:
        """The phase that scores the frame."""
        offset = self.result.keys.get("position", 0)
        return next(cell for cell in self.result.row.cells if self.frame - offset in cell.keys)

    @property
    def pictures(self) -> Pictures:
        return Pictures(self.result.row.subject, self.frame)

    @property
    def key(self) -> str:
        return self.cell.reading_key(self.pictures)


def pick_frames(results: list[Result], store: ResultStore) -> Iterator[Pick]:
    """Each series' median and worst frame, over all its distances and rates, for one sequence."""
    frames = defaultdict(list)
    for result in results:
        row, sums = result.row, result.sums(store)
        errors = row.subject.frame_errors(result.plan.clip, sums)
        for frame, error in zip(sums.frames["frame"].tolist(), errors.tolist(), strict=True):
            if np.isfinite(error):
                frames[row.subject, row.structure, row.encoder.name].append((result, frame, error))
    for own in frames.values():
        own.sort(key=lambda item: item[2])
        for kind, (result, frame, error) in (("typical", own[len(own) // 2]), ("worst", own[-1])):
            yield Pick(result, kind, frame, error)


def picture_plan(picks: list[Pick]) -> Plan:
    """For the picks of one sequence."""
    further = [(pick.cell, pick.pictures) for pick in picks]
    return replace(picks[0].result.plan, rows=[], further=further)


def write_pictures(folder: Path, picks: list[Pick], store: ResultStore) -> None:
    rows = []
    for pick in picks:
        if (reading := store.entry_unless_failed(pick.key)) is None:
            continue
        result = pick.result
        row = {**result.keys, **result.rate, "experiment": result.row.subject.experiment}
        stem = f"pictures/{series_stem(row)}_{pick.kind}"
        (folder / "pictures").mkdir(exist_ok=True)
        for name, data in png_files(reading).items():
            row[name] = f"{stem}_{name}.png"
            (folder / row[name]).write_bytes(data)
        frame = pick.frame + result.plan.source.settings.start
        row |= {"distance": pick.cell.distance, "kind": pick.kind, "error_scale": ERROR_SCALE}
        rows.append(row | {"frame": frame, "value": pick.value})
    append_rows(folder, {"pictures": csv_rows("pictures", pd.DataFrame(rows))})
