"""Models of the residual's autocorrelation, the paper's and our coloured one, and their errors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mcfruc import model
from mcfruc.common.arrays import Floats, Integers, Mask
from mcfruc.fit.analysis import SeriesAnalysis, estimate_row
from mcfruc.fit.models.paper import model_inputs
from mcfruc.fit.models.protocol import Parameter
from mcfruc.fit.solver import determined_parameters, jacobian, null_space, solve
from mcfruc.fit.verdict import Record
from mcfruc.results.schema import ACF_MODELS, CODING_KEYS, PAPER_MODEL

_PARAMETERS = (
    Parameter("motion_length", 1.5, 0.001, 1000),
    Parameter("compression_length", 1.5, 0.001, 1000),
    Parameter("distance_growth", 0.1, -2, 2),
    Parameter("compression_growth", 0.4, -1, 3),
    Parameter("smoothness", 1.2, 0.1, 2),
    Parameter("aspect", 1, 0.1, 10),
)
_TOLERANCE = 1e-6
"""The solver stops once a step changes the cost by less than this share."""

_PAPER_MODELS = {
    "full": model.coding_autocorrelation,
    "separable": model.separable_autocorrelation,
    "markov": model.markov_autocorrelation,
}
_HELD_OUT = {f"heldout_{axis}_rms_error": axis for axis in ("distance", "rate")}
MODELLED_COLUMNS = (*ACF_MODELS, *_HELD_OUT)


@dataclass(frozen=True)
class ColouredFit:
    """The coloured model's fit to a series. Its arrays have a value for each given lag."""

    fitted: Floats
    held_out: dict[str, Floats]
    """The predictions without the cell's distance, and without its rate, by axis.

    The variance is held out too.
    """
    parameters: list[Record]


@dataclass(frozen=True)
class ModelledLags:
    """What the models give for a series' rows of coding_acf.csv."""

    columns: pd.DataFrame
    """The MODELLED_COLUMNS of the rows that can be modelled, under those rows' index."""
    parameters: list[Record]
    """The coloured model's rows of fits.csv."""


def fit_coloured_acf(
    series_analysis: SeriesAnalysis, point: Integers, across: Floats, down: Floats, measured: Floats
) -> ColouredFit:
    """Fit the coloured model's shape to the measured correlations.

    The variance is the physical model's. Each array has an entry for each measured lag: the index
    of its point in the series, its offsets in pixels, and its autocorrelation.
    """
    series = series_analysis.series
    physical = series_analysis.analyses["physical"]
    signal = series.context.signal()
    points = series.points
    # The model is the same in all four quadrants, so their mean is fitted, with its weight.
    lags, lag = np.unique(np.abs([across, down]), axis=1, return_inverse=True)
    lag = lag.ravel()
    correlations = measured / series.measured[point]
    sums, counts = np.zeros((2, len(series.rows), lags.shape[1]))
    np.add.at(sums, (point, lag), np.nan_to_num(correlations))
    np.add.at(counts, (point, lag), np.isfinite(correlations))
    target = sums / np.maximum(counts, 1)

    def shape(values: Floats, variance: Floats) -> Floats:
        """Return the correlations, for a variance of 1, as [fit, point, lag]."""
        columns = np.moveaxis(values, -1, 0)[..., None, None]
        named = {p.name: column for p, column in zip(_PARAMETERS, columns, strict=True)}
        named["smoothness"] = np.minimum(named["smoothness"], 2)  # The solver probes upwards.
        total = np.where(variance > 0, variance, 1)[:, None]
        autocorrelation = model.coloured_autocorrelation(
            signal, total, points.compression[:, None], points.distance[:, None], *lags, **named
        )
        return np.asarray(autocorrelation / total)

    def fit_shape(start: Floats, is_used: Mask) -> tuple[Floats, Floats]:
        """Fit once for each row of `is_used`. Return the parameters and the open directions."""
        weights = np.sqrt(counts) * is_used[:, :, None]

        def residuals(values: Floats) -> Floats:
            errors = (shape(values, series.measured) - target) * weights
            return np.reshape(errors, (*errors.shape[:-2], -1))

        low, high = np.array([[p.low, p.high] for p in _PARAMETERS]).T
        starts = np.tile(start, (len(is_used), 1))
        values = solve(residuals, starts, low, high, _TOLERANCE).values
        return values, null_space(jacobian(residuals, values))

    def at_each_lag(values: Floats, variance: Floats, fit_index: Integers) -> Floats:
        """Return the model at each measured lag. `fit_index` names the fit for each point."""
        autocorrelations = shape(values, variance) * variance[:, None]
        return np.asarray(autocorrelations[fit_index[point], point, lag])

    start = np.array([parameter.start for parameter in _PARAMETERS])
    count = len(series.rows)
    values, null_projector = fit_shape(start, np.ones((1, count), bool))
    held_out = {axis: np.full(len(point), np.nan) for axis in physical.held_out}
    for axis, held in physical.held_out.items():
        if held.folds.is_enough:
            without, _ = fit_shape(values[0], ~held.folds.masks)
            fold_of_point, _ = held.folds.held_out_index
            held_out[axis] = at_each_lag(without, held.given_mse, fold_of_point)
    estimates = zip(_PARAMETERS, values[0], determined_parameters(null_projector)[0], strict=True)
    return ColouredFit(
        at_each_lag(values, physical.fitted, np.zeros(count, np.int64)),
        held_out,
        [estimate_row(*estimate) for estimate in estimates],
    )


