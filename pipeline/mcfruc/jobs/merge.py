"""Joining results folders into one, which is then fitted and reported like any other."""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcfruc.common import values
from mcfruc.common.errors import InputError, Notify, Progress, ignore, log_notice
from mcfruc.common.parallel import ProcessPool
from mcfruc.fit.stage import write_fits
from mcfruc.jobs.merge_parts import (
    TOLERANCE,
    Part,
    bullets,
    check_alike,
    name_each_method_once,
    note_doubts,
)
from mcfruc.jobs.run import RunResult
from mcfruc.report.page import write_plots_and_page
from mcfruc.results.failures import remaining_failures
from mcfruc.results.folder import check_ownership, notify_replaced_sequences, staged
from mcfruc.results.manifest import merge_manifests, write_manifest
from mcfruc.results.rates import requested_rates
from mcfruc.results.schema import (
    ACF_MODELS,
    EXPERIMENTS,
    INNOVATION_TABLES,
    NAME_ORDER,
    PICTURES,
    ROW_NUMBERS,
    SERIES,
    TEXT_COLUMNS,
)
from mcfruc.results.tables import sort_rows, write_table

_NEARLY_ZERO = 1e-9
"""Values that differ by less are equal, since no share of 0 allows for rounding."""


def merge_results(
    folders: Iterable[str | os.PathLike[str]],
    out: str | os.PathLike[str],
    *,
    jobs: int | None = None,
    notify: Notify = log_notice,
    progress: Progress = ignore,
) -> RunResult:
    """Join results folders from other days or machines, then fit and report.

    This is what `mcfruc merge` does. It needs no video, and changes no folder but `out`.

    Args:
        folders: Two or more results folders, or their `RunResult`s.
        out: The folder to write. It may be one of `folders`.
        jobs: The number of cores to use. The default is all.
        notify: A function that receives each notice.
        progress: A function that receives a stage's name and the share of it that is done.

    Returns:
        The joined folder, with what was refused or had failed in a part and is still missing.

    Raises:
        InputError: A folder is damaged, sequences of one name have different frames, settings
            or methods, or the same row has different values. The message names them.

    Example:
        >>> import mcfruc
        >>> small = {"only": "fruc", "factors": 2}
        >>> parts = [mcfruc.run_experiment("clip.y4m", f"qp{q}", qp=q, **small) for q in (25, 35)]
        >>> mcfruc.merge_results(parts, "both").tables["fruc"]["qp"].tolist()
        [25.0, 35.0, nan]
    """
    cores = values.cores(jobs)
    listed = [folders] if isinstance(folders, str | os.PathLike) else folders
    parts = [Part(Path(folder)) for folder in listed]
    out = Path(out)
    if len(parts) < 2:
        raise InputError("Name at least two results folders to merge.")
    manifests = [part.manifest_in(out, parts) for part in parts]
    check_alike(parts, manifests)
    manifest = merge_manifests(manifests, notify)
    name_each_method_once(manifest)
    note_doubts(parts, manifest, notify)
    tables = _join_tables(parts)
    manifest |= remaining_failures([part.manifest for part in parts], tables)
    check_ownership(out)
    with staged(out) as staging, ProcessPool(cores, (__name__,)) as pool:
        notify_replaced_sequences(out, manifest, notify)
        write_manifest(staging.path, manifest)
        for name, table in tables.items():
            write_table(staging.path, name, table)
        _copy_streams_and_pictures(parts, tables, staging.path, notify)
        write_fits(staging.path, staging.path, manifest, pool, None, notify, progress)
        write_plots_and_page(staging.path, staging, pool, None, progress)
        staging.replace_results(notify=notify)
    return RunResult(out, tuple(manifest["refused"]), tuple(manifest["failed"]))


def _join_tables(parts: list[Part]) -> dict[str, pd.DataFrame]:
    sequences = pd.concat(part.tables["sequences"] for part in parts)
    joined = {"sequences": sequences.groupby("sequence", sort=False, as_index=False).first()}
    for name in chain.from_iterable(kind.tables for kind in EXPERIMENTS.values()):
        owners = [part for part in parts if name in part.tables]
        if not owners:
            continue
        tables = [part.tables[name].assign(folder=str(part.folder)) for part in owners]
        rows = pd.concat(tables, ignore_index=True)
        rows = rows.drop(columns=list(ACF_MODELS), errors="ignore")  # The fits fill these anew.
        rows = _without_repeats(name, rows)
        joined[name] = sort_rows(
            rows, sequence=sequences["sequence"], method=rows.get("method", ())
        )
    for name in EXPERIMENTS.keys() & joined.keys():
        _check_units(joined[name])
    return joined | _join_innovation(parts)


