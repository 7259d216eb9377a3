"""Validation by leaving out one distance or rate at a time, and the baseline without a model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mcfruc.common.arrays import Floats, Integers, Mask
from mcfruc.fit.series import Series

_LOSSLESS = 1e-3
"""The offset that is added before taking logarithms, since an MSE can be 0."""
_LARGEST_LOG = 2 * np.log(255)
"""The logarithm of the largest MSE that an 8-bit picture can have."""
_SAME_LEVEL = 0.05
"""The gap between logarithms below which two levels count as equal."""

FEWEST_LEVELS = 3
"""The fewest levels with which an axis can be validated."""


@dataclass(frozen=True)
class Folds:
    """The folds of one axis. Each fold leaves out a level, which is a distance or a rate."""

    masks: Mask
    """The points that each fold leaves out, as [level, point]."""
    compression: Floats
    """Each point's MSE of the references, as interpolated from the other levels."""

    @property
    def is_enough(self) -> bool:
        return len(self.masks) >= FEWEST_LEVELS

    @property
    def is_inside(self) -> Mask:
        """A mask of the points that have a level on each side."""
        return np.asarray(self.masks[1:-1].any(axis=0))

    @property
    def held_out_index(self) -> tuple[Integers, Integers]:
        """The index into [level, point] that gives each point the fold that left it out."""
        return self.masks.argmax(axis=0), np.arange(self.masks.shape[1])


@dataclass(frozen=True)
class HeldOut:
    """Each point's value as predicted without its level, or NaN if it cannot be."""

    folds: Folds
    given_mse: Floats
    """The prediction from the measured MSE of the point's references."""
    given_rate: Floats
    """The prediction from the point's rate alone, as `predict` has to make it."""


def interpolate_compression(
    series: Series, distance: float, bpp: float, used: Mask | bool = True
) -> float:
    """Interpolate the MSE of the references. A `bpp` of NaN is uncompressed.

    This follows the measurements more closely than β·r^(−α), which real curves bend away from.
    """
    if np.isnan(bpp):
        return 0.0
    logs = np.log(series.points.compression + _LOSSLESS)
    logged = _interpolate_grid(
        series, logs, np.isfinite(series.column("bpp")) & used, distance, bpp, 3
    )
    return float(np.maximum(np.exp(logged) - _LOSSLESS, 0))


def interpolate_baseline(
    series: Series, distance: float, bpp: float, used: Mask | bool = True
) -> float:
    """Interpolate the error itself, by straight lines through the nearest rates and distances.

    Like the models, it may use the uncompressed points, which lie at an infinite rate. If it is
    asked for one of those and may use none, the highest rate stands in.
    """
    logs = np.log(series.measured)
    return float(
        np.exp(_interpolate_grid(series, logs, np.isfinite(logs) & used, distance, bpp, 2))
    )


def _interpolate_grid(
    series: Series, logs: Floats, used: Mask, distance: float, bpp: float, nearest: int
) -> float:
    """Interpolate `logs` along each distance's curve to the rate, then across the distances."""
    distances, rates = series.points.distance, np.nan_to_num(series.column("bpp"), nan=np.inf)
    if np.isnan(bpp) and np.isinf(rates[used]).any():
        used = used & np.isinf(rates)
    by_distance = {}
    for other in np.unique(distances[used]):
        on_curve = used & (distances == other)
        if np.isfinite(value := _interpolate_rate(rates[on_curve], logs[on_curve], bpp, nearest)):
            by_distance[np.log(other)] = value
    if not by_distance:
        return np.nan
    logged = _interpolate_line(
        np.array(list(by_distance)), np.array(list(by_distance.values())), np.log(distance), nearest
    )
    return float(np.minimum(logged, _LARGEST_LOG))


def _interpolate_rate(rates: Floats, logs: Floats, bpp: float, nearest: int) -> float:
    """Interpolate one distance's curve. An uncompressed point on it has an infinite rate."""
    if np.isnan(bpp):
        return float(logs[np.argmax(rates)])
    if not (is_coded := np.isfinite(rates)).any():
        return np.nan
    if not is_coded.all() and bpp > rates[is_coded].max():
        order = np.argsort(1 / rates)
        return float(np.interp(1 / bpp, 1 / rates[order], logs[order]))
    return _interpolate_line(np.log(rates[is_coded]), logs[is_coded], np.log(bpp), nearest)


def _interpolate_line(known: Floats, values: Floats, at: float, nearest: int) -> float:
    """Interpolate; outside, go on with the slope of the nearest points."""
    order = np.argsort(known)
    known, values = known[order], values[order]
    if known[0] - 1e-9 <= at <= known[-1] + 1e-9:
        return float(np.interp(at, known, values))
    if at > known[0]:
        known, values = known[::-1], values[::-1]
    # Rates that are all but equal give a slope of noise, so one further away joins them.
    count = max(nearest, 1 + int(np.sum(np.abs(known - known[0]) < _SAME_LEVEL)))
    offsets = known[:count] - known[:count].mean()
    if not offsets @ offsets:
        return np.nan
    return float(values[0] + offsets @ values[:count] / (offsets @ offsets) * (at - known[0]))


def make_folds(series: Series) -> dict[str, Folds]:
    """Make the folds of both axes, under the keys `distance` and `rate`."""
    folds = {}
    for axis, key in (("distance", series.points.distance), ("rate", series.levels)):
        masks = key == np.unique(key[np.isfinite(series.measured)])[:, None]
        folds[axis] = Folds(masks, _from_other_levels(series, masks, interpolate_compression))
    return folds


def validate_baseline(series: Series, folds: dict[str, Folds]) -> dict[str, HeldOut]:
    """Predict each held-out point with the baseline, for each axis.

    The baseline has no use for the references' MSE, so its two predictions are the same.
    """
    predicted = {
        axis: _from_other_levels(series, folds[axis].masks, interpolate_baseline) for axis in folds
    }
    return {axis: HeldOut(folds[axis], values, values) for axis, values in predicted.items()}


def _from_other_levels(
    series: Series, masks: Mask, interpolate: Callable[[Series, float, float, Mask], float]
) -> Floats:
    if len(masks) < FEWEST_LEVELS:
        return np.full(len(series.rows), np.nan)
    places = zip(series.points.distance, series.column("bpp"), masks.argmax(axis=0), strict=True)
    return np.array([interpolate(series, at, rate, ~masks[fold]) for at, rate, fold in places])


def mean_error_pct(predicted: Floats, measured: Floats, among: Mask | bool = True) -> float:
    """Return the mean relative error in percent, over the measured points in `among`.

    It is NaN if any of them lacks a prediction: a mean over the easy ones would flatter.
    """
    errors = np.abs(predicted / measured - 1)[np.isfinite(measured) & among]
    return 100 * float(errors.mean()) if len(errors) else np.nan
