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
_ROUNDING = 1e-9
"""A logarithm that lies outside the measured range by less than this is taken to be inside."""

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
    series: Series, distance: Floats, bpp: Floats, used: Mask | bool = True
) -> Floats:
    """Interpolate the MSE of the references at each pair of `distance` and `bpp`.

    A `bpp` of NaN is uncompressed. Only the `used` points of the series count. This follows the
    measurements more closely than β·r^(−α), which real curves bend away from.
    """
    logs = np.log(series.points.compression + _LOSSLESS)
    used = used & np.isfinite(series.column("bpp"))
    logged = _interpolate_grid(series, logs, used, distance, bpp, nearest=3)
    return np.where(np.isnan(bpp), 0, np.maximum(np.exp(logged) - _LOSSLESS, 0))


def interpolate_baseline(
    series: Series, distance: Floats, bpp: Floats, used: Mask | bool = True
) -> Floats:
    """Interpolate the error itself, by straight lines through the nearest rates and distances.

    Like the models, it may use the uncompressed points, which lie at an infinite rate. If it is
    asked for one of those and may use none, the highest rate stands in.
    """
    logs = np.log(series.measured)
    used = used & np.isfinite(logs)
    return np.exp(_interpolate_grid(series, logs, used, distance, bpp, nearest=2))


def _interpolate_grid(
    series: Series, logs: Floats, used: Mask, distance: Floats, bpp: Floats, nearest: int
) -> Floats:
    """Interpolate `logs` along each distance's curve to the rates, then across the distances."""
    distances = series.points.distance
    rates = np.nan_to_num(series.column("bpp"), nan=np.inf)
    has_uncompressed = np.isinf(rates[used]).any()
    known_distances = np.unique(distances[used])
    at_rate = np.empty((len(known_distances), len(bpp)))
    for index, known_distance in enumerate(known_distances):
        on_curve = used & (distances == known_distance)
        at_rate[index] = _interpolate_rate(rates[on_curve], logs[on_curve], bpp, nearest)
        if has_uncompressed and not np.isinf(rates[on_curve]).any():
            at_rate[index, np.isnan(bpp)] = np.nan
    logged = np.full(len(bpp), np.nan)
    # A curve may give a value at some rates only. Points that have the same curves go together.
    has_value = np.isfinite(at_rate)
    is_left = has_value.any(axis=0)
    while is_left.any():
        curves = has_value[:, is_left.argmax()]
        alike = (has_value == curves[:, None]).all(axis=0)
        logged[alike] = _interpolate_line(
            np.log(known_distances[curves]),
            at_rate[curves][:, alike],
            np.log(distance[alike]),
            nearest,
        )
        is_left &= ~alike
    return np.asarray(np.minimum(logged, _LARGEST_LOG))


def _interpolate_rate(rates: Floats, logs: Floats, bpp: Floats, nearest: int) -> Floats:
    """Interpolate one distance's curve. An uncompressed point on it has an infinite rate."""
    logged = np.where(np.isnan(bpp), logs[np.argmax(rates)], np.nan)
    is_coded = np.isfinite(rates)
    if not is_coded.any():
        return logged
    has_rate = ~np.isnan(bpp)
    logged[has_rate] = _interpolate_line(
        np.log(rates[is_coded]), logs[is_coded, None], np.log(bpp[has_rate]), nearest
    )
    if not is_coded.all():
        # Above the highest rate the curve leads to the uncompressed point, where 1/rate is 0.
        is_above = bpp > rates[is_coded].max()
        order = np.argsort(1 / rates)
        logged[is_above] = np.interp(1 / bpp[is_above], 1 / rates[order], logs[order])
    return logged


def _interpolate_line(known: Floats, values: Floats, at: Floats, nearest: int) -> Floats:
    """Interpolate at each of `at`. Outside `known`, go on with the slope of the `nearest` levels.

    `values` is [level, point]. It may have one column, which then serves every point.
    """
    order = np.argsort(known)
    known = known[order]
    values = values[order]
    weights = np.array([np.interp(at, known, unit) for unit in np.eye(len(known))])
    result: Floats = np.sum(weights * values, axis=0)
    is_below = at < known[0] - _ROUNDING
    if is_below.any():
        result = np.where(is_below, _extrapolate(known, values, at, nearest), result)
    is_above = at > known[-1] + _ROUNDING
    if is_above.any():
        result = np.where(is_above, _extrapolate(known[::-1], values[::-1], at, nearest), result)
    return result


def _extrapolate(known: Floats, values: Floats, at: Floats, nearest: int) -> Floats:
    """Go on beyond the first level, with the least-squares slope of the first `nearest` levels."""
    # Rates that are all but equal give a slope of noise, so one further away joins them.
    equal_to_first = int(np.sum(np.abs(known - known[0]) < _SAME_LEVEL))
    count = max(nearest, equal_to_first + 1)
    offsets = known[:count] - known[:count].mean()
    if offsets @ offsets == 0:
        return np.full(len(at), np.nan)
    slope = offsets @ values[:count] / (offsets @ offsets)
    return np.asarray(values[0] + slope * (at - known[0]))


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
    series: Series, masks: Mask, interpolate: Callable[[Series, Floats, Floats, Mask], Floats]
) -> Floats:
    """Interpolate each point from the levels that its fold does not leave out."""
    values = np.full(len(series.rows), np.nan)
    if len(masks) < FEWEST_LEVELS:
        return values
    fold_of_point = masks.argmax(axis=0)
    for fold, left_out in enumerate(masks):
        points = fold_of_point == fold
        distance = series.points.distance[points]
        values[points] = interpolate(series, distance, series.column("bpp")[points], ~left_out)
    return values


def mean_error_pct(predicted: Floats, measured: Floats, among: Mask | bool = True) -> float:
    """Return the mean relative error in percent, over the measured points in `among`.

    It is NaN if any of them lacks a prediction: a mean over the easy ones would flatter.
    """
    errors = np.abs(predicted / measured - 1)[np.isfinite(measured) & among]
    return 100 * float(errors.mean()) if len(errors) else np.nan
