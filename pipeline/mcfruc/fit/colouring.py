"""Fitting the coloured autocorrelation: one set of parameters for all cells of a series."""

from dataclasses import dataclass

import numpy as np

from mcfruc import model
from mcfruc.common.arrays import Floats, Integers, Mask
from mcfruc.fit import solver
from mcfruc.fit.analysis import Study
from mcfruc.fit.findings import estimate_row
from mcfruc.fit.models.protocol import Parameter
from mcfruc.fit.verdicts import Row

_PARAMETERS = (
    Parameter("motion_length", 1.5, 0.001, 1000),
    Parameter("compression_length", 1.5, 0.001, 1000),
    Parameter("distance_growth", 0.1, -2, 2),
    Parameter("compression_growth", 0.4, -1, 3),
    Parameter("smoothness", 1.2, 0.1, 2),
    Parameter("aspect", 1, 0.1, 10),
)
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Colouring:
    """The arrays have a value for each lag that was given."""

    fitted: Floats
    held_out: dict[str, Floats]
    """Without the cell's distance, and without its rate. The variance is held out too."""
    parameters: list[Row]


def fit_colouring(
    study: Study, point: Integers, across: Floats, down: Floats, measured: Floats
) -> Colouring:
    """The shape is fitted to the measured correlations. The variance is the physical model's."""
    series, physical = study.series, study.analyses["physical"]
    signal, points = series.setting.signal(), series.points
    # The model is the same in all four quadrants, so their mean is fitted, with its weight.
    lags, lag = np.unique(np.abs([across, down]), axis=1, return_inverse=True)
    lag, correlations = lag.ravel(), measured / series.measured[point]
    sums, counts = np.zeros((2, len(series.rows), lags.shape[1]))
    np.add.at(sums, (point, lag), np.nan_to_num(correlations))
    np.add.at(counts, (point, lag), np.isfinite(correlations))
    target = sums / np.maximum(counts, 1)

    def shape(values: Floats, variance: Floats) -> Floats:
        """[version, point, lag], for a variance of 1."""
        columns = np.moveaxis(values, -1, 0)[..., None, None]
        named = {p.name: column for p, column in zip(_PARAMETERS, columns, strict=True)}
        named["smoothness"] = np.minimum(named["smoothness"], 2)  # The solver probes upwards.
        total = np.where(variance > 0, variance, 1)[:, None]
        cell = points.compression[:, None], points.distance[:, None]
        return np.asarray(
            model.coloured_autocorrelation(signal, total, *cell, *lags, **named) / total
        )

    def solved(start: Floats, is_used: Mask) -> tuple[Floats, Floats]:
        weights = np.sqrt(counts) * is_used[:, :, None]

        def residuals(values: Floats) -> Floats:
            errors = (shape(values, series.measured) - target) * weights
            return np.reshape(errors, (*errors.shape[:-2], -1))

        low, high = np.array([[p.low, p.high] for p in _PARAMETERS]).T
        values, _ = solver.solve(
            residuals, np.tile(start, (len(is_used), 1)), low, high, _TOLERANCE
        )
        return values, solver.blind_directions(solver.jacobian(residuals, values))

    def at_each_lag(values: Floats, variance: Floats, version: Integers) -> Floats:
        return np.asarray((shape(values, variance) * variance[:, None])[version[point], point, lag])

    start, count = np.array([parameter.start for parameter in _PARAMETERS]), len(series.rows)
    values, blind = solved(start, np.ones((1, count), bool))
    held_out = {axis: np.full(len(point), np.nan) for axis in physical.held_out}
    for axis, held in physical.held_out.items():
        if held.folds.is_enough:
            without, _ = solved(values[0], ~held.folds.masks)
            held_out[axis] = at_each_lag(without, held.given_mse, held.folds.own[0])
    estimates = zip(_PARAMETERS, values[0], solver.determined_parameters(blind)[0], strict=True)
    return Colouring(
        at_each_lag(values, physical.fitted, np.zeros(count, np.int64)),
        held_out,
        [estimate_row(*estimate) for estimate in estimates],
    )
