"""Writing what was measured: the tables, the kept streams and the pictures."""

import os
import shutil
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcfruc.common.parallel import ProcessPool
from mcfruc.measure.meter import Columns, PooledStats
from mcfruc.measure.pictures import ERROR_SCALE, Pictures, png_files
from mcfruc.results.cache import Job, cached_map
from mcfruc.results.schema import EXPERIMENTS, file_stem, series_stem
from mcfruc.results.tables import append_rows, csv_rows, write_table
from mcfruc.sweep.cells import Cell, stream_obstacle
from mcfruc.sweep.encoder_notices import encoder_notices
from mcfruc.sweep.plan import Plan, PlannedRow
from mcfruc.sweep.store import ResultStore

_RATE_TOLERANCE = 0.25


@dataclass(frozen=True)
class MeasuredRow:
    """A planned row whose measurements are all in the cache."""

    plan: Plan
    row: PlannedRow
    stream_bytes: int
    """The size of the streams of all its phases. It is 0 for the uncompressed source."""
    encoder_step: float | None
    """The step of the encoder's search, if the row uses its vectors and its stream states that."""

    @property
    def stats_keys(self) -> list[list[str]]:
        """The cache keys of its statistics, indexed [phase][measurement]."""
        measurements = self.row.spec.measurements
        return [
            [cell.stats_key(measurement) for measurement in measurements] for cell in self.row.cells
        ]

    def pooled_stats(self, store: ResultStore) -> PooledStats:
        return PooledStats.of([list(map(store.entry, phase)) for phase in self.stats_keys])

    @property
    def key_columns(self) -> dict[str, Any]:
        columns = {
            "sequence": self.plan.source.name,
            **self.row.key_columns,
            "distance_s": float(self.row.cells[0].distance / self.plan.clip.fps),
        }
        if self.encoder_step:
            columns["search_step"] = self.encoder_step
        return columns

    @property
    def rate(self) -> dict[str, float | None]:
        if not self.stream_bytes:
            return {}
        clip, cells = self.plan.clip, self.row.cells
        frames = sum(cell.encoding.frames for cell in cells)
        bpp = 8 * self.stream_bytes / (frames * clip.width * clip.height)
        kbps = cells[0].encoding.kbps(bpp)
        return {"bpp": bpp, "kbps": kbps, "target_kbps": self.row.target_kbps}


def _measured_row(plan: Plan, row: PlannedRow, store: ResultStore) -> MeasuredRow | None:
    """Look a row up. Return None if a phase is skipped with a notice, or has failed."""
    find = store.entry_unless_failed
    streams = {cell: find(cell.stream_key) for cell in row.cells if cell.rate}
    for cell, stream in streams.items():
        if stream and "refused" in stream:
            plan.notice(f"The cell ({cell}) is skipped as too low a rate: {stream['refused']}.")
            return None
        if obstacle := stream_obstacle(stream or {}, row.structure, row.spec.needs_vectors):
            skipped = row.spec.measurements[0].label if row.spec.needs_vectors else row.structure
            plan.notice(f"{skipped} is skipped for {row.encoder.name} where {obstacle}.")
            return None
    entries = [stream for stream in streams.values() if stream]
    encoder_step = entries[0].get("search_step") if entries and row.spec.needs_vectors else None
    result = MeasuredRow(plan, row, sum(entry["bytes"] for entry in entries), encoder_step)
    keys = (key for phase in result.stats_keys for key in phase)
    is_whole = all(streams.values()) and all(store.has(key) or find(key) for key in keys)
    return result if is_whole else None


def collect_rows(plan: Plan, store: ResultStore) -> list[MeasuredRow]:
    """Return the rows that have all their phases. Refused and missed rates become notices.

    Raises McfrucError if a row is neither measured, nor skipped, nor failed.
    """
    results = [result for row in plan.rows if (result := _measured_row(plan, row, store))]
    results = _without_empty_series(plan, results)
    for notice in encoder_notices(plan, store):
        plan.notice(notice)
    misses = {
        result.row.cells: (result.rate["bpp"] or 0) / result.row.target_bpp - 1
        for result in results
        if result.row.target_bpp
    }
    if far := [miss for miss in misses.values() if abs(miss) > _RATE_TOLERANCE]:
        plan.notice(
            f"{len(far)} of {len(misses)} encodes missed their target rate by more than "
            f"{_RATE_TOLERANCE:.0%} (at worst {max(far, key=abs):+.1%}). Fits and plots use the "
            "achieved rate."
        )
    return results


def _without_empty_series(plan: Plan, results: list[MeasuredRow]) -> list[MeasuredRow]:
    """Leave out a series of a user's encoder if only its uncompressed rows were measured."""
    coded = {result.row.series for result in results if result.stream_bytes}
    return [
        result
        for result in results
        if result.row.series in coded
        or result.row.encoder.is_built_in
        or not plan.source.settings.rate_unit
    ]


def write_measurements(
    folder: Path, results: list[MeasuredRow], store: ResultStore, streams: bool = False
) -> None:
    """Add the rows of one sequence to the measured tables."""
    kept: dict[Cell, str] = {}
    for result in results if streams else ():
        for cell in result.row.cells:
            if cell not in kept:
                kept[cell] = _keep_stream(folder, result.plan, cell, store)
    names = [kept.get(result.row.cells[0], "") for result in results]
    start = results[0].plan.source.settings.start
    inputs = (
        "measured",
        start,
        names,
        [(result.key_columns, result.rate, result.stats_keys) for result in results],
    )
    job = Job(inputs, [partial(_format_rows, results, names, store)])
    ((lines,),) = cached_map([job], store.cache, ProcessPool(1))
    append_rows(folder, lines)


