"""The analysis of one series: each model's fit, bootstrap and validation, and their table rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from mcfruc.common.arrays import Floats, Integers
from mcfruc.fit.bootstrap import Resamples, resample
from mcfruc.fit.models import MODELS
from mcfruc.fit.models.paper import PaperModel
from mcfruc.fit.models.protocol import Model, Parameter, Points
from mcfruc.fit.paper_formula import gamma_estimate, with_own_parameters
from mcfruc.fit.remedies import more_distances, more_rates
from mcfruc.fit.series import Series
from mcfruc.fit.solver import Fits, fit_model
from mcfruc.fit.validation import (
    FEWEST_LEVELS,
    Folds,
    HeldOut,
    make_folds,
    mean_error_pct,
    validate_baseline,
)
from mcfruc.fit.verdict import Record
from mcfruc.results.schema import BASELINE, UNDECIDED
from mcfruc.results.summary import grade

_COMPARED = {
    "predicted_inside_error_pct": "between the other distances",
    "predicted_outside_error_pct": "at the shortest and longest distance",
    "predicted_rate_error_pct": "at held-out rates",
}
"""The columns in which a model is compared with the baseline, and their wording.

In these columns a model, like the baseline, knows only the distance and rate of its point.
"""


@dataclass(frozen=True)
class ModelAnalysis:
    """One model's fit to one series, with its bootstrap and validation."""

    fit: Fits
    fitted: Floats
    """The model's value at each point."""
    freedom: int
    """The degrees of freedom: the points, less the parameter combinations that they determine."""
    replicates: Fits | None
    """The fit to each bootstrap replicate, or None if the series has no bootstrap."""
    held_out: dict[str, HeldOut]
    """The held-out predictions, by axis: `distance` and `rate`."""


@dataclass(frozen=True)
class SeriesAnalysis:
    """The analyses of all models on one series, with the bootstrap and baseline that they share."""

    series: Series
    resamples: Resamples | None
    analyses: dict[str, ModelAnalysis]
    """The analysis of each model that the series has the measurements for, by name."""
    baseline: dict[str, HeldOut]
    """The baseline's held-out predictions, by axis."""


class _FitData(NamedTuple):
    """The values that a model is fitted to."""

    row: Integers
    """The row of the series that each value comes from."""
    points: Points
    measured: Floats


def analyse_series(series: Series) -> SeriesAnalysis:
    resamples = resample(series)
    folds = make_folds(series)
    analyses = {}
    for name, candidate in MODELS.items():
        if isinstance(candidate, PaperModel) and not candidate.is_fitted:
            analysis = _analyse_prediction(series, candidate, folds)
        else:
            analysis = analyse_model(series, candidate, resamples, folds)
        if analysis is not None:
            analyses[name] = analysis
    return SeriesAnalysis(series, resamples, analyses, validate_baseline(series, folds))


def _analyse_prediction(
    series: Series, formula: PaperModel, folds: dict[str, Folds]
) -> ModelAnalysis | None:
    """Test the paper's formula with the sequence's parameters. Return None if one is not known."""
    nothing = np.zeros(len(series.rows), bool)
    left_out = np.vstack([nothing, *(axis_folds.masks for axis_folds in folds.values())])
    fits = with_own_parameters(series, formula, left_out)
    if fits is None:
        return None
    fit = fits.select(slice(1))
    points_that_give_gamma = 0 if series.context.is_coding else 1
    freedom = int(np.isfinite(series.measured).sum()) - points_that_give_gamma
    held_out = _predict_each_axis(series, fits, folds)
    return ModelAnalysis(fit, fit.predict(series.points)[0], freedom, None, held_out)


def analyse_model(
    series: Series, model: Model, resamples: Resamples | None, folds: dict[str, Folds]
) -> ModelAnalysis | None:
    """Fit, bootstrap and validate a model. Return None if the series lacks the points for it."""
    data = _fit_data(series)
    weights = model.weights(series.context, data.points)
    if not weights.any():
        return None
    # One batch holds the fit to all points, then a fit for each fold of each axis.
    nothing = np.zeros(len(data.row), bool)
    by_distance = folds["distance"].masks[:, data.row]
    # A known-frame error belongs to its distance, but is no outcome of a rate.
    by_rate = folds["rate"].masks[:, data.row] & (data.points.is_known_frame == 0)
    left_out = np.vstack([nothing, by_distance, by_rate])
    fits = fit_model(model, series.context, data.points, np.where(left_out, np.nan, data.measured))
    fit = fits.select(slice(1))
    replicates = _fit_replicates(fit, series, data, resamples) if resamples else None
    held_out = _predict_each_axis(series, fits, folds)
    open_directions = round(float(np.trace(fit.null_projector[0])))
    determined_directions = len(fit.scale) - open_directions
    used_points = int(np.sum((data.measured > 0) & (weights > 0)))
    freedom = used_points - determined_directions
    return ModelAnalysis(fit, fit.predict(series.points)[0], freedom, replicates, held_out)


