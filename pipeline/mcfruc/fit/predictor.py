"""One series' predictions on a grid of distances and rates, with their intervals.

An axis is `distance` or `rate`. An array over the grid is [distance, rate].
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcfruc.common.arrays import Floats, Mask
from mcfruc.fit.analysis import SeriesAnalysis
from mcfruc.fit.bootstrap import half_width, logarithm, student_t
from mcfruc.fit.models.protocol import Points
from mcfruc.fit.series import Series
from mcfruc.fit.solver import Fits
from mcfruc.fit.validation import (
    HeldOut,
    interpolate_baseline,
    interpolate_compression,
    mean_error_pct,
)
from mcfruc.results.schema import BASELINE

_WIDEST_LOG_MARGIN = 20
"""A wider interval says no more, and its ends would overflow."""
_LEAST_LOG_STEP = 0.1
"""Levels that lie closer than this would make every point outside them seem very far."""
_ROUNDING_STEPS = 1e-6
"""A point that lies outside the measured range by fewer steps than this is taken to be inside."""
_COMPARED_DECIMALS = 4
"""Held-out errors are rounded to this, so that rounding errors do not choose the best model."""


class Validation(NamedTuple):
    """How well a model has predicted the held-out levels of one axis. NaN is unknown."""

    log_margin: float
    """The half-width of a 95% interval, on the logarithm of a prediction."""
    inside_error_pct: float
    """The mean error at the levels that have another on each side."""
    outside_error_pct: float
    """The mean error at the lowest and the highest level."""


@dataclass(frozen=True)
class Predictor:
    """All that the predictions for one series need from its analysis."""

    series: Series
    fits: dict[str, Fits]
    """The fit of each model, by name."""
    replicates: dict[str, Fits]
    """Each model's fits to the bootstrap replicates. It is empty if there is no bootstrap."""
    blocks: int
    """The number of blocks in the bootstrap, or 0 if there is none."""
    point_margins: Floats
    """The bootstrap's margin on the logarithm of each measured error, or 0 if it has none."""
    validations: dict[str, dict[str, Validation]]
    """The validation of each model and of the baseline, by name and then by axis."""
    validated_axes: list[str]
    """The axes that have enough levels to hold one out."""


class Grid(NamedTuple):
    """The points to predict. A rate is NaN for the uncompressed source."""

    distance: Floats
    """The distances, as [distance, 1]. What depends on them alone is then computed only once."""
    bpp: Floats
    kbps: Floats


class Place(NamedTuple):
    """Where each point of a grid lies on one axis, in relation to the measurements."""

    is_new: Mask
    """Whether the point's level was not run."""
    steps_outside: Floats
    """How far the point lies outside the measured range, in mean steps between levels."""

    @property
    def is_outside(self) -> Mask:
        return self.steps_outside > _ROUNDING_STEPS


class Estimate(NamedTuple):
    """One model's columns of the table, over the grid. NaN is unknown."""

    value: Floats
    low: Floats
    high: Floats
    heldout_error_pct: Floats


@dataclass(frozen=True)
class Predictions:
    """The estimates of all models and the baseline for one series."""

    series: Series
    grid: Grid
    places: dict[str, Place]
    estimates: dict[str, Estimate]

    @property
    def extrapolates(self) -> Mask:
        return self.places["distance"].is_outside | self.places["rate"].is_outside

    @property
    def is_best(self) -> Mask:
        """A mask of the model with the least held-out error, as [model, distance, rate]."""
        errors = np.array([estimate.heldout_error_pct for estimate in self.estimates.values()])
        ranked = np.nan_to_num(errors.round(_COMPARED_DECIMALS), nan=np.inf)
        is_least = np.equal.outer(np.arange(len(errors)), ranked.argmin(axis=0))
        return np.asarray(is_least & ~np.isnan(errors))


def make_predictor(analysis: SeriesAnalysis) -> Predictor:
    series = analysis.series
    fits = {}
    replicates = {}
    validations = {}
    for name, fitted in analysis.analyses.items():
        fits[name] = fitted.fit
        if fitted.replicates:
            replicates[name] = fitted.replicates
        validations[name] = _validations(fitted.held_out, series.measured)
    validations[BASELINE] = _validations(analysis.baseline, series.measured)
    blocks = 0
    point_margins = np.zeros(len(series.rows))
    if analysis.resamples:
        blocks = analysis.resamples.blocks
        margins = analysis.resamples.margin(logarithm(analysis.resamples.values))
        point_margins = np.nan_to_num(margins)
    axes = [axis for axis, held in analysis.baseline.items() if held.folds.is_enough]
    return Predictor(series, fits, replicates, blocks, point_margins, validations, axes)


def _validations(held_out: dict[str, HeldOut], measured: Floats) -> dict[str, Validation]:
    validations = {}
    for axis, held in held_out.items():
        log_errors = logarithm(held.given_rate / measured)[np.isfinite(measured)]
        rms_error = float(np.sqrt(np.mean(log_errors**2))) if len(log_errors) else np.nan
        validations[axis] = Validation(
            log_margin=student_t(len(held.folds.masks)) * rms_error,
            inside_error_pct=mean_error_pct(held.given_rate, measured, held.folds.is_inside),
            outside_error_pct=mean_error_pct(held.given_rate, measured, ~held.folds.is_inside),
        )
    return validations


