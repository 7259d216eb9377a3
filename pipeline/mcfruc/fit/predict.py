"""Prediction of the error at a distance and rate that were not run."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from mcfruc.common import values
from mcfruc.common.arrays import Floats, psnr
from mcfruc.common.errors import InputError, Notify, ignore
from mcfruc.common.spelling import option_name
from mcfruc.fit.analysis import SeriesAnalysis, analyse_series
from mcfruc.fit.bootstrap import logarithm, student_t
from mcfruc.fit.models.protocol import Points
from mcfruc.fit.series import Series, read_series
from mcfruc.fit.validation import (
    HeldOut,
    interpolate_baseline,
    interpolate_compression,
    mean_error_pct,
)
from mcfruc.fit.verdict import Record
from mcfruc.results.manifest import read_manifest
from mcfruc.results.schema import BASELINE, SERIES
from mcfruc.results.tables import read_table

COLUMNS = (
    *(*SERIES[:-1], "model", "value", "low", "high", "extrapolates"),
    *("heldout_error_pct", "validated_best", "encoder"),
)
_POINT_COLUMNS = ("distance", "bpp", "kbps")
_MOST_POINTS = 1000


@dataclass(frozen=True)
class Query:
    """The point that is asked for, in relation to one series' measurements."""

    point: Points
    new_axes: list[str]
    """The axes on which it was not run."""
    reach: dict[str, float]
    """The steps by which it lies outside the measured range, for each axis on which it does."""
    compared_axes: list[str]
    """The axes whose held-out errors choose the best row. They are the same for every row."""


def predict(
    folder: str | Path,
    distance: float | str | Iterable[float],
    bpp: float | str | Iterable[float | None] | None = None,
    *,
    kbps: float | str | Iterable[float] | None = None,
    best: bool = False,
    notify: Notify = ignore,
) -> pd.DataFrame:
    """Predict the error at distances and rates that need not have been run.

    This is what `mcfruc predict` prints. Nothing is written.

    Args:
        folder: The results folder of a run.
        distance: i for coding and D for FRUC, in frames, up to 10000: one value or a list.
        bpp: The rate in bits per coded pixel, up to 16: one value or a list. None is the
            uncompressed source.
        kbps: In place of `bpp`, one rate or several in kbit/s.
        best: Whether to keep only each series' `validated_best` row, and add its `psnr_db`.
        notify: A function that receives each warning, such as one about extrapolation.

    Returns:
        A table with a row for each series and model, the baseline included. `value` is the error
        in code values², and `low` and `high` bound its 95% prediction interval; each is NaN if
        the data do not determine it. `validated_best` marks the row of each series with the least
        `heldout_error_pct`, and `extrapolates` a point outside the measured range. With a list,
        `kbps` or `best`, the columns `distance`, `bpp` and `kbps` name the point.

    Raises:
        InputError: An argument is out of range, the measured tables are missing or damaged, or
            the folder has FRUC alone and `distance` is below 2.

    Example:
        >>> import mcfruc
        >>> run = mcfruc.run_experiment("clip.y4m", "out", only="fruc", factors=[2, 4], bpp=0.2)
        >>> table = mcfruc.predict(run.out, distance=3, bpp=None)
        >>> list(table["model"].unique())
        ['paper', 'exact', 'extended', 'physical', 'baseline']
    """
    folder = Path(folder)
    if kbps is not None and bpp is not None:
        raise InputError(f"Give {option_name('bpp')} or {option_name('kbps')}, not both.")
    distances = values.several(
        distance, option_name("distance"), partial(values.number, most=values.LONGEST_DISTANCE)
    )
    if kbps is None:
        rates = values.several(bpp, option_name("bpp"), _parse_bpp)
    else:
        rates = values.several(kbps, option_name("kbps"), values.number)
    if len(distances) * len(rates) > _MOST_POINTS:
        raise InputError(f"Ask for at most {_MOST_POINTS} pairs of distance and rate at a time.")
    every_series = list(read_series(folder, read_manifest(folder)["fit"], notify))
    sequences = read_table(folder, "sequences").set_index("sequence")
    rows: list[Record] = []
    warnings: dict[str, dict[str, None]] = {}
    for series in every_series:
        doubts: list[str] = []
        usable = [at for at in distances if series.context.is_coding or at >= 2]
        if len(usable) < len(distances):
            doubts.append("FRUC needs a factor of at least 2, so it is left out.")
        analysis = analyse_series(series) if usable else None
        for at, rate in product(usable, rates):
            assert analysis
            kbps_per_bpp = _kbps_per_bpp(sequences.loc[series.keys["sequence"]], series, at)
            if kbps is not None and np.isnan(kbps_per_bpp):
                raise InputError(
                    f"{option_name('kbps')} needs the width, height and fps in "
                    f"{folder}/sequences.csv."
                )
            rate_bpp = rate if kbps is None else rate / kbps_per_bpp
            point = {"distance": at, "bpp": rate_bpp, "kbps": rate_bpp * kbps_per_bpp}
            models = _prediction_rows(analysis, at, rate_bpp, doubts)
            if best and not any(row["validated_best"] for row in models):
                doubts.append("No model could be validated, so there is no best row.")
            rows += [row | point for row in models]
        for doubt in doubts:
            warnings.setdefault(doubt, {})[str(series)] = None
    if not rows:
        raise InputError(
            f"{folder}: it has FRUC alone, which needs a {option_name('distance')} of at least 2."
        )
    for warning, affected in warnings.items():
        more = f"; and {len(affected) - 3} more" if len(affected) > 3 else ""
        notify(f"Warning: {warning} ({'; '.join(list(affected)[:3])}{more})")
    is_one_point = len(distances) == len(rates) == 1 and kbps is None and not best
    table = pd.DataFrame(rows, columns=COLUMNS if is_one_point else (*COLUMNS, *_POINT_COLUMNS))
    if not best:
        return table
    table = table[table["validated_best"]].reset_index(drop=True)
    return table.assign(psnr_db=psnr(table["value"]))


