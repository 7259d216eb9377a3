"""The measured tables as series of points, which is what every fit starts from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcfruc import model
from mcfruc.common.arrays import Floats, Integers, Mask
from mcfruc.common.errors import InputError, Notify, ignore
from mcfruc.fit.frame_numbers import without_repeats
from mcfruc.fit.innovation import NOT_MEASURED, InnovationFit, fit_innovations
from mcfruc.fit.models.protocol import FitContext, Points
from mcfruc.fit.options import PAPER_MEMORY, FitOptions
from mcfruc.fit.remedies import Settings
from mcfruc.results.main_series import main_series
from mcfruc.results.manifest import Manifest, read_manifest
from mcfruc.results.rates import cell_rates, has_missed_rate, rate_levels
from mcfruc.results.schema import EXPERIMENTS, INTER_ONLY, PREDICTOR, SERIES, series_label
from mcfruc.results.tables import ROUNDING, has_table, read_table, sort_as_run, table_path

MOST_INTRA_CHANGE = 0.10
"""The most that the share of intra blocks may move over distances that are compared."""

_KNOWN_FRAME_STEP = 0.5
"""The step of the known-frame search, in pixels."""


@dataclass(frozen=True)
class Series:
    """One way to predict one sequence. Its points are its measurements, by distance and rate."""

    keys: dict[str, str]
    """The values of the series columns."""
    context: FitContext
    rows: pd.DataFrame
    """A row for each point, with `distance`, `compression_mse` and `value` among others."""
    frames: pd.DataFrame | None
    """Its part of the per-frame table, under the same names, or None without that table."""
    motion_spread: float
    """How complex the sequence's motion is, from sequences.csv. It is NaN if not measured."""
    innovation: InnovationFit
    """The sequence's σq² and σw²."""
    settings: Settings
    is_main: bool
    """Whether it stands for its sequence in its experiment."""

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
        """The error at each point. It is NaN if missing or 0, which has no relative error."""
        return np.where(self.column("value") > 0, self.column("value"), np.nan)

    @property
    def is_distinct(self) -> Mask:
        """A mask of the points that are not copies of an earlier series' points.

        For example, `gop` and `drop` have the same uncompressed points.
        """
        return np.asarray(self.rows["is_distinct"])

    @property
    def has_known_frame(self) -> Mask:
        """A mask of the uncompressed points that have a known-frame error."""
        return np.isnan(self.column("bpp")) & (self.column("known_frame_mse") >= 0)

    @property
    def has_all_phases(self) -> bool:
        """Whether every distance scores all frames. A short shot has fewer phases to offer."""
        is_complete = self.column("phases") >= self.points.distance
        return self.settings.get("phases") == "all" or bool(is_complete.all())

    @cached_property
    def has_missed_rate(self) -> Mask:
        """A mask of the encodes that did not meet the bit-rate that they were asked for."""
        return has_missed_rate(self.rows)

    @property
    def uncompressed_point(self) -> Integers:
        """The index of the uncompressed point at each point's distance, or −1."""
        distances = self.points.distance
        uncompressed = {distances[at]: at for at in np.flatnonzero(np.isnan(self.column("bpp")))}
        return np.array([uncompressed.get(distance, -1) for distance in distances])

    @cached_property
    def unequal_pixels(self) -> str:
        """Say why the distances cannot be compared, if they score too different pixels.

        The text is empty if they can be.
        """
        if self.keys["estimator"] != INTER_ONLY:
            return ""
        shares = self.rows["intra_share"].groupby(self.levels)
        change = (shares.max() - shares.min()).max()
        # The rounding keeps a change of exactly the limit from exceeding it.
        if np.isnan(change) or round(change, 9) <= MOST_INTRA_CHANGE:
            return ""
        return (
            f"At one rate, the share of intra blocks moves by {100 * change:.1f} points over the "
            "distances. Those blocks are left out, so the distances score different pixels."
        )

    @property
    def is_still(self) -> bool:
        """Whether uncompressed frames were measured, and have no error at all."""
        uncompressed = self.column("value")[np.isnan(self.column("bpp"))]
        return len(uncompressed) > 0 and bool((uncompressed == 0).all())

    def best_quality_curve(self, distances: int, distinct: bool = False) -> Integers | None:
        """Return the indices of the points at the highest rate level with this many distances.

        Return None if compression makes up most of their errors, and so hides the effect of
        distance. With `distinct`, a curve that an earlier series has too is passed over.
        """
        is_usable = np.isfinite(self.measured) & ~self.has_missed_rate
        for level in np.unique(self.levels)[::-1]:
            curve = np.flatnonzero((self.levels == level) & is_usable)
            is_new = not distinct or self.is_distinct[curve].any()
            if is_new and len(set(self.points.distance[curve])) >= distances:
                is_high_quality = self.points.compression[curve] <= self.measured[curve] / 2
                return curve if is_high_quality.all() else None
        return None

    @property
    def points(self) -> Points:
        return Points(
            self.column("distance"), self.column("position"), self.column("compression_mse")
        )

    @cached_property
    def levels(self) -> Floats:
        """Each point's rate level, which rises with quality and is the same at every distance."""
        return rate_levels(self.rows)

    def at_distances(self, distances: Floats | float) -> pd.DataFrame:
        return self.rows[np.isin(self.points.distance, distances)]

    def only_point(self, index: int) -> "Series":
        """Return the series with this one point, and its per-frame rows."""
        frames = self.frames
        if frames is not None:
            frames = frames[self.point_of_each(frames) == index]
        return replace(self, rows=self.rows.iloc[[index]], frames=frames)

    def point_of_each(self, rows: pd.DataFrame) -> Integers:
        """Return the index of the point that each row of a finer table belongs to, or −1.

        Rates are matched loosely, since a spreadsheet may have rounded them in one table.
        """
        distances = rows["distance"].to_numpy()
        rates = cell_rates(rows)
        point = np.full(len(rates), -1)
        closest = np.full(len(rates), ROUNDING)
        cells = zip(self.column("distance"), cell_rates(self.rows), strict=True)
        for index, (distance, rate) in enumerate(cells):
            if np.isnan(rate):  # An uncompressed point matches the uncompressed rows alone.
                gap = np.where(np.isnan(rates), 0.0, 1.0)
            else:
                gap = np.abs(rates / rate - 1)
            is_closer = (distances == distance) & (gap < closest)
            point[is_closer] = index
            closest[is_closer] = gap[is_closer]
        return point


