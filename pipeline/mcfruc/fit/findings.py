"""A study as rows of fits.csv and fit_quality.csv."""

from collections.abc import Iterator

import numpy as np

from mcfruc.common.arrays import Floats
from mcfruc.fit.analysis import Analysis, Study
from mcfruc.fit.bootstrap import Resamples
from mcfruc.fit.models.protocol import Parameter
from mcfruc.fit.series import Series
from mcfruc.fit.validation import FEWEST_LEVELS, HeldOut, mean_error_pct
from mcfruc.fit.verdicts import TOO_LITTLE, Row
from mcfruc.results.schema import BASELINE
from mcfruc.results.summary import grade

_COMPARED = {
    "predicted_inside_error_pct": "between the other distances",
    "predicted_outside_error_pct": "at the shortest and longest distance",
    "predicted_rate_error_pct": "at held-out rates",
}
"""In these columns a model, like the baseline, knows only the distance and rate of its point."""


def parameter_rows(
    series: Series, analysis: Analysis, resamples: Resamples | None
) -> Iterator[Row]:
    fit, is_clear = analysis.fit, series.clear_curve(1) is not None
    for name, (value, status) in fit.model.constants(fit.setting).items():
        yield {"parameter": name, "value": value, "status": status}
    margins = np.full(len(fit.scale), np.nan)
    if resamples and (replicates := analysis.replicates):
        margins = resamples.margin(np.where(replicates.is_determined, replicates.scaled, np.nan))
    ends = fit.unscaled(np.clip(fit.scaled + [[-1], [1]] * margins, fit.low, fit.high))
    for index, parameter in enumerate(fit.parameters):
        value = fit.values[0, index]
        if fit.is_free[0, index]:
            is_seen = fit.is_determined[0, index] and (is_clear or not parameter.needs_clear_curve)
            if series.unequal_pixels and parameter.name == "innovation_variance":
                is_seen = False
            yield estimate_row(parameter, value, is_seen, *ends[:, index])
        else:
            yield {"parameter": parameter.name, "value": value, "status": "fixed"}


def estimate_row(
    parameter: Parameter,
    value: float,
    is_determined: bool,
    low: float = np.nan,
    high: float = np.nan,
) -> Row:
    bounds = parameter.low, parameter.high
    if not is_determined or np.allclose([low, high], bounds, atol=0):
        return {"parameter": parameter.name, "status": "unidentified"}
    if np.isclose(value, bounds, rtol=1e-9, atol=0).any():
        return {"parameter": parameter.name, "value": value, "status": "at_bound"}
    found = {"value": value, "low": low, "high": high, "status": "fitted"}
    return {"parameter": parameter.name, **found}


def rate_rows(power_laws: list[Row]) -> Iterator[Row]:
    """α and β at the shortest distance; rate_distortion.csv has the others."""
    for law in power_laws[:1]:
        for name in ("alpha", "beta"):
            bounds = {"low": law.get(f"{name}_low"), "high": law.get(f"{name}_high")}
            status = "fitted" if name in law else "unidentified"
            yield {"parameter": name, "value": law.get(name), **bounds, "status": status}


def quality_rows(study: Study) -> Iterator[Row]:
    measured = study.series.measured
    is_used = np.isfinite(measured)
    count, baseline = {"points": int(is_used.sum())}, _held_out_errors(study.baseline, measured)
    for name, analysis in study.analyses.items():
        if analysis.freedom < 1:
            cause = (
                "The model can pass through all the points, so its error says nothing. "
                "Add distances or rates."
                if is_used.any()
                else "No measured error is above 0, so there is nothing to fit."
            )
            yield {"model": name, **count, "verdict": TOO_LITTLE, "note": cause}
            continue
        row = _held_out_errors(analysis.held_out, measured)
        row["error_pct"] = mean_error_pct(analysis.fitted, measured)
        if spread := np.sum((measured[is_used] - measured[is_used].mean()) ** 2):
            row["r2"] = 1 - np.sum((analysis.fitted - measured)[is_used] ** 2) / spread
        notes = list(_notes(study, row))
        # To two decimals, so that rounding errors on a perfect fit decide nothing.
        gaps = {column: round(row[column] - baseline[column], 2) for column in _COMPARED}
        if lost := [column for column in gaps if gaps[column] >= 0]:
            where = (f"{_COMPARED[c]} ({row[c]:.1f}% against {baseline[c]:.1f}%)" for c in lost)
            notes.append(f"The {name} model does not beat the baseline {', or '.join(where)}.")
        if not np.isnan(list(gaps.values())).all():
            row["beats_baseline"] = "no" if lost else "yes"
        yield {"model": name, **count, **row, "verdict": grade(row).word, "note": " ".join(notes)}
    yield {"model": BASELINE, **count, **baseline, "verdict": grade(baseline).word}


def _held_out_errors(held_out: dict[str, HeldOut], measured: Floats) -> Row:
    row = {}
    for axis, held in held_out.items():
        row[f"heldout_{axis}_error_pct"] = mean_error_pct(held.given_mse, measured)
        row[f"predicted_{axis}_error_pct"] = mean_error_pct(held.given_rate, measured)
    held = held_out["distance"]
    for place, among in (("inside", held.folds.is_inside), ("outside", ~held.folds.is_inside)):
        row[f"heldout_{place}_error_pct"] = mean_error_pct(held.given_mse, measured, among)
        row[f"predicted_{place}_error_pct"] = mean_error_pct(held.given_rate, measured, among)
    return row


def _notes(study: Study, row: Row) -> Iterator[str]:
    flags = {"distance": study.series.setting.kind.distance_flag, "rate": "the rates"}
    for axis, held in study.baseline.items():
        if np.isnan(row[f"predicted_{axis}_error_pct"]):
            more = max(FEWEST_LEVELS - len(held.folds.masks), 1)
            yield f"To validate across {axis}s, add at least {more} more to {flags[axis]}."
    if study.series.clear_curve(1) is None:
        yield "Compression is most of the error at every rate, and hides σq². Add a higher rate."
    if study.series.unequal_pixels:
        yield f"This series gives no σq². {study.series.unequal_pixels}"
    if left_out := np.isnan(study.series.measured).sum():
        yield f"{left_out} points with no error or no inter pixels are left out of the fit."