def _fit_data(series: Series) -> _FitData:
    """List the series' points, and then again those that have a known-frame error."""
    count = len(series.rows)
    known_frame_rows = np.flatnonzero(series.has_known_frame)
    row = np.concatenate([np.arange(count), known_frame_rows])
    points = Points(
        distance=series.points.distance[row],
        position=series.points.position[row],
        compression=series.points.compression[row],
        is_known_frame=(np.arange(len(row)) >= count).astype(np.float64),
    )
    measured = np.concatenate([series.measured, series.column("known_frame_mse")[known_frame_rows]])
    return _FitData(row, points, measured)


def _fit_replicates(fit: Fits, series: Series, data: _FitData, resamples: Resamples) -> Fits:
    """Fit each bootstrap replicate, starting from the fit to the measured errors."""
    drawn = np.hstack([resamples.values, resamples.known_frame[:, series.has_known_frame]])
    compression = resamples.compression[:, data.row]
    replicates, _ = fit.refit(
        data.points._replace(compression=np.nan_to_num(compression)),
        np.where(np.isfinite(compression), drawn, np.nan),
    )
    return replicates


def _predict_each_axis(series: Series, fits: Fits, folds: dict[str, Folds]) -> dict[str, HeldOut]:
    """Predict from a batch that holds the fit to all points, and then one for each fold."""
    held_out = {}
    start = 1
    for axis, axis_folds in folds.items():
        stop = start + len(axis_folds.masks)
        held_out[axis] = _predict_held_out(series, fits.select(slice(start, stop)), axis_folds)
        start = stop
    return held_out


def _predict_held_out(series: Series, fits: Fits, folds: Folds) -> HeldOut:
    if not folds.is_enough:
        unknown = np.full(len(series.rows), np.nan)
        return HeldOut(folds, unknown, unknown)
    estimated = series.points._replace(compression=folds.compression)
    index = folds.held_out_index
    return HeldOut(folds, fits.predict(series.points)[index], fits.predict(estimated)[index])


def parameter_rows(
    series: Series, analysis: ModelAnalysis, resamples: Resamples | None
) -> Iterator[Record]:
    """Yield a model's rows of fits.csv: its constants, and then its parameters."""
    fit = analysis.fit
    has_high_quality = series.best_quality_curve(1) is not None
    for name, (value, status) in fit.model.constants(fit.context).items():
        yield {"parameter": name, "value": value, "status": status}
    margins = np.full(len(fit.scale), np.nan)
    replicates = analysis.replicates
    if resamples and replicates:
        margins = resamples.margin(np.where(replicates.is_determined, replicates.scaled, np.nan))
    low = fit.unscale(np.clip(fit.scaled - margins, fit.low, fit.high))
    high = fit.unscale(np.clip(fit.scaled + margins, fit.low, fit.high))
    for index, parameter in enumerate(fit.parameters):
        value = fit.values[0, index]
        if fit.is_free[0, index]:
            is_identified = fit.is_determined[0, index]
            if parameter.needs_high_quality and not has_high_quality:
                is_identified = False
            if series.unequal_pixels and parameter.name == "initial_growth":
                is_identified = False
            yield estimate_row(parameter, value, is_identified, low[0, index], high[0, index])
        else:
            yield {"parameter": parameter.name, "value": value, "status": "fixed"}


def estimate_row(
    parameter: Parameter,
    value: float,
    is_determined: bool,
    low: float = np.nan,
    high: float = np.nan,
) -> Record:
    """Make the row of a free parameter, with the status `fitted`, `at_bound` or `unidentified`."""
    bounds = parameter.low, parameter.high
    if not is_determined or np.allclose([low, high], bounds, atol=0):
        return {"parameter": parameter.name, "status": "unidentified"}
    if np.isclose(value, bounds, rtol=1e-9, atol=0).any():
        return {"parameter": parameter.name, "value": value, "status": "at_bound"}
    estimate = {"value": value, "low": low, "high": high, "status": "fitted"}
    return {"parameter": parameter.name, **estimate}