def read_with_common_names(folder: Path, experiment: str, name: str) -> pd.DataFrame:
    """Read a table of either experiment, under the column names that both share."""
    table = read_table(folder, name).rename(columns=EXPERIMENTS[experiment].common_names)
    table["experiment"] = experiment
    absent = {column: "" for column in SERIES if column not in table}
    table = table.assign(**absent)
    if experiment == "coding":
        return table.assign(position=0, known_frame_mse=np.nan)
    return table


def _check_table(path: Path, table: pd.DataFrame, experiment: str) -> None:
    """Refuse impossible or repeated rows: an edited table must not turn into plausible fits."""
    stored = {common: name for name, common in EXPERIMENTS[experiment].common_names.items()}
    is_coded = ~np.isnan(cell_rates(table))
    problems = {
        "distance": ~(table["distance"] >= 1),
        "compression_mse": ~(table["compression_mse"] >= 0),
        "value": table["value"] < 0,
        "known_frame_mse": table["known_frame_mse"] < 0,
        "target_bpp": table["target_bpp"] <= 0,
        "qp": table["qp"] < 0,
        "crf": table["crf"] < 0,
        "encoder": table["encoder"] == "",
        "phases": ~(table["phases"] >= 1),
        "search_step": ~(table["search_step"] >= 0),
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
    twice = table.duplicated([*SERIES, "distance", "target_bpp", "qp", "crf", "bpp"])
    if twice.any():
        raise InputError(f"{path}: data row {twice.argmax() + 1} repeats another. Delete it.")


def make_fit_context(
    experiment: str,
    image: Mapping[str, Any],
    fixed: Mapping[str, object],
    step: float,
    repeats: bool = False,
    uses_encoder_vectors: bool = False,
) -> FitContext:
    """Collect what is measured or fixed for a series.

    `image` is a row of sequences.csv, `fixed` holds the FitOptions that were given, and `step` is
    that of the search, in pixels.
    """
    options = FitOptions.parse(fixed)
    given = options.displacement_variance
    of_step = float(model.displacement_variance(step))
    return FitContext(
        experiment=experiment,
        image_variance=float(image["luma_variance"]),
        image_rho=float(np.float64(image["luma_rho"])),
        memory=options.memory or PAPER_MEMORY,
        displacement_variance=of_step if given is None else given,
        # γ is a multiple of this, so it cannot be 0.
        known_frame_variance=given or float(model.displacement_variance(_KNOWN_FRAME_STEP)),
        uses_encoder_vectors=uses_encoder_vectors,
        repeats=repeats,
    )


def _context_of_rows(
    experiment: str, image: Mapping[str, Any], fixed: Mapping[str, object], rows: pd.DataFrame
) -> FitContext:
    """Make the context of a series, whose rows tell how its frames were predicted."""
    repeats = "theta" in rows and (rows["theta"] == 1).all()
    has_intra = "intra_share" in rows and rows["intra_share"].notna().any()
    return make_fit_context(
        experiment,
        image,
        fixed,
        step=float(rows["search_step"].iloc[0]),
        repeats=bool(repeats),
        uses_encoder_vectors=bool(has_intra),
    )


def _read_image_statistics(folder: Path) -> pd.DataFrame:
    images = read_table(folder, "sequences").set_index("sequence")
    variance = images["luma_variance"]
    rho = images["luma_rho"]
    valid = (variance == 0) | ((variance > 0) & (rho.abs() <= 1))
    is_bad = ~valid | images.index.duplicated()
    if is_bad.any():
        raise InputError(
            f"{folder / 'sequences.csv'}: '{images.index[is_bad.argmax()]}' is listed twice, or "
            "has an impossible luma_variance or luma_rho. Correct it, or run again."
        )
    return images


def _with_checked_frames(series: Series, notify: Notify) -> Series:
    """Return the series, without its per-frame rows if they do not match its summary rows.

    Intervals from only some of the frames would look as sound as any.
    """
    if series.frames is None:
        return series
    point = series.point_of_each(series.frames)
    stated = series.column("frames")
    counts = np.bincount(point[point >= 0], minlength=len(stated))
    # Where the summary does not state a number of frames, any will do.
    matches = np.where(np.isnan(stated), counts > 0, counts == stated)
    if matches.all():
        return series
    notify(f"{series}: its per-frame rows do not match its summary rows, so it has no intervals.")
    return replace(series, frames=series.frames.iloc[:0])


def _settings_of(manifest: Manifest, keys: Mapping[str, str], frames: float) -> Settings:
    """Return a series' recorded options, without a limit on its frames that it did not reach."""
    settings = dict(manifest["settings"].get(keys["experiment"], {}).get(keys["sequence"], {}))
    if settings.get("frames") != frames:
        settings.pop("frames", None)
    return settings


def read_series(
    folder: Path, fixed: Mapping[str, object], notify: Notify = ignore, frames: bool = True
) -> Iterator[Series]:
    """Yield every series in the tables, in their order. `fixed` overrides L and σΔ²."""
    experiments = [name for name in EXPERIMENTS if has_table(folder, name)]
    if not experiments:
        raise InputError(f"{folder}: it has no coding.csv or fruc.csv. Name the folder of a run.")
    manifest = read_manifest(folder)
    images = _read_image_statistics(folder)
    memory = FitOptions.parse(fixed).memory or PAPER_MEMORY
    innovations = fit_innovations(folder, images.index, memory, notify)
    for experiment in experiments:
        path = table_path(folder, experiment)
        table = read_with_common_names(folder, experiment, experiment)
        if table.empty:
            raise InputError(f"{path}: it has no rows. Delete it, or run again.")
        _check_table(path, table, experiment)
        per_frame = None
        places = {}
        if frames and has_table(folder, f"{experiment}_frames"):
            per_frame = read_with_common_names(folder, experiment, f"{experiment}_frames")
            per_frame = without_repeats(manifest, sort_as_run(manifest, per_frame))
            places = per_frame.groupby(list(SERIES)).indices
        elif frames:
            notify(f"There is no {experiment}_frames.csv, so sampling error is left out.")
        # Targets beyond what an encoder can spend give one and the same encode: one point.
        outcome = ["distance", "bpp", "compression_mse", "value"]
        table = sort_as_run(manifest, table).drop_duplicates([*SERIES, *outcome])
        table = table.assign(is_distinct=~table.duplicated([*PREDICTOR, *outcome]))
        main = main_series(table[list(SERIES)].drop_duplicates().to_dict("records"))
        for key, rows in table.groupby(list(SERIES), sort=False):
            keys = dict(zip(SERIES, key, strict=True))
            if keys["sequence"] not in images.index:
                raise InputError(
                    f"{path}: '{keys['sequence']}' is not in sequences.csv. If a spreadsheet took "
                    "the name for a date or a number, spell it as it was. Otherwise add it there, "
                    "or delete its rows."
                )
            image = images.loc[keys["sequence"]]
            ordered = rows.iloc[np.lexsort((rows["bpp"], cell_rates(rows), rows["distance"]))]
            series = Series(
                keys=keys,
                context=_context_of_rows(experiment, image, fixed, rows),
                rows=ordered.reset_index(drop=True),
                frames=None if per_frame is None else per_frame.iloc[places.get(key, [])],
                motion_spread=float(image["motion_spread"]),
                innovation=innovations.get(keys["sequence"], NOT_MEASURED),
                settings=_settings_of(manifest, keys, image["frames"]),
                is_main=keys in main,
            )
            yield _with_checked_frames(series, notify)
