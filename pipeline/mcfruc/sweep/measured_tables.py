"""Writing the measured tables: the sequences, their innovation, and both experiments."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from mcfruc.common.files import digest
from mcfruc.common.version import WHOLE_PACKAGE, source_checksum
from mcfruc.measure.meter import Columns, FrameStats, PooledStats
from mcfruc.results.schema import EXPERIMENTS
from mcfruc.results.tables import append_rows, csv_rows, write_table
from mcfruc.sweep.kept_streams import keep_streams
from mcfruc.sweep.measured_rows import MeasuredRow
from mcfruc.sweep.plan import Plan
from mcfruc.sweep.store import ResultStore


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
            "cleanup": plan.source.cleanup_line,
        }
        for plan in plans
    ]
    write_table(folder, "sequences", pd.DataFrame(rows))


def write_innovation(folder: Path, plan: Plan, store: ResultStore) -> None:
    """Add a sequence's curve for σq² and σw² to its tables, unless measuring it has failed."""
    assert plan.innovation
    cell, measurement = plan.innovation
    entry = store.entry_unless_failed(cell.stats_key(measurement))
    if entry is None:
        return
    in_file = np.array(plan.source.survey.frames)
    tables = measurement.tables(plan.clip, FrameStats.from_json(entry), in_file)
    if not plan.source.has_frame_rate:
        tables["innovation"] = tables["innovation"].drop(columns="distance_s")
    for name, table in tables.items():
        append_rows(folder, {name: csv_rows(name, table.assign(sequence=plan.source.name))})


def write_measurements(
    folder: Path, results: list[MeasuredRow], store: ResultStore, streams: bool = False
) -> None:
    """Add the rows of one sequence to the measured tables. With `streams`, keep those too."""
    stream_names = [keep_streams(folder, result, store) if streams else "" for result in results]
    # Without this cache, a run that adds a sequence to a study would format all the others again.
    # The benchmark's case `added` would take about 30% longer.
    key = digest(
        [(result.key_columns, result.rate, result.stats_keys) for result in results],
        results[0].plan.source.survey.frames,
        stream_names,
        [source_checksum(WHOLE_PACKAGE), np.__version__, pd.__version__],
    )
    lines = store.cache.get(key)
    if lines is None:
        lines = _format_rows(results, stream_names, store)
        store.cache.put(key, lines)
    append_rows(folder, lines)


def _format_rows(
    results: list[MeasuredRow], stream_names: list[str], store: ResultStore
) -> dict[str, str]:
    """Pool each row's frames, and return the lines of CSV for each table."""
    parts: dict[str, list[Columns]] = defaultdict(list)
    for result, stream_name in zip(results, stream_names, strict=True):
        spec = result.row.spec
        stats = result.pooled_stats(store)
        tables = EXPERIMENTS[spec.experiment].tables
        pooled_table, frames_table = tables[:2]
        for table in tables:
            columns = {**result.key_columns, **spec.columns(table, result.plan.clip, stats)}
            if table == pooled_table:
                columns |= _encode_columns(result, stats) | {"stream": stream_name}
            elif table == frames_table:
                in_file = np.array(result.plan.source.survey.frames)
                columns["frame"] = in_file[np.asarray(stats.frames["frame"], int)]
            parts[table].append(columns)
    return {table: csv_rows(table, _stack_columns(columns)) for table, columns in parts.items()}


def _encode_columns(result: MeasuredRow, stats: PooledStats) -> dict[str, float | None]:
    """Return the columns that describe a row's encodes, in either experiment."""
    mean_psnr = stats.coded_mean("psnr")
    return {
        "frames": len(stats.frames["frame"]),
        "phases": len(result.row.cells),
        "coded_mse": stats.coded_mean("mse"),
        "coded_psnr_db": mean_psnr if np.isfinite(mean_psnr) else None,
        "coarsest_share": stats.coded_mean("coarsest"),
        **result.rate,
    }


def _stack_columns(parts: list[Columns]) -> pd.DataFrame:
    """Make one table of many small ones, in which a single value stands for a whole column."""
    lengths = [max(map(np.size, part.values())) for part in parts]

    def column(name: str) -> Iterator[np.ndarray]:
        for part, length in zip(parts, lengths, strict=True):
            yield np.full(length, np.nan if part.get(name) is None else part[name])

    names = dict.fromkeys(name for part in parts for name in part)
    return pd.DataFrame({name: np.concatenate(list(column(name))) for name in names})
