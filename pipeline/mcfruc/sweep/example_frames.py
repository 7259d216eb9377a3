"""The typical and the worst frame of each series, and writing their pictures."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from mcfruc.measure.meter import FrameStats
from mcfruc.measure.pictures import ERROR_SCALE, Pictures
from mcfruc.results.schema import series_stem
from mcfruc.results.tables import append_rows, csv_rows
from mcfruc.sweep.cells import Cell
from mcfruc.sweep.measured_rows import MeasuredRow
from mcfruc.sweep.plan import Plan
from mcfruc.sweep.store import ResultStore


@dataclass(frozen=True)
class ExampleFrame:
    """The typical or the worst frame of a series, of which pictures are made."""

    result: MeasuredRow
    frame: int
    """Its index in the clip."""
    error: float
    """The error that is modelled: a residual's variance, or an MSE."""
    kind: str = ""
    """It is `typical` or `worst` once the frame has been chosen."""

    @property
    def cell(self) -> Cell:
        """The cell of the phase that scores the frame."""
        # Coding scores a key frame, and FRUC a frame at some position after one.
        key_frame = self.frame - self.result.key_columns.get("position", 0)
        return next(cell for cell in self.result.row.cells if key_frame in cell.key_frames)

    @property
    def pictures(self) -> Pictures:
        return Pictures(self.result.row.spec, self.frame)

    @property
    def key(self) -> str:
        return self.cell.stats_key(self.pictures)


def example_frames(results: list[MeasuredRow], store: ResultStore) -> Iterator[ExampleFrame]:
    """Yield each series' median and worst frame over all distances and rates of one sequence."""
    candidates_by_series = defaultdict(list)
    for result in results:
        stats = result.pooled_stats(store)
        errors = result.row.spec.frame_errors(result.plan.clip, stats)
        for frame, error in zip(stats.frames["frame"].tolist(), errors.tolist(), strict=True):
            if np.isfinite(error):
                candidates_by_series[result.row.series].append(ExampleFrame(result, frame, error))
    for candidates in candidates_by_series.values():
        candidates.sort(key=lambda candidate: candidate.error)
        yield replace(candidates[len(candidates) // 2], kind="typical")
        yield replace(candidates[-1], kind="worst")


def picture_plan(examples: list[ExampleFrame]) -> Plan:
    """Plan the pictures of one sequence's example frames."""
    further = [(example.cell, example.pictures) for example in examples]
    return replace(examples[0].result.plan, innovation=None, rows=[], further=further)


def write_pictures(folder: Path, examples: list[ExampleFrame], store: ResultStore) -> None:
    """Write the pictures of one sequence's example frames, and add their rows to pictures.csv."""
    rows = []
    for example in examples:
        entry = store.entry_unless_failed(example.key)
        if entry is None:
            continue
        result = example.result
        row = {**result.key_columns, **result.rate, "experiment": result.row.spec.experiment}
        stem = f"pictures/{series_stem(row)}_{example.kind}"
        (folder / "pictures").mkdir(exist_ok=True)
        for name, data in FrameStats.from_json(entry).pngs.items():
            row[name] = f"{stem}_{name}.png"
            (folder / row[name]).write_bytes(data)
        row |= {
            "distance": example.cell.distance,
            "kind": example.kind,
            "error_scale": ERROR_SCALE,
            "frame": result.plan.source.survey.frames[example.frame],
            "value": example.error,
        }
        rows.append(row)
    append_rows(folder, {"pictures": csv_rows("pictures", pd.DataFrame(rows))})
