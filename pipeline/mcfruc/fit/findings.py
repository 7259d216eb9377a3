"""An analysis as rows of fits.csv and fit_quality.csv."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mcfruc.arrays import Floats
from mcfruc.fit.analysis import FEWEST_LEVELS, Analysis

Row = dict[str, Any]

GOOD_PCT, FAIR_PCT = 5, 15
TOO_LITTLE = "too little data"


def parameter_rows(analysis: Analysis) -> Iterator[Row]:
    fit = analysis.fit
    for name, (value, status) in fit.model.constants(fit.setting).items():
        yield {"parameter": name, "value": value, "status": status}
    margins = np.full(len(fit.scale), np.nan)
    if analysis.resamples and analysis.replicates:
        replicates = analysis.replicates
        seen = np.where(replicates.is_determined, replicates.values, np.nan)
        margins = analysis.resamples.margin(seen)
    for index, parameter in enumerate(fit.parameters):
        value, least, most = fit.values[0, index], parameter.low, parameter.high
        low, high = np.clip(value + np.array([-1, 1]) * margins[index], least, most)
        if not fit.is_free[0, index]:
            found = {"value": value, "status": "fixed"}
        elif not fit.is_determined[0, index] or (low, high) == (least, most):
            found = {"status": "unidentified"}
        elif value in (least, most):
            found = {"value": value, "status": "at_bound"}
        else:
            found = {"value": value, "low": low, "high": high, "status": "fitted"}
        yield {"parameter": parameter.name, **found}


def rate_rows(power_laws: list[Row]) -> Iterator[Row]:
    """α and β at the shortest distance; rate_distortion.csv has the others."""
    for law in power_laws[:1]:
        for name in ("alpha", "beta"):
            bounds = {"low": law.get(f"{name}_low"), "high": law.get(f"{name}_high")}
            status = "fitted" if name in law else "unidentified"
            yield {"parameter": name, "value": law.get(name), **bounds, "status": status}


def _mean_error_pct(predicted: Floats, measured: Floats) -> float:
    """NaN if any point lacks a prediction: a mean over the easy ones would flatter."""
    errors = np.abs(predicted / measured - 1)[np.isfinite(measured)]
    return 100 * float(errors.mean()) if len(errors) else np.nan


def quality_row(analysis: Analysis) -> Row:
    measured, fitted = analysis.measured, analysis.fitted
    is_used = np.isfinite(measured)
    row: Row = {"points": int(is_used.sum())}
    if analysis.freedom < 1:
        cause = (
            "The model can pass through all the points, so its error says nothing. "
            "Add distances or rates."
            if is_used.any()
            else "No measured error is above 0, so there is nothing to fit."
        )
        return row | {"verdict": TOO_LITTLE, "note": cause}
    spread = np.sum((measured[is_used] - measured[is_used].mean()) ** 2)
    row["r2"] = 1 - np.sum((fitted - measured)[is_used] ** 2) / spread if spread else np.nan
    row["error_pct"] = _mean_error_pct(fitted, measured)
    for axis, held in analysis.held_out.items():
        row[f"heldout_{axis}_error_pct"] = _mean_error_pct(held.given_mse, measured)
        row[f"predicted_{axis}_error_pct"] = _mean_error_pct(held.given_rate, measured)
    judged = ("error_pct", "heldout_distance_error_pct", "heldout_rate_error_pct")
    worst = np.nanmax([0, *(row[column] for column in judged)])
    row["verdict"] = "good" if worst <= GOOD_PCT else "fair" if worst <= FAIR_PCT else "poor"
    if row["verdict"] != "poor" and all(np.isnan(row[column]) for column in judged[1:]):
        row["verdict"] = "not validated"
    return row | {"note": " ".join(_notes(analysis, row))}


def _notes(analysis: Analysis, row: Row) -> Iterator[str]:
    is_fruc = analysis.series.setting.experiment == "fruc"
    flags = {"distance": "--factors" if is_fruc else "--distances", "rate": "--bpp"}
    for axis, held in analysis.held_out.items():
        if np.isnan(row[f"heldout_{axis}_error_pct"]):
            more = max(FEWEST_LEVELS - held.levels, 1)
            yield f"To validate across {axis}s, add at least {more} more to {flags[axis]}."
    if left_out := len(analysis.measured) - row["points"]:
        yield f"{left_out} points with no error or no inter pixels are left out of the fit."
