"""The autocorrelation models beside the measured one."""

import numpy as np
import pandas as pd

from mcfruc import model
from mcfruc.fit.analysis import Study
from mcfruc.fit.colouring import fit_colouring
from mcfruc.fit.models.paper import model_inputs
from mcfruc.fit.verdicts import Row
from mcfruc.results.schema import ACF_MODELS, CODING_KEYS

_PAPERS = {
    "full": model.coding_autocorrelation,
    "separable": model.separable_autocorrelation,
    "markov": model.markov_autocorrelation,
}
_HELD_OUT = {f"heldout_{axis}_rms_error": axis for axis in ("distance", "rate")}
MODELLED = (*ACF_MODELS, *_HELD_OUT)


def modelled(study: Study, lags: pd.DataFrame) -> tuple[pd.DataFrame, list[Row]]:
    """For a series' rows of coding_acf.csv: the MODELLED columns, and `coloured`'s parameters."""
    series, point = study.series, study.series.point_of_each(lags)
    is_known = (point >= 0) & lags[["k", "l"]].notna().all(axis=1).to_numpy()
    lags, point = lags[is_known], point[is_known]
    if np.isnan(series.measured[point]).all():
        return pd.DataFrame(), []
    fit, across, down = study.analyses["paper"].fit, lags["k"].to_numpy(), lags["l"].to_numpy()
    named = {p.name: value for p, value in zip(fit.parameters, fit.values[0], strict=True)}
    given = model_inputs(series.setting, named, series.points.compression[point])
    distance = series.points.distance[point]
    columns = {name: form(*given, distance, across, down) for name, form in _PAPERS.items()}
    colouring = fit_colouring(study, point, across, down, lags["measured"].to_numpy())
    columns["coloured"] = colouring.fitted
    columns |= {column: colouring.held_out[axis] for column, axis in _HELD_OUT.items()}
    return pd.DataFrame(columns, index=lags.index), colouring.parameters


def model_errors(table: pd.DataFrame) -> pd.DataFrame:
    """Per cell and model: the RMS error over all lags, as a share of the measured variance."""
    keys, columns = list(CODING_KEYS), list(MODELLED)
    squares = table[columns].sub(table["measured"], axis=0) ** 2
    at_origin = (table["k"] == 0) & (table["l"] == 0) & (table["measured"] > 0)
    cells = squares.assign(variance=table["measured"].where(at_origin), **table[keys])
    means = cells.groupby(keys, sort=False, dropna=False).mean().reset_index()
    errors = means.assign(**np.sqrt(means[columns]).div(means["variance"], axis=0))
    long = errors.melt(
        [*keys, *_HELD_OUT], list(ACF_MODELS), "model", "rms_error", ignore_index=False
    )
    long.loc[long["model"] != "coloured", list(_HELD_OUT)] = np.nan
    return long.sort_index(kind="stable")
