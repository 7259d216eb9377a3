"""The measured tables as series of points: what every fit starts from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcfruc import model
from mcfruc.common import values
from mcfruc.common.arrays import Floats, Integers, Mask
from mcfruc.common.errors import InputError, Notify, ignore
from mcfruc.fit.models.protocol import Points, Setting
from mcfruc.results.schema import SERIES, series_label
from mcfruc.results.tables import read_table

_COMMON_NAMES = {
    "coding": {
        "reference_mse": "compression_mse",
        "residual_variance": "value",
        "inner_residual_variance": "inner_value",
    },
    "fruc": {
        "factor": "distance",
        "key_mse": "compression_mse",
        "mse": "value",
        "inner_known_frame_mse": "inner_value",
    },
}
# In pixels. A method with no search is given the error of a whole-pel one.
_SEARCH_STEPS = {"x264": 0.25, "overlapped": 0.25, "halfpel": 0.5}
_PAPER_MEMORY, _KNOWN_FRAME_STEP = 5, 0.5


@dataclass(frozen=True)
class Series:
    keys: dict[str, str]
    """The series columns."""
    setting: Setting
    rows: pd.DataFrame
    """A row per distance and rate, with `distance`, `compression_mse` and `value` among others."""
    frames: pd.DataFrame | None
    """Its part of the per-frame table, under the same names, if there is that table."""
    motion_spread: float

    def __str__(self) -> str:
        sequence, *kind = self.keys.values()
        return f"{sequence}, {series_label(*kind)}"

    def column(self, name: str) -> Floats:
        return self._columns[name]

    @cached_property
    def _columns(self) -> dict[str, Floats]:
        numbers = self.rows.select_dtypes("number")
        return dict(zip(numbers, numbers.to_numpy(np.float64).T, strict=True))

    @cached_property
    def measured(self) -> Floats:
        """NaN where there is no relative error: a value of 0, or none."""
        return np.where(self.column("value") > 0, self.column("value"), np.nan)

    @property
    def is_own(self) -> Mask:
        """False for a measurement that an earlier series has too, as `gop` shares with `drop`."""
        return np.asarray(self.rows["is_own"])

    @property
    def has_known_frame(self) -> Mask:
        """The uncompressed rows that have a known-frame error."""
        return np.isnan(self.column("bpp")) & (self.column("known_frame_mse") >= 0)

    @property
    def uncompressed_twin(self) -> Integers:
        """For each point, the uncompressed one at the same distance, or −1."""
        distances = self.points.distance
        twins = {distances[at]: at for at in np.flatnonzero(np.isnan(self.column("bpp")))}
        return np.array([twins.get(distance, -1) for distance in distances])

    def clear_curve(self, distances: int, own: bool = False) -> Integers | None:
        """The points of the highest quality that has this many distances.

        None if compression makes up most of their errors, and so hides the effect of distance.
        With `own`, a curve that an earlier series has too is passed over.
        """
        for level in np.unique(self.levels)[::-1]:
            curve = np.flatnonzero((self.levels == level) & np.isfinite(self.measured))
            is_new = not own or self.is_own[curve].any()
            if is_new and len(set(self.points.distance[curve])) >= distances:
                is_clear = self.points.compression[curve] <= self.measured[curve] / 2
                return curve if is_clear.all() else None
        return None

    @property
    def points(self) -> Points:
        return Points(*map(self.column, ("distance", "position", "compression_mse")))

    @cached_property
    def levels(self) -> Floats:
        return rate_levels(self.rows)

    def point_of_each(self, rows: pd.DataFrame) -> Integers:
        """The point that each row of a finer table belongs to, or −1.

        Rates are matched loosely, since a spreadsheet may have rounded them in one table.
        """
        distances, rates = rows["distance"].to_numpy(), rows["target_bpp"].to_numpy()
        point, closest = np.full(len(rates), -1), np.full(len(rates), 1e-3)
        cells = zip(self.column("distance"), self.column("target_bpp"), strict=True)
        for index, (distance, rate) in enumerate(cells):
            gap = np.where(np.isnan(rates), 0, 1) if np.isnan(rate) else np.abs(rates / rate - 1)
            is_closer = (distances == distance) & (gap < closest)
            point[is_closer], closest[is_closer] = index, gap[is_closer]
        return point


def rate_levels(rows: pd.DataFrame) -> Floats:
    """The rate that was asked for, in its own unit; infinite for the uncompressed source."""
    asked = rows["target_kbps"].fillna(rows["target_bpp"]).fillna(rows["bpp"])
    return np.asarray(asked.fillna(np.inf), np.float64)


def _with_common_names(folder: Path, experiment: str, name: str) -> pd.DataFrame:
    table = read_table(folder, name).rename(columns=_COMMON_NAMES[experiment])
    table["experiment"] = experiment
    absent = {column: "" for column in SERIES if column not in table}
    fruc_only = {"position": 0, "known_frame_mse": np.nan} if experiment == "coding" else {}
    return table.assign(**absent, **fruc_only)


def _check(path: Path, table: pd.DataFrame, experiment: str) -> None:
    """Hand-edited tables must not turn into plausible fits."""
    stored = {common: name for name, common in _COMMON_NAMES[experiment].items()}
    is_coded = table["target_bpp"].notna()
    problems = {
        "distance": ~(table["distance"] >= 1),
        "compression_mse": ~(table["compression_mse"] >= 0),
        "value": table["value"] < 0,
        "known_frame_mse": table["known_frame_mse"] < 0,
        "target_bpp": table["target_bpp"] <= 0,
        "bpp": (table["bpp"] <= 0) | (is_coded & table["bpp"].isna()),
    }
    if experiment == "fruc":
        problems["position"] = ~((table["position"] > 0) & (table["position"] < table["distance"]))
    for column, is_bad in problems.items():
        if is_bad.any():
            raise InputError(
                f"{path}: data row {is_bad.argmax() + 1} has an empty or impossible "
                f"{stored.get(column, column)}. Correct or delete the row."
            )
    if (twice := table.duplicated([*SERIES, "distance", "target_bpp", "bpp"])).any():
        raise InputError(f"{path}: data row {twice.argmax() + 1} repeats another. Delete it.")


def make_setting(
    experiment: str, search: str, image: Mapping[str, Any], fixed: Mapping[str, Any]
) -> Setting:
    """`search` is the estimator or method, and `image` a row of sequences.csv."""
    step = _SEARCH_STEPS.get(search, 1.0)
    given = fixed.get("displacement_variance")
    if given is not None:
        given = values.number(given, "--displacement-variance", zero=True)
    return Setting(
        experiment=experiment,
        image_variance=float(image["luma_variance"]),
        image_rho=float(np.float64(image["luma_rho"])),
        memory=values.whole_number(fixed.get("memory", _PAPER_MEMORY), "--memory", 1),
        displacement_variance=float(model.displacement_variance(step)) if given is None else given,
        # γ is a multiple of this, so it cannot be 0.
        known_frame_variance=given or float(model.displacement_variance(_KNOWN_FRAME_STEP)),
        is_encoders_own=search == "x264",
        repeats=search == "repeat",
    )


def _images(folder: Path) -> pd.DataFrame:
    images = read_table(folder, "sequences").set_index("sequence")
    variance, rho = images["luma_variance"], images["luma_rho"]
    valid = (variance == 0) | ((variance > 0) & (rho.abs() <= 1))
    if (is_bad := ~valid | images.index.duplicated()).any():
        raise InputError(
            f"{folder / 'sequences.csv'}: '{images.index[is_bad.argmax()]}' is listed twice, or "
            "has an impossible luma_variance or luma_rho. Correct it, or run again."
        )
    return images


def _with_checked_frames(series: Series, notify: Notify) -> Series:
    """Intervals from only some of the frames would look as sound as any."""
    if series.frames is None:
        return series
    point, stated = series.point_of_each(series.frames), series.column("frames")
    found = np.bincount(point[point >= 0], minlength=len(stated))
    if np.all(np.where(np.isnan(stated), found > 0, found == stated)):
        return series
    notify(f"{series}: its per-frame rows do not match its summary rows, so it has no intervals.")
    return replace(series, frames=series.frames.iloc[:0])


def read_series(
    folder: Path, fixed: Mapping[str, Any], notify: Notify = ignore, frames: bool = True
) -> Iterator[Series]:
    """Every series in the tables, in their order. `fixed` overrides L and σΔ²."""
    experiments = [name for name in _COMMON_NAMES if (folder / f"{name}.csv").exists()]
    if not experiments:
        raise InputError(f"{folder}: it has no coding.csv or fruc.csv. Name the folder of a run.")
    images = _images(folder)
    for experiment in experiments:
        path, table = folder / f"{experiment}.csv", _with_common_names(folder, *[experiment] * 2)
        if table.empty:
            raise InputError(f"{path}: it has no rows. Delete it, or run again.")
        _check(path, table, experiment)
        per_frame, places = None, {}
        if frames and (folder / f"{experiment}_frames.csv").exists():
            per_frame = _with_common_names(folder, experiment, f"{experiment}_frames")
            places = per_frame.groupby(list(SERIES)).indices
        elif frames:
            notify(f"There is no {experiment}_frames.csv, so sampling error is left out.")
        # Targets beyond what x264 can spend give one and the same encode: one point, not several.
        outcome = ["distance", "bpp", "compression_mse", "value"]
        table = table.drop_duplicates([*SERIES, *outcome])
        but_structure = [column for column in SERIES if column != "structure"]
        table = table.assign(is_own=~table.duplicated([*but_structure, *outcome]))
        for key, rows in table.groupby(list(SERIES), sort=False):
            keys = dict(zip(SERIES, key, strict=True))
            if keys["sequence"] not in images.index:
                raise InputError(f"{path}: '{keys['sequence']}' is not in sequences.csv. Add it.")
            image = images.loc[keys["sequence"]]
            series = Series(
                keys,
                make_setting(experiment, keys["estimator"] or keys["method"], image, fixed),
                rows.sort_values(["distance", "target_bpp", "bpp"]).reset_index(drop=True),
                None if per_frame is None else per_frame.iloc[places.get(key, [])],
                float(image["motion_spread"]),
            )
            yield _with_checked_frames(series, notify)