def model_acf(series_analysis: SeriesAnalysis, lags: pd.DataFrame) -> ModelledLags:
    """Model a series' rows of coding_acf.csv."""
    series = series_analysis.series
    point = series.point_of_each(lags)
    is_known = (point >= 0) & lags[["k", "l"]].notna().all(axis=1).to_numpy()
    lags = lags[is_known]
    point = point[is_known]
    if np.isnan(series.measured[point]).all():
        return ModelledLags(pd.DataFrame(), [])
    across = lags["k"].to_numpy()
    down = lags["l"].to_numpy()
    columns = {}
    if PAPER_MODEL in series_analysis.analyses:
        fit = series_analysis.analyses[PAPER_MODEL].fit
        named = {p.name: value for p, value in zip(fit.parameters, fit.values[0], strict=True)}
        inputs = model_inputs(series.context, named, series.points.compression[point])
        where = series.points.distance[point], across, down
        columns = {name: form(*inputs, *where) for name, form in _PAPER_MODELS.items()}
    coloured = fit_coloured_acf(series_analysis, point, across, down, lags["measured"].to_numpy())
    columns["coloured"] = coloured.fitted
    columns |= {column: coloured.held_out[axis] for column, axis in _HELD_OUT.items()}
    return ModelledLags(pd.DataFrame(columns, index=lags.index), coloured.parameters)


def model_errors(table: pd.DataFrame) -> pd.DataFrame:
    """Return each cell's and model's RMS error over all lags, as a share of the variance."""
    keys = list(CODING_KEYS)
    columns = list(MODELLED_COLUMNS)
    squares = table[columns].sub(table["measured"], axis=0) ** 2
    at_origin = (table["k"] == 0) & (table["l"] == 0) & (table["measured"] > 0)
    cells = squares.assign(variance=table["measured"].where(at_origin), **table[keys])
    means = cells.groupby(keys, sort=False, dropna=False).mean().reset_index()
    errors = means.assign(**np.sqrt(means[columns]).div(means["variance"], axis=0))
    long = errors.melt(
        id_vars=[*keys, *_HELD_OUT],
        value_vars=list(ACF_MODELS),
        var_name="model",
        value_name="rms_error",
        ignore_index=False,
    )
    long.loc[long["model"] != "coloured", list(_HELD_OUT)] = np.nan
    return long.sort_index(kind="stable")
