"""The tables that figures and the page are made from."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mcfruc.common.errors import InputError
from mcfruc.common.parallel import ProcessPool, available_cores
from mcfruc.fit.series import Series, read_series, read_with_common_names
from mcfruc.fit.stage import write_fits
from mcfruc.results.main_series import Keys, main_series
from mcfruc.results.manifest import Manifest, needs_migration, read_manifest
from mcfruc.results.rates import cell_rates
from mcfruc.results.rows import ClaimRow
from mcfruc.results.schema import (
    BEST_FIT,
    CODING_KEYS,
    COLUMNS,
    EXPERIMENTS,
    PAPER_MODEL,
    SERIES,
    UNDECIDED,
    series_label,
)
from mcfruc.results.summary import intra_ranges
from mcfruc.results.tables import (
    ROUNDING,
    SeriesRows,
    copy_measurements,
    has_table,
    read_table,
    read_tables,
    rows_by_series,
    sort_as_run,
    table_path,
)

_REQUIRED_TABLES = (
    "sequences",
    "points",
    "fits",
    "fit_quality",
    "claims",
    "parameters",
    "formula_range",
)
_OPTIONAL_TABLES = (
    *EXPERIMENTS,
    "innovation",
    "coding_acf",
    "acf_quality",
    "error_budget",
    "checks",
    "bd_rate",
    "pictures",
)
_FRAME_COLUMNS = (*SERIES, "distance", "target_bpp", "qp", "crf", "frame", "value")


def kind_label(keys: Keys) -> str:
    """Name a series without its sequence, as in `coding drop/x264`."""
    return series_label(*(keys[column] for column in SERIES[1:]))


class Breaks(NamedTuple):
    """Where a sequence is no steady scene."""

    cuts: Sequence[int] = ()
    left_out: Sequence[tuple[int, int, str]] = ()
    """The first and the last frame of each stretch, and its kind."""


@dataclass(frozen=True)
class Tables:
    """The tables of a results folder, or a part of them, with ways to select their rows."""

    tables: dict[str, pd.DataFrame]
    """The tables by name. `frames` joins the per-frame tables of both experiments."""
    breaks: dict[str, Breaks]
    _rows: dict[str, SeriesRows] = field(default_factory=dict, init=False, repr=False)

    def of(self, name: str, **keys: object) -> pd.DataFrame:
        """Return the rows of a table that match `keys`, ignoring any key that it lacks."""
        if name not in self.tables:
            return pd.DataFrame(columns=COLUMNS.get(name, _FRAME_COLUMNS))
        table = self.tables[name]
        matches = [np.asarray(table[key]) == value for key, value in keys.items() if key in table]
        return table[np.all(matches, axis=0)] if matches else table

    def rows(self, name: str, series: Keys) -> list[Any]:
        """Return one series' rows as named tuples. For many series, this is quicker than `of`."""
        if name not in self._rows:
            self._rows[name] = rows_by_series(self.of(name))
        return self._rows[name][tuple(series[column] for column in SERIES)]

    def only(self, *names: str) -> "Tables":
        """Return only these tables, so that less is sent to another process."""
        return Tables(
            {name: table for name, table in self.tables.items() if name in names}, self.breaks
        )

    def without(self, sequences: set[str]) -> "Tables":
        if not sequences:
            return self
        kept = {
            name: table[~table["sequence"].isin(sequences)] for name, table in self.tables.items()
        }
        return Tables(kept, self.breaks)

    def without_still_sequences(self) -> "Tables":
        """Leave out still sequences: every model is perfect there, which would flatter medians."""
        facts = self.of("sequences")
        is_still = facts["repeats"] >= facts["frames"] - 1
        moving = self.without(set(facts["sequence"][is_still]))
        return moving if moving.series else self

    @cached_property
    def by_sequence(self) -> dict[str, "Tables"]:
        places = {name: table.groupby("sequence").indices for name, table in self.tables.items()}
        return {
            sequence: Tables(
                {
                    name: table.iloc[places[name].get(sequence, [])]
                    for name, table in self.tables.items()
                },
                {sequence: self.breaks.get(sequence, Breaks())},
            )
            for sequence in self.tables["sequences"]["sequence"]
        }

    @cached_property
    def series(self) -> list[Keys]:
        return list(self.tables["points"][list(SERIES)].drop_duplicates().to_dict("records"))

    @cached_property
    def main_series(self) -> list[Keys]:
        """The series that stands for each sequence and experiment."""
        return main_series(self.series)

    def other_series(self, main: Keys) -> list[Keys]:
        """List the other series of a main series' sequence and experiment."""
        return [
            keys
            for keys in self.by_sequence[main["sequence"]].series
            if keys["experiment"] == main["experiment"] and keys != main
        ]

    def claim(self, series: Keys, claim: str) -> ClaimRow | None:
        """Return a series' row of claims.csv, or None if it has none."""
        return next((row for row in self.rows("claims", series) if row.claim == claim), None)

    def verdict(self, series: Keys, claim: str) -> str:
        row = self.claim(series, claim)
        return row.verdict if row else UNDECIDED

    def contrary_series(self, main: Keys, claim: str) -> list[Keys]:
        """List the other series that decide a claim otherwise than their main series does."""
        agreeing = (self.verdict(main, claim), UNDECIDED)
        return [
            keys for keys in self.other_series(main) if self.verdict(keys, claim) not in agreeing
        ]

    @cached_property
    def intra_ranges(self) -> dict[tuple[str, ...], str]:
        return intra_ranges(self.of("coding"))

    def of_main_series(self, name: str, **keys: object) -> pd.DataFrame:
        return self.of(name, **keys).merge(pd.DataFrame(self.main_series), on=list(SERIES))