def predict_grid(predictor: Predictor, grid: Grid) -> Predictions:
    """Predict the error at every point of the grid, by each model and by the baseline."""
    series = predictor.series
    shape = grid.bpp.shape
    distance = np.broadcast_to(grid.distance, shape)
    places = {
        "distance": _place_of_distance(series, distance),
        "rate": _place_of_rate(series, grid),
    }
    compression = interpolate_compression(series, distance.ravel(), grid.bpp.ravel())
    is_whole = grid.distance % 1 == 0
    centre = np.where(is_whole, grid.distance // 2, grid.distance / 2)
    points = Points(grid.distance, centre, compression.reshape(shape))
    estimates = {}
    for name, fit in predictor.fits.items():
        sampling = np.zeros(shape)
        if name in predictor.replicates:
            drawn = logarithm(predictor.replicates[name].predict(points))
            sampling = np.nan_to_num(half_width(drawn, predictor.blocks))
        estimates[name] = _estimate(predictor, name, fit.predict(points)[0], sampling, places)
    baseline = interpolate_baseline(series, distance.ravel(), grid.bpp.ravel()).reshape(shape)
    sampling = _baseline_sampling(predictor, grid.distance)
    estimates[BASELINE] = _estimate(predictor, BASELINE, baseline, sampling, places)
    return Predictions(series, grid, places, estimates)


def _baseline_sampling(predictor: Predictor, distance: Floats) -> Floats:
    """Return the largest margin at the nearest measured distance, on which the baseline rests."""
    gaps = np.abs(np.log(predictor.series.points.distance / distance))
    is_nearest = gaps == gaps.min(axis=1, keepdims=True)
    return np.asarray(np.where(is_nearest, predictor.point_margins, 0).max(axis=1, keepdims=True))


def _place_of_distance(series: Series, distance: Floats) -> Place:
    known = series.points.distance
    return Place(~np.isin(distance, known), _steps_outside(known, distance))


def _place_of_rate(series: Series, grid: Grid) -> Place:
    distances = series.points.distance
    rates = series.column("bpp")
    is_coded = np.isfinite(rates)
    steps = np.zeros(grid.bpp.shape)
    if is_coded.any():
        # Each distance has its own range of rates, and these lie far apart at equal kbit/s. So
        # a point is held against the measured distances on both sides of it.
        coded = np.unique(distances[is_coded])
        below = np.searchsorted(coded, grid.distance, side="right") - 1
        above = np.searchsorted(coded, grid.distance, side="left")
        for index, coded_distance in enumerate(coded):
            is_beside = (below == index) | (above == index)
            curve = rates[is_coded & (distances == coded_distance)]
            steps = np.where(is_beside, np.maximum(steps, _steps_outside(curve, grid.bpp)), steps)
    is_uncompressed = np.isnan(grid.bpp)
    if is_coded.all():  # The uncompressed source was not run, and counts as one step further.
        return Place(np.ones_like(is_uncompressed), np.where(is_uncompressed, 1, steps))
    return Place(~is_uncompressed, np.where(is_uncompressed, 0, steps))


def _steps_outside(known: Floats, at: Floats) -> Floats:
    """Return how far `at` lies outside `known`, in mean logarithmic steps. Inside it is below 0."""
    step = np.ptp(np.log(known)) / max(len(set(known)) - 1, 1)
    ratio = np.maximum(known.min() / at, at / known.max())
    return np.asarray(np.log(ratio) / max(step, _LEAST_LOG_STEP))


def _estimate(
    predictor: Predictor, name: str, value: Floats, sampling: Floats, places: dict[str, Place]
) -> Estimate:
    """Add an interval and a held-out error to a model's values, wherever they are known.

    `sampling` is the bootstrap's margin on the logarithm of the values.
    """
    is_determined = (value > 0) & np.isfinite(predictor.series.measured).any()
    value = np.where(is_determined, value, np.nan)
    validations = predictor.validations[name]
    margin = np.hypot(_model_margin(validations, places), sampling)
    margin = np.minimum(margin, _WIDEST_LOG_MARGIN)
    low = value * np.exp(-margin)
    high = value * np.exp(margin)
    error = _heldout_error_pct(validations, places, predictor.validated_axes)
    return Estimate(value, low, high, np.where(np.isnan(low), np.nan, error))


def _model_margin(validations: dict[str, Validation], places: dict[str, Place]) -> Floats:
    """Return the margin for the model's own error, which is the larger one of the two axes.

    It is NaN if neither axis is validated, or if the point is new on an axis that is not.
    """
    margins = []
    is_unknown = []
    for axis, place in places.items():
        log_margin = validations[axis].log_margin
        # Holding out an end level reaches one step outside, so errors grow from there on.
        margins.append(log_margin * np.maximum(place.steps_outside, 1))
        is_unknown.append(place.is_new & np.isnan(log_margin))
    return np.where(np.any(is_unknown, axis=0), np.nan, np.fmax.reduce(margins))


def _heldout_error_pct(
    validations: dict[str, Validation], places: dict[str, Place], validated_axes: list[str]
) -> Floats:
    """Return the largest held-out error of the axes on which each point is new.

    A point outside the measured range takes the error at the end levels, and any other point that
    at the inner levels. For a point that was run, every validated axis counts.
    """
    was_run = ~places["distance"].is_new & ~places["rate"].is_new
    errors = []
    for axis, place in places.items():
        validation = validations[axis]
        error = np.where(
            place.is_outside, validation.outside_error_pct, validation.inside_error_pct
        )
        counts = place.is_new | (was_run & (axis in validated_axes))
        errors.append(np.where(counts, error, 0))
    return np.asarray(np.max(errors, axis=0))