def _join_innovation(parts: list[Part]) -> dict[str, pd.DataFrame]:
    """Take each sequence's curve whole from one folder, since its pixels depend on its length."""
    chosen: dict[str, tuple[int, Part]] = {}
    for part in parts:
        if "innovation" not in part.tables:
            continue
        lengths = part.tables["innovation"].groupby("sequence", sort=False).size()
        for sequence, length in lengths.items():
            if sequence not in chosen or length > chosen[sequence][0]:
                chosen[sequence] = length, part
    joined = {}
    for name in INNOVATION_TABLES:
        pieces = [
            part.tables[name][part.tables[name]["sequence"] == sequence]
            for sequence, (_, part) in chosen.items()
            if name in part.tables
        ]
        if pieces:
            joined[name] = pd.concat(pieces)
    return joined


def _without_repeats(name: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Keep one of the rows that several folders have. Refuse those whose values differ."""
    keys = [column for column in ("sequence", *NAME_ORDER, *ROW_NUMBERS) if column in rows]
    rounded = rows[keys].assign(target_bpp=rows["target_bpp"].map("{:.6g}".format))
    same_row = rounded.groupby(keys, sort=False, dropna=False).ngroup()
    # One folder may have a value that the other lacks, such as a metric or a kept stream.
    first = rows.replace({"stream": {"": None}}).groupby(same_row).first()
    numbers = [c for c in rows if c not in TEXT_COLUMNS and c != "folder"]
    ours = rows[numbers].to_numpy(float)
    theirs = first.loc[same_row, numbers].to_numpy(float)
    differs = ~np.isclose(ours, theirs, rtol=TOLERANCE, atol=_NEARLY_ZERO) & ~np.isnan(ours)
    problems = []
    for index in np.flatnonzero(differs.any(axis=1)):
        row = rows.iloc[index]
        at = differs[index].argmax()  # The first column that differs.
        label = ", ".join(_describe(key, row[key]) for key in keys if pd.notna(row[key]))
        problems.append(
            f"{label}: {numbers[at]} is {theirs[index, at]:.8g} in "
            f"{first['folder'][same_row[index]]}, and {ours[index, at]:.8g} in {row['folder']}"
        )
    if problems:
        raise InputError(
            f"{name}.csv: the same rows have different values.{bullets(problems)}\nDelete them "
            "from one folder, or run again with the same FFmpeg, methods and settings."
        )
    return first.fillna({"stream": ""})


def _describe(key: str, value: Any) -> str:
    return value if isinstance(value, str) else f"{key} {value:g}"


def _check_units(rows: pd.DataFrame) -> None:
    """Refuse a series whose rates were asked for in two units, which cannot be ordered."""
    is_in_unit = requested_rates(rows).is_in_unit
    has_unit = pd.DataFrame({unit.option: mask for unit, mask in is_in_unit.items()}, rows.index)
    units = has_unit.groupby([rows[column] for column in SERIES if column in rows]).any()
    problems = [
        f"{', '.join(series)} has {' and '.join(row.index[row])}"
        for series, row in units[units.sum(axis=1) > 1].iterrows()
    ]
    if problems:
        raise InputError(f"A series must have one unit of rate.{bullets(problems)}")


def _copy_streams_and_pictures(
    parts: list[Part], tables: Mapping[str, pd.DataFrame], target: Path, notify: Notify
) -> None:
    pictures = []
    shown = set()
    for part in parts:
        names = {f"streams/{path.name}" for path in part.folder.glob("streams/*")}
        for series, rows in _whole_series_pictures(part, tables):
            if series not in shown:
                shown.add(series)
                pictures.append(rows)
                names |= set(rows[list(PICTURES)].to_numpy().ravel())
        for path in (*part.folder.glob("streams/*"), *part.folder.glob("pictures/*")):
            name = f"{path.parent.name}/{path.name}"
            if name in names and path.is_file() and not (target / name).exists():
                (target / name).parent.mkdir(exist_ok=True)
                shutil.copyfile(path, target / name)
    if pictures:
        write_table(target, "pictures", pd.concat(pictures))
    had = [part.tables["pictures"][list(SERIES)] for part in parts if "pictures" in part.tables]
    lost = len(pd.concat(had).drop_duplicates()) - len(shown) if had else 0
    if lost:
        notify(
            f"The pictures of {lost} series are left out: their typical and worst frames were "
            "chosen among only some of the joined rows."
        )


def _whole_series_pictures(
    part: Part, joined: Mapping[str, pd.DataFrame]
) -> Iterator[tuple[tuple[str, ...], pd.DataFrame]]:
    """Yield a folder's pictures of each series of which it has all the rows."""
    if "pictures" not in part.tables:
        return
    for series, rows in part.tables["pictures"].groupby(list(SERIES), sort=False):
        keys = dict(zip(SERIES, series, strict=True))
        if _count_rows(part.tables, keys) == _count_rows(joined, keys):
            yield series, rows


def _count_rows(tables: Mapping[str, pd.DataFrame], series: Mapping[str, Any]) -> int:
    """Count the rows of one series in its experiment's table."""
    if series["experiment"] not in tables:
        return 0
    return len(tables[series["experiment"]].merge(pd.DataFrame([series])))
