"""The paper's three autocorrelation models beside the measured one."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from mcfruc import model
from mcfruc.fit.analysis import Analysis
from mcfruc.fit.models import model_inputs
from mcfruc.results.schema import ACF_MODELS, COLUMNS

_FORMS = (
    model.coding_autocorrelation,
    model.separable_autocorrelation,
    model.markov_autocorrelation,
)
_SERIES = ["sequence", "structure", "estimator"]
_CELL = list(COLUMNS["acf_quality"][:-2])


def with_models(table: pd.DataFrame, analyses: Iterable[Analysis]) -> pd.DataFrame:
    """coding_acf.csv with each model's values, from the paper's parameters for that series."""
    modelled = np.full((len(ACF_MODELS), len(table)), np.nan)
    places = table.groupby(_SERIES).indices
    for analysis in analyses:
        series, fit = analysis.series, analysis.fit
        key = tuple(series.keys[column] for column in _SERIES)
        if key not in places or np.isnan(analysis.measured).all():
            continue
        lags = table.iloc[places[key]]
        point = series.point_of_each(lags)
        is_known = (point >= 0) & lags[["k", "l"]].notna().all(axis=1).to_numpy()
        lags, point = lags[is_known], point[is_known]
        named = {p.name: value for p, value in zip(fit.parameters, fit.values[0], strict=True)}
        given = model_inputs(series.setting, named, series.points.compression[point])
        modelled[:, places[key][is_known]] = [
            form(*given, lags["distance"].to_numpy(), lags["k"].to_numpy(), lags["l"].to_numpy())
            for form in _FORMS
        ]
    return table.assign(**dict(zip(ACF_MODELS, modelled, strict=True)))


def model_errors(table: pd.DataFrame) -> pd.DataFrame:
    """Per cell and model: the RMS error over all lags, as a share of the measured variance."""
    squares = table[list(ACF_MODELS)].sub(table["measured"], axis=0) ** 2
    at_origin = (table["k"] == 0) & (table["l"] == 0) & (table["measured"] > 0)
    cells = squares.assign(variance=table["measured"].where(at_origin), **table[_CELL])
    means = cells.groupby(_CELL, sort=False, dropna=False).mean().reset_index()
    errors = means.assign(**np.sqrt(means[list(ACF_MODELS)]).div(means["variance"], axis=0))
    long = errors.melt(_CELL, list(ACF_MODELS), "model", "rms_error", ignore_index=False)
    return long.sort_index(kind="stable")
