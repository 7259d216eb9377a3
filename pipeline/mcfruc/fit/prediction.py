"""The error at a distance and rate that were not run."""

from pathlib import Path

import numpy as np
import pandas as pd

from mcfruc import values
from mcfruc.arrays import Floats
from mcfruc.errors import InputError, Notify, ignore
from mcfruc.fit.analysis import Analysis, analyse
from mcfruc.fit.bootstrap import logarithm, resample, student
from mcfruc.fit.models import MODELS, Points
from mcfruc.fit.rate_distortion import compression_at
from mcfruc.fit.series import Series, read_series
from mcfruc.results.manifest import read_manifest
from mcfruc.results.schema import SERIES


def predict(
    folder: str | Path, distance: float, bpp: float | None, *, notify: Notify = ignore
) -> pd.DataFrame:
    """What `mcfruc predict` prints: a row per series and model, with a 95% prediction interval.

    `distance` is i for coding and D for FRUC. A `bpp` of None is the uncompressed source.
    """
    folder, distance = Path(folder), values.number(distance, "--distance", most=10_000)
    rate = np.nan if bpp is None else values.number(bpp, "--bpp", most=16)
    rows = []
    warnings: dict[str, list[str]] = {}
    for series in read_series(folder, read_manifest(folder)["fit"], notify):
        own = []
        if series.setting.experiment == "fruc" and distance < 2:
            own.append("FRUC needs a factor of at least 2, so it is left out.")
        else:
            resamples, reach = resample(series), _reach(series, distance, rate)
            compression = compression_at(series, distance, rate)
            centre = distance // 2 if distance.is_integer() else distance / 2
            point = Points(*np.array([[distance], [centre], [compression]], np.float64))
            for name in MODELS:
                found = _estimate(analyse(series, name, resamples), point, reach, own)
                rows.append({**series.keys, "model": name, **found, "extrapolates": bool(reach)})
            own += [f"This extrapolates beyond the {axis}s that were run." for axis in reach]
        for warning in dict.fromkeys(own):
            warnings[warning] = [*warnings.get(warning, []), str(series)]
    if not rows:
        raise InputError(f"{folder}: it has FRUC alone, which needs a --distance of at least 2.")
    for warning, affected in warnings.items():
        more = f"; and {len(affected) - 3} more" if len(affected) > 3 else ""
        notify(f"Warning: {warning} ({'; '.join(affected[:3])}{more})")
    return pd.DataFrame(rows, columns=[*SERIES, "model", "value", "low", "high", "extrapolates"])


def _reach(series: Series, distance: float, bpp: float) -> dict[str, float]:
    """How far outside the measured range each axis is, in mean steps between its levels."""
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


def _root_mean_square(predicted: Floats, measured: Floats) -> float:
    errors = logarithm(predicted / measured)[np.isfinite(measured)]
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else np.nan


def _estimate(
    analysis: Analysis, point: Points, reach: dict[str, float], warnings: list[str]
) -> dict[str, float]:
    value, measured = float(analysis.fit.predict(point)[0, 0]), analysis.measured
    if not value > 0 or np.isnan(measured).all():
        warnings.append("The tables do not determine some values. Run more distances or rates.")
        return {}
    # Holding out an end level reaches one step outside, so errors grow from there on.
    margins = {
        axis: student(held.levels) * error * max(1, reach.get(axis, 0))
        for axis, held in analysis.held_out.items()
        if np.isfinite(error := _root_mean_square(held.given_rate, measured))
    }
    series, resamples = analysis.series, analysis.resamples
    is_new = {
        "distance": point.distance[0] not in series.points.distance,
        "rate": point.compression[0] > 0 or "rate" in reach,
    }
    if not margins or any(is_new[axis] and axis not in margins for axis in is_new):
        warnings.append(
            "Some intervals are empty, since the model's own error cannot be measured. Run at "
            "least three distances and three rates."
        )
        return {"value": value}
    sampling = 0.0
    if resamples and analysis.replicates:
        replicates = logarithm(analysis.replicates.predict(point)[:, 0])
        sampling = float(np.nan_to_num(resamples.margin(replicates)))
    margin = min(float(np.hypot(max(margins.values()), sampling)), 20)
    return {"value": value, "low": value * np.exp(-margin), "high": value * np.exp(margin)}