def _parse_bpp(value: object, name: str) -> float:
    """Parse a rate. The uncompressed source gives NaN."""
    return np.nan if str(value).strip().lower() == "none" else values.number(value, name, most=16)


def _kbps_per_bpp(sequence: pd.Series, series: Series, distance: float) -> float:
    coded_fps = sequence["fps"] / (1 if series.keys["structure"] == "gop" else distance)
    return float(sequence["width"] * sequence["height"] * coded_fps / 1000)


def _prediction_rows(
    series_analysis: SeriesAnalysis, distance: float, bpp: float, warnings: list[str]
) -> list[Record]:
    """Return a row for each model and the baseline, and append any doubts to `warnings`."""
    series = series_analysis.series
    compression = interpolate_compression(series, distance, bpp)
    reach = _reach(series, distance, bpp)
    centre = distance // 2 if distance.is_integer() else distance / 2
    point = Points(*np.array([[distance], [centre], [compression]], np.float64))
    is_new = {
        "distance": distance not in series.points.distance,
        "rate": np.isfinite(bpp) or "rate" in reach,
    }
    new_axes = [axis for axis in is_new if is_new[axis]]
    validated_axes = [
        axis for axis, held in series_analysis.baseline.items() if held.folds.is_enough
    ]
    query = Query(point, new_axes, reach, new_axes or validated_axes)
    predictions = {}
    for name, analysis in series_analysis.analyses.items():
        sampling = 0.0
        if series_analysis.resamples and analysis.replicates:
            replicates = logarithm(analysis.replicates.predict(point)[:, 0])
            sampling = float(np.nan_to_num(series_analysis.resamples.margin(replicates)))
        predictions[name] = float(analysis.fit.predict(point)[0, 0]), sampling, analysis.held_out
    # The baseline rests on the points beside it, so it is as unsure as those.
    sampling = 0.0
    if series_analysis.resamples:
        margins = series_analysis.resamples.margin(logarithm(series_analysis.resamples.values))
        gaps = np.abs(np.log(series.points.distance / distance))
        sampling = float(np.nan_to_num(margins[gaps == gaps.min()]).max())
    predictions[BASELINE] = (
        interpolate_baseline(series, distance, bpp),
        sampling,
        series_analysis.baseline,
    )
    rows: list[Record] = [
        {**series.keys, "model": name, "extrapolates": bool(reach)}
        | _estimate(*prediction, series.measured, query, warnings)
        for name, prediction in predictions.items()
    ]
    validated = [row for row in rows if row.get("heldout_error_pct", np.nan) >= 0]
    best = min(validated, key=lambda row: round(row["heldout_error_pct"], 4), default=None)
    warnings += [f"This extrapolates beyond the {axis}s that were run." for axis in reach]
    return [row | {"validated_best": row is best} for row in rows]