def quality_rows(series_analysis: SeriesAnalysis) -> Iterator[Record]:
    """Yield the rows of fit_quality.csv: one for each model, and one for the baseline."""
    measured = series_analysis.series.measured
    is_used = np.isfinite(measured)
    count = {"points": int(is_used.sum())}
    baseline = _held_out_errors(series_analysis.baseline, measured)
    for name, analysis in series_analysis.analyses.items():
        if analysis.freedom < 1:
            if is_used.any():
                cause = "The model can pass through all the points, so its error says nothing."
            else:
                cause = "No measured error is above 0, so there is nothing to fit."
            yield {"model": name, **count, "verdict": UNDECIDED, "note": cause}
            continue
        row = _held_out_errors(analysis.held_out, measured)
        row["error_pct"] = mean_error_pct(analysis.fitted, measured)
        spread = np.sum((measured[is_used] - measured[is_used].mean()) ** 2)
        if spread > 0:
            row["r2"] = 1 - np.sum((analysis.fitted - measured)[is_used] ** 2) / spread
        notes = list(_quality_notes(series_analysis, row))
        # To two decimals, so that rounding errors on a perfect fit decide nothing.
        gaps = {column: round(row[column] - baseline[column], 2) for column in _COMPARED}
        lost = [column for column, gap in gaps.items() if gap >= 0]
        if lost:
            where = [
                f"{_COMPARED[column]} ({row[column]:.1f}% against {baseline[column]:.1f}%)"
                for column in lost
            ]
            notes.append(f"The {name} model does not beat the baseline {', or '.join(where)}.")
        if not np.isnan(list(gaps.values())).all():
            row["beats_baseline"] = "no" if lost else "yes"
        yield {"model": name, **count, **row, "verdict": grade(row).word, "note": " ".join(notes)}
    yield {"model": BASELINE, **count, **baseline, "verdict": grade(baseline).word}


def _held_out_errors(held_out: dict[str, HeldOut], measured: Floats) -> Record:
    row = {}
    for axis, held in held_out.items():
        row[f"predicted_{axis}_error_pct"] = mean_error_pct(held.given_rate, measured)
    held = held_out["distance"]
    for place, among in (("inside", held.folds.is_inside), ("outside", ~held.folds.is_inside)):
        row[f"predicted_{place}_error_pct"] = mean_error_pct(held.given_rate, measured, among)
    return row


def _quality_notes(series_analysis: SeriesAnalysis, row: Record) -> Iterator[str]:
    series = series_analysis.series
    remedies = {
        "distance": more_distances(series.settings, series.context.experiment),
        "rate": more_rates(series.settings),
    }
    for axis, remedy in remedies.items():
        if np.isnan(row[f"predicted_{axis}_error_pct"]):
            yield f"Validation across {axis}s needs {FEWEST_LEVELS} of them. {remedy}"
    if series.best_quality_curve(1) is None:
        yield "At every rate, compression hides the effect of distance."
    if series.unequal_pixels:
        yield series.unequal_pixels
    left_out = np.isnan(series.measured).sum()
    if left_out:
        yield f"{left_out} points with no error or no inter pixels are left out of the fit."


def error_budget(series: Series, resamples: Resamples | None) -> pd.DataFrame:
    """Split the FRUC error into noise and innovation, motion error and compression.

    There is a row for each point whose factor has an uncompressed known-frame error.
    """
    source = series.uncompressed_point
    points = series.points
    is_split = (source >= 0) & series.has_known_frame[source]
    if not is_split.any():
        return pd.DataFrame()
    errors = series.column("value")
    known = series.column("known_frame_mse")
    estimates = {
        point: vars(gamma_estimate(series, resamples, point))
        for point in np.flatnonzero(series.has_known_frame).tolist()
    }
    gammas = pd.DataFrame.from_dict(estimates, orient="index")
    return series.rows.assign(
        factor=points.distance,
        mse=errors,
        noise_and_innovation=known[source],
        motion_error=errors[source] - known[source],
        compression_error=errors - errors[source],
        gamma=gammas["value"],
        gamma_low=gammas["low"],
        gamma_high=gammas["high"],
    )[is_split]