@dataclass(frozen=True)
class ReportData:
    """A results folder, as the report reads it."""

    manifest: Manifest
    tables: Tables
    measured: list[Series]


def read_report_data(folder: Path) -> ReportData:
    """Read a fitted folder. One of an earlier format is fitted anew, and is not changed."""
    manifest = read_manifest(folder)
    if not needs_migration(folder):
        return _read_fitted(folder, manifest)
    with tempfile.TemporaryDirectory() as name, ProcessPool(available_cores()) as pool:
        write_fits(folder, Path(name), manifest, pool)
        copy_measurements(folder, Path(name), manifest)
        return _read_fitted(Path(name), manifest)


def _read_fitted(folder: Path, manifest: Manifest) -> ReportData:
    measured = list(read_series(folder, manifest["fit"], frames=False))
    tables = {name: read_table(folder, name) for name in _REQUIRED_TABLES}
    tables |= read_tables(folder, _OPTIONAL_TABLES)
    if "coding_acf" in tables and tables["coding_acf"].duplicated([*CODING_KEYS, "k", "l"]).any():
        raise InputError(
            f"{table_path(folder, 'coding_acf')}: it has a lag twice. Delete one of the rows."
        )
    frames = [
        read_with_common_names(folder, experiment, f"{experiment}_frames")[list(_FRAME_COLUMNS)]
        for experiment in EXPERIMENTS
        if has_table(folder, f"{experiment}_frames")
    ]
    if frames:
        tables["frames"] = pd.concat(frames)
    for name in tables.keys() & {"sequences", "innovation", "frames", "coding_acf", *EXPERIMENTS}:
        tables[name] = sort_as_run(manifest, tables[name])
    breaks = {
        name: Breaks(facts.get("cuts", []), facts.get("cleanup", {}).get("left_out", []))
        for name, facts in manifest["sequences"].items()
    }
    if not _are_fits_current(tables, measured):
        raise InputError(
            f"{folder}: its measured tables have changed since they were fitted. "
            "Run `mcfruc fit` on it first."
        )
    order = [tuple(series.keys.values()) for series in measured]
    tables["points"] = _sort_points(tables["points"], order)
    if "pictures" in tables:
        tables["pictures"] = _drop_stale_pictures(tables["pictures"], tables["points"])
    unmeasured = set(tables["sequences"]["sequence"]) - set(tables["points"]["sequence"])
    shown = Tables(tables, breaks).without(unmeasured)
    return ReportData(manifest, shown, measured)


def _sort_points(points: pd.DataFrame, series: list[tuple[str, ...]]) -> pd.DataFrame:
    """Sort points as the fits wrote them, whatever a spreadsheet has made of their order."""
    rank = pd.MultiIndex.from_tuples(series).get_indexer(points.set_index(list(SERIES)).index)
    # `lexsort` sorts by its last key first.
    order = np.lexsort((points["bpp"], cell_rates(points), points["distance"], rank))
    return points.iloc[order]


def _drop_stale_pictures(pictures: pd.DataFrame, points: pd.DataFrame) -> pd.DataFrame:
    """Drop the pictures of rows that a user has deleted. Rates may have been rounded."""

    def places(rows: pd.DataFrame) -> pd.MultiIndex:
        rates = [f"{rate:.3g}" for rate in cell_rates(rows)]
        return pd.MultiIndex.from_frame(rows[[*SERIES, "distance"]].assign(rate=rates))

    return pictures[places(pictures).isin(places(points))]


def _are_fits_current(tables: dict[str, pd.DataFrame], measured: list[Series]) -> bool:
    """Tell whether the fitted tables are of exactly these series and measurements."""
    points = tables["points"]
    if len(points) != sum(len(series.rows) for series in measured):
        return False
    columns = ["distance", "bpp", "compression_mse", "value"]
    numbers = points[columns].to_numpy(float)
    places = points.groupby(list(SERIES)).indices
    fitted_models = set(
        tables["fit_quality"][[*SERIES, "model"]].itertuples(index=False, name=None)
    )
    papers = tables["fits"][tables["fits"]["model"] == PAPER_MODEL]
    cited = papers.set_index([*SERIES, "parameter"])["value"].to_dict()
    for series in measured:
        key = tuple(series.keys.values())
        if (*key, BEST_FIT) not in fitted_models:
            return False
        for name in ("innovation_variance", "basic_noise"):
            now = getattr(series.innovation, name).value
            then = cited.get((*key, name), np.nan)
            if not np.isclose(then, now, rtol=ROUNDING, equal_nan=True):
                return False
        # Each column is sorted, since a spreadsheet may have changed the order of the rows.
        then = np.sort(numbers[places.get(key, [])], axis=0)
        now = np.sort(np.transpose([series.column(name) for name in columns]), axis=0)
        if then.shape != now.shape or not np.allclose(then, now, rtol=ROUNDING, equal_nan=True):
            return False
    return True
