"""Joining results folders into one, which is then fitted and reported like any other."""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcfruc.common import values
from mcfruc.common.errors import InputError, Notify, Progress, ignore
from mcfruc.common.parallel import ProcessPool
from mcfruc.fit.series import read_series
from mcfruc.fit.stage import write_fits
from mcfruc.jobs.run import RunResult
from mcfruc.motion.full_settings import FULL
from mcfruc.report.page import write_plots_and_page
from mcfruc.results.folder import check_ownership, notify_replaced_sequences, staged
from mcfruc.results.manifest import Manifest, merge_manifests, read_manifest, write_manifest
from mcfruc.results.schema import (
    ACF_MODELS,
    EXPERIMENTS,
    NAME_ORDER,
    PICTURES,
    ROW_NUMBERS,
    SERIES,
    TEXT_COLUMNS,
)
from mcfruc.results.tables import read_table, sort_rows, write_table

_TABLES = tuple(name for kind in EXPERIMENTS.values() for name in kind.tables)
_SAME_FRAMES = ("width", "height", "fps", "start", "frames", "depth", "luma_variance")
_SAME_SETTINGS = {"border": 0, "keep_cuts": False}
"""The settings that change what a row means, with their values where a manifest has none."""
_TOLERANCE = 1e-6
"""Values may differ by this share, since a spreadsheet rounds them."""
_MOST_NAMED = 8


@dataclass(frozen=True)
class _Part:
    """One of the folders to be joined."""

    folder: Path

    @cached_property
    def manifest(self) -> Manifest:
        return read_manifest(self.folder)

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        list(read_series(self.folder, {}, frames=False))  # This refuses impossible rows.
        names = (
            n for n in ("sequences", *_TABLES, "pictures") if (self.folder / f"{n}.csv").exists()
        )
        return {name: read_table(self.folder, name) for name in names}

    def settings(self, sequence: str) -> list[Mapping[str, Any]]:
        """Return a sequence's settings in each experiment."""
        return [part[sequence] for part in self.manifest["settings"].values() if sequence in part]

    def identity(self, sequence: str) -> dict[str, Any]:
        """Return all that must agree for rows of a sequence to be comparable, as far as known."""
        row = self.tables["sequences"].set_index("sequence").loc[sequence]
        facts: dict[str, Any] = {name: row[name] for name in _SAME_FRAMES if pd.notna(row[name])}
        if stated := self.manifest["sequences"].get(sequence):
            facts |= {"luma": stated.get("luma_sha256"), "colour": stated.get("chroma_sha256", "")}
        for settings in self.settings(sequence):
            facts |= {name: settings.get(name, unset) for name, unset in _SAME_SETTINGS.items()}
            for option in ("estimators", "methods"):
                for spelling in settings.get(option, ()):
                    variant, _, definition = spelling.partition("=")
                    if definition.partition(":")[0] == FULL:
                        facts[f"the settings of {variant} in --{option}"] = definition
            encoders = settings.get("encoders")
            if isinstance(encoders, Mapping):
                facts |= {f"the encoder {name}": table for name, table in encoders.items()}
        return facts

    def scored_frames(self, sequence: str) -> tuple[set[str], set[int]]:
        """Return the settings of `phases`, and the last key frame of each experiment."""
        last_frames = set()
        for name in filter(self.tables.__contains__, ("coding_frames", "fruc_frames")):
            rows = self.tables[name][self.tables[name]["sequence"] == sequence]
            if len(rows):
                ahead = rows["factor"] - rows["position"] if "factor" in rows else 0
                last_frames.add(int((rows["frame"] + ahead).max()))
        return {str(settings.get("phases", 1)) for settings in self.settings(sequence)}, last_frames