def _reach(series: Series, distance: float, bpp: float) -> dict[str, float]:
    """Return how far outside its measured range each axis is, in mean steps between levels."""
    distances, rates = series.points.distance, series.column("bpp")
    reach = {"distance": _steps_outside(distances, distance), "rate": 0.0}
    coded = np.unique(distances[np.isfinite(rates)])
    if np.isnan(bpp):
        reach["rate"] = float(np.isfinite(rates).all())
    elif len(coded):
        # Each distance has its own range of rates, far apart after a run with --kbps.
        beside = [*coded[coded <= distance][-1:], *coded[coded >= distance][:1]]
        curves = (rates[(distances == other) & np.isfinite(rates)] for other in beside)
        reach["rate"] = max(_steps_outside(curve, bpp) for curve in curves)
    return {axis: steps for axis, steps in reach.items() if steps > 1e-6}


def _steps_outside(known: Floats, at: float) -> float:
    step = np.ptp(np.log(known)) / max(len(set(known)) - 1, 1)
    return float(np.log(max(known.min() / at, at / known.max())) / max(step, 0.1))


def _rms_log_error(predicted: Floats, measured: Floats) -> float:
    errors = logarithm(predicted / measured)[np.isfinite(measured)]
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else np.nan


def _comparable_error_pct(held: HeldOut, measured: Floats, is_outside: bool) -> float:
    """Return the error at the held-out levels that lie, like the query, at an end or inside."""
    return mean_error_pct(held.given_rate, measured, held.folds.is_inside != is_outside)


def _estimate(
    value: float,
    sampling: float,
    held_out: dict[str, HeldOut],
    measured: Floats,
    query: Query,
    warnings: list[str],
) -> dict[str, float]:
    """Return a prediction's columns: its value, and its interval and held-out error if known.

    `sampling` is the bootstrap's margin on the logarithm of the value.
    """
    if not value > 0 or np.isnan(measured).all():
        warnings.append("The tables do not determine some values. Run more distances or rates.")
        return {}
    # Holding out an end level reaches one step outside, so errors grow from there on.
    margins = {
        axis: student_t(len(held.folds.masks)) * error * max(1, query.reach.get(axis, 0))
        for axis, held in held_out.items()
        if np.isfinite(error := _rms_log_error(held.given_rate, measured))
    }
    if not margins or any(axis not in margins for axis in query.new_axes):
        warnings.append(
            "Some intervals are empty, since the model's own error cannot be measured. Run at "
            "least three distances and three rates."
        )
        return {"value": value}
    margin = min(float(np.hypot(max(margins.values()), sampling)), 20)
    errors = [
        _comparable_error_pct(held_out[axis], measured, axis in query.reach)
        for axis in query.compared_axes
    ]
    interval = {"low": value * np.exp(-margin), "high": value * np.exp(margin)}
    return {"value": value, **interval, "heldout_error_pct": float(np.max(errors))}