def _format_rows(
    results: list[MeasuredRow], streams: list[str], store: ResultStore
) -> dict[str, str]:
    """Pool each row's frames, and return the lines of CSV for each table."""
    parts: dict[str, list[Columns]] = defaultdict(list)
    for result, stream in zip(results, streams, strict=True):
        spec, stats = result.row.spec, result.pooled_stats(store)
        pooled, per_frame, *_ = tables = EXPERIMENTS[spec.experiment].tables
        frames, mean_psnr = stats.frames["frame"], stats.coded_mean("psnr")
        further: dict[str, dict[str, Any]] = {
            pooled: {"frames": len(frames), "phases": len(result.row.cells), "stream": stream}
            | {"coded_mse": stats.coded_mean("mse"), **result.rate}
            | {"coded_psnr_db": mean_psnr if np.isfinite(mean_psnr) else None},
            per_frame: {"frame": frames + result.plan.source.settings.start},
        }
        for table in tables:
            columns = spec.columns(table, result.plan.clip, stats)
            parts[table].append({**result.key_columns, **columns, **further.get(table, {})})
    return {table: csv_rows(table, _stack_columns(columns)) for table, columns in parts.items()}


def _stack_columns(parts: list[Columns]) -> pd.DataFrame:
    """Make one table of many small ones, in which a single value stands for a whole column."""
    lengths = [max(map(np.size, part.values())) for part in parts]

    def column(name: str) -> Iterator[np.ndarray]:
        for part, length in zip(parts, lengths, strict=True):
            yield np.full(length, np.nan if part.get(name) is None else part[name])

    names = dict.fromkeys(name for part in parts for name in part)
    return pd.DataFrame({name: np.concatenate(list(column(name))) for name in names})


def write_sequences(folder: Path, plans: list[Plan]) -> None:
    rows = [
        {
            **vars(plan.source.statistics),
            "sequence": plan.source.name,
            "fps": float(plan.clip.fps),
            "depth": plan.clip.depth,
            "start": plan.source.settings.start,
            "fps_origin": plan.source.video.origins["fps"],
            "cuts": len(plan.source.statistics.cuts),
            "repeats": len(plan.source.statistics.repeats),
        }
        for plan in plans
    ]
    write_table(folder, "sequences", pd.DataFrame(rows))


def _keep_stream(folder: Path, plan: Plan, cell: Cell, store: ResultStore) -> str:
    if cell.rate is None:
        return ""
    encoder, unit = cell.encode_job.encoder, cell.rate.unit
    names = [plan.source.name]
    if not encoder.is_built_in:
        names.append(encoder.name)
    rate = f"{cell.rate.kbps}kbps" if unit == "kbps" else f"{unit}{getattr(cell.rate, unit):g}"
    phase = f"_phase{cell.phase}" if cell.phase else ""
    place = f"{cell.structure}{cell.distance}_{rate}{phase}"
    name = f"streams/{'@'.join(map(file_stem, names))}_{place}{encoder.ending}"
    if (stream := store.file_unless_failed(cell.stream_key)) is None:
        return ""
    if not (folder / name).exists():  # It may have been carried over.
        link_or_copy(stream, folder / name)
    return name


def link_or_copy(source: Path, target: Path) -> None:
    target.parent.mkdir(exist_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


@dataclass(frozen=True)
class ExampleFrame:
    """The typical or the worst frame of a series, of which pictures are made."""

    result: MeasuredRow
    kind: str
    frame: int
    value: float

    @property
    def cell(self) -> Cell:
        """The cell of the phase that scores the frame."""
        offset = self.result.key_columns.get("position", 0)
        return next(
            cell for cell in self.result.row.cells if self.frame - offset in cell.key_frames
        )

    @property
    def pictures(self) -> Pictures:
        return Pictures(self.result.row.spec, self.frame)

    @property
    def key(self) -> str:
        return self.cell.stats_key(self.pictures)


def example_frames(results: list[MeasuredRow], store: ResultStore) -> Iterator[ExampleFrame]:
    """Yield each series' median and worst frame over all distances and rates of one sequence."""
    frames = defaultdict(list)
    for result in results:
        row, stats = result.row, result.pooled_stats(store)
        errors = row.spec.frame_errors(result.plan.clip, stats)
        for frame, error in zip(stats.frames["frame"].tolist(), errors.tolist(), strict=True):
            if np.isfinite(error):
                frames[row.series].append((result, frame, error))
    for scored in frames.values():
        scored.sort(key=lambda item: item[2])
        for kind, (result, frame, error) in (
            ("typical", scored[len(scored) // 2]),
            ("worst", scored[-1]),
        ):
            yield ExampleFrame(result, kind, frame, error)


def picture_plan(examples: list[ExampleFrame]) -> Plan:
    """Plan the pictures of one sequence's example frames."""
    further = [(example.cell, example.pictures) for example in examples]
    return replace(examples[0].result.plan, rows=[], further=further)


def write_pictures(folder: Path, examples: list[ExampleFrame], store: ResultStore) -> None:
    rows = []
    for example in examples:
        if (stats := store.entry_unless_failed(example.key)) is None:
            continue
        result = example.result
        row = {**result.key_columns, **result.rate, "experiment": result.row.spec.experiment}
        stem = f"pictures/{series_stem(row)}_{example.kind}"
        (folder / "pictures").mkdir(exist_ok=True)
        for name, data in png_files(stats).items():
            row[name] = f"{stem}_{name}.png"
            (folder / row[name]).write_bytes(data)
        frame = example.frame + result.plan.source.settings.start
        row |= {"distance": example.cell.distance, "kind": example.kind, "error_scale": ERROR_SCALE}
        rows.append(row | {"frame": frame, "value": example.value})
    append_rows(folder, {"pictures": csv_rows("pictures", pd.DataFrame(rows))})