def merge_results(
    folders: Iterable[str | os.PathLike[str]],
    out: str | os.PathLike[str],
    *,
    jobs: int | None = None,
    notify: Notify = ignore,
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
        The joined folder, with what was refused or had failed in any of its parts.

    Raises:
        InputError: A folder is damaged, sequences of one name have different frames or settings,
            or the same row has different values. The message names them.

    Example:
        >>> import mcfruc
        >>> small = {"only": "fruc", "factors": 2}
        >>> parts = [mcfruc.run_experiment("clip.y4m", f"qp{q}", qp=q, **small) for q in (25, 35)]
        >>> mcfruc.merge_results(parts, "both").tables["fruc"]["qp"].tolist()
        [25.0, 35.0, nan]
    """
    cores = values.cores(jobs)
    listed = [folders] if isinstance(folders, str | os.PathLike) else folders
    parts, out = [_Part(Path(folder)) for folder in listed], Path(out)
    if len(parts) < 2:
        raise InputError("Name at least two results folders to merge.")
    manifest = merge_manifests([part.manifest for part in parts], notify)
    _check_sequences(parts, manifest, notify)
    tables = _join_tables(parts)
    check_ownership(out)
    with staged(out) as staging, ProcessPool(cores, (__name__,)) as pool:
        notify_replaced_sequences(out, manifest, notify)
        write_manifest(staging.path, manifest)
        for name, table in tables.items():
            write_table(staging.path, name, table)
        _copy_streams_and_pictures(parts, tables, staging.path, notify)
        write_fits(staging.path, staging.path, manifest, pool, None, notify, progress)
        write_plots_and_page(staging.path, staging, pool, None, progress)
        staging.publish("", ("",), staging.outdated_tables(), notify)
    return RunResult(out, tuple(manifest["refused"]), tuple(manifest["failed"]))


def _check_sequences(parts: list[_Part], manifest: Manifest, notify: Notify) -> None:
    """Refuse sequences of one name that are not the same, and note if other frames are scored."""
    problems = []
    for first, second in combinations(parts, 2):
        names = (set(part.tables["sequences"]["sequence"]) for part in (first, second))
        for name in sorted(set.intersection(*names)):
            ours, theirs = first.identity(name), second.identity(name)
            where = f"{first.folder} and {second.folder}"
            if keys := [k for k in ours if k in theirs and not _is_same(ours[k], theirs[k])]:
                problems.append(f"'{name}' differs between {where} in {', '.join(keys)}")
            pairs = zip(first.scored_frames(name), second.scored_frames(name), strict=True)
            if not keys and any(all(pair) and pair[0] != pair[1] for pair in pairs):
                notice = (
                    "The merged runs scored different frames, since their distances or --phases "
                    "differ. Compare their rows with care."
                )
                notify(f"{name}: {notice}")
                manifest["notices"].setdefault("merge", {})[name] = [notice]
    if problems:
        raise InputError(
            f"Sequences of one name must have the same frames and settings.{_list(problems)}\n"
            "Run them alike, or give the videos or the variants different names."
        )


def _is_same(first: Any, second: Any) -> bool:
    if isinstance(first, float | np.floating):
        return bool(np.isclose(first, second, rtol=_TOLERANCE, atol=0))
    return bool(first == second)


def _list(problems: list[str]) -> str:
    more = [f"and {len(problems) - _MOST_NAMED} more"] * (len(problems) > _MOST_NAMED)
    return "".join(f"\n  {line}" for line in (*problems[:_MOST_NAMED], *more))


def _join_tables(parts: list[_Part]) -> dict[str, pd.DataFrame]:
    sequences = pd.concat(part.tables["sequences"] for part in parts)
    joined = {"sequences": sequences.groupby("sequence", sort=False, as_index=False).first()}
    for name in _TABLES:
        if tables := [
            p.tables[name].assign(folder=str(p.folder)) for p in parts if name in p.tables
        ]:
            rows = pd.concat(tables, ignore_index=True).drop(
                columns=list(ACF_MODELS), errors="ignore"
            )
            rows = _without_repeats(name, rows)
            joined[name] = sort_rows(
                rows, sequence=sequences["sequence"], method=rows.get("method", ())
            )
    for name in EXPERIMENTS.keys() & joined.keys():
        _check_units(joined[name])
    return joined


def _without_repeats(name: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Keep one of the rows that several folders have. Refuse those whose values differ."""
    keys = [column for column in ("sequence", *NAME_ORDER, *ROW_NUMBERS) if column in rows]
    rounded = rows[keys].assign(target_bpp=rows["target_bpp"].map("{:.6g}".format))
    same_row = rounded.groupby(keys, sort=False, dropna=False).ngroup()
    # One folder may have a value that the other lacks, such as a metric or a kept stream.
    first = rows.replace({"stream": {"": None}}).groupby(same_row).first()
    numbers = [c for c in rows if c not in TEXT_COLUMNS and c != "folder"]
    ours, theirs = rows[numbers].to_numpy(float), first.loc[same_row, numbers].to_numpy(float)
    differs = ~np.isclose(ours, theirs, rtol=_TOLERANCE, atol=1e-9) & ~np.isnan(ours)
    problems = []
    for index in np.flatnonzero(differs.any(axis=1)):
        row, at = rows.iloc[index], differs[index].argmax()
        label = ", ".join(_describe(key, row[key]) for key in keys if pd.notna(row[key]))
        problems.append(
            f"{label}: {numbers[at]} is {theirs[index, at]:.8g} in "
            f"{first['folder'][same_row[index]]}, and {ours[index, at]:.8g} in {row['folder']}"
        )
    if problems:
        raise InputError(
            f"{name}.csv: the same rows have different values.{_list(problems)}\nDelete them from "
            "one folder, or run again with the same FFmpeg, methods and settings."
        )
    return first.fillna({"stream": ""})


def _describe(key: str, value: Any) -> str:
    return value if isinstance(value, str) else f"{key} {value:g}"


def _check_units(rows: pd.DataFrame) -> None:
    """Refuse a series whose rates were asked for in two units, which cannot be ordered."""
    has_unit = rows[["target_bpp", "target_kbps", "qp", "crf"]].notna()
    has_unit["target_bpp"] &= ~has_unit["target_kbps"]
    units = has_unit.groupby([rows[column] for column in SERIES if column in rows]).any()
    if problems := [
        f"{', '.join(series)} has {' and '.join(row.index[row])}"
        for series, row in units[units.sum(axis=1) > 1].iterrows()
    ]:
        raise InputError(f"A series must have one unit of rate.{_list(problems)}")


def _copy_streams_and_pictures(
    parts: list[_Part], tables: Mapping[str, pd.DataFrame], target: Path, notify: Notify
) -> None:
    pictures, shown = [], set()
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
    if had and (lost := len(pd.concat(had).drop_duplicates()) - len(shown)):
        notify(
            f"The pictures of {lost} series are left out: their typical and worst frames were "
            "chosen among only some of the joined rows."
        )


def _whole_series_pictures(
    part: _Part, joined: Mapping[str, pd.DataFrame]
) -> Iterator[tuple[tuple[str, ...], pd.DataFrame]]:
    """Yield a folder's pictures of each series of which it has all the rows."""
    if "pictures" not in part.tables:
        return
    for series, rows in part.tables["pictures"].groupby(list(SERIES), sort=False):
        keys = dict(zip(SERIES, series, strict=True))
        counts = {
            len(table.merge(pd.DataFrame([keys]))) if table is not None else 0
            for table in (tables.get(keys["experiment"]) for tables in (part.tables, joined))
        }
        if len(counts) == 1:
            yield series, rows
