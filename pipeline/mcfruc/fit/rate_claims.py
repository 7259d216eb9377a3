"""The paper's claims that the error falls with the rate, and that the fall is convex.

All rates score the same frames, so a difference between rates is far surer than either value.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from mcfruc.common.arrays import Floats, Integers
from mcfruc.fit.bootstrap import Resamples, logarithm
from mcfruc.fit.remedies import MOVING_CLIP, more_frames, more_rates
from mcfruc.fit.series import Series
from mcfruc.fit.verdict import (
    TOO_WIDE,
    Record,
    fails,
    holds,
    undecided,
    undecided_for_want_of_interval,
)

_TOLERANCE = 0.01
"""A rise of the error by up to this share is too small to matter."""
_MARGINS_TO_FAIL = 2
"""A comparison fails a claim only if it stands out by this many margins.

A series has some twenty comparisons, so one of them would often exceed a single margin by chance.
"""
_NOTHING_TO_GAIN = 0.01
"""References whose MSE is below this share of the error are all but perfect."""
_LEAST_RATE_STEP = 1.05
"""Two rates whose ratio is below this count as one."""

FALL_RULE = (
    "The share of steps to the next achieved rate that lower the error. Fails if some step rises "
    f"by more than {_TOLERANCE:.0%}, even with its interval {_MARGINS_TO_FAIL} times as wide. "
    f"Holds if no step rises by more than {_TOLERANCE:.0%}, and the interval of the mean step "
    "shows a fall. Needs two rates."
)
CONVEXITY_RULE = (
    "The share of triples of neighbouring rates whose middle error lies below the straight line "
    f"between the other two. Fails if some middle error lies more than {_TOLERANCE:.0%} above, "
    f"even with its interval {_MARGINS_TO_FAIL} times as wide. Holds if none lies that far above, "
    "and the interval of their mean lies below. Needs three rates."
)


@dataclass(frozen=True)
class _Comparisons:
    """Ratios of errors at neighbouring rates, each of which a claim says is below 1."""

    series: Series
    points: Integers
    """The indices of each comparison's points by rising rate, as [place, comparison]."""
    ratios: Callable[[Floats], Floats]
    """A function from errors [..., point] to ratios [..., comparison]."""
    breach: str
    """The words for a ratio above 1, with a place for the share by which it is."""

    def describe(self, comparison: int) -> str:
        """Say where a comparison is, and how far its ratio is above 1."""
        points = self.points[:, comparison]
        rates = self.series.column("bpp")[points]
        symbol = self.series.context.kind.distance_symbol
        distance = self.series.points.distance[points[0]]
        breach = self.breach.format(self.ratios(self.series.measured)[comparison] - 1)
        return f"At {symbol} = {distance:g}, from {rates[0]:.3g} to {rates[-1]:.3g} bpp, {breach}."


def judge_fall(series: Series, resamples: Resamples | None) -> Record:
    """Judge a series by FALL_RULE."""
    points = _neighbours(series, 2)
    lower, higher = points

    def against_lower_rate(errors: Floats) -> Floats:
        return np.asarray(errors[..., higher] / errors[..., lower])

    breach = "the error rises by {:.1%}"
    return _judge(_Comparisons(series, points, against_lower_rate, breach), resamples)


def judge_convexity(series: Series, resamples: Resamples | None) -> Record:
    """Judge a series by CONVEXITY_RULE."""
    points = _neighbours(series, 3)
    first, middle, last = points
    rates = series.column("bpp")
    share = (rates[middle] - rates[first]) / (rates[last] - rates[first])

    def against_chord(errors: Floats) -> Floats:
        chord = (1 - share) * errors[..., first] + share * errors[..., last]
        return np.asarray(errors[..., middle] / chord)

    breach = "the middle error lies {:.1%} above a straight line"
    return _judge(_Comparisons(series, points, against_chord, breach), resamples)


def _rate_curves(series: Series) -> Iterator[list[int]]:
    """Yield the indices of each distance's coded points, by rising rate.

    A point that an earlier series has too is left out, so that it is judged only once.
    """
    rates = series.column("bpp")
    errors = series.measured
    points = series.points
    is_used = np.isfinite(errors) & np.isfinite(rates) & series.is_distinct
    for distance in np.unique(points.distance[is_used]):
        indices = np.flatnonzero(is_used & (points.distance == distance))
        first, *others = indices[np.argsort(rates[indices], kind="stable")].tolist()
        curve = [first]
        for at in others:
            # Once the references are all but perfect, or the rate stops growing, a step is noise.
            can_fall = points.compression[curve[-1]] >= _NOTHING_TO_GAIN * errors[curve[-1]]
            if can_fall and rates[at] >= _LEAST_RATE_STEP * rates[curve[-1]]:
                curve.append(at)
        yield curve


def _neighbours(series: Series, count: int) -> Integers:
    """Return every run of `count` neighbouring points on a rate curve, as [place, run]."""
    runs = []
    for curve in _rate_curves(series):
        for start in range(len(curve) - count + 1):
            runs.append(curve[start : start + count])
    return np.array(runs, np.int64).reshape(-1, count).T


def _judge(comparisons: _Comparisons, resamples: Resamples | None) -> Record:
    """Judge the claim that every one of the ratios is below 1."""
    series = comparisons.series
    rises = np.log(comparisons.ratios(series.measured))  # The claim is that each is below 0.
    if not len(rises):
        return _undecided_for_want_of_rates(series, len(comparisons.points))
    share = float(np.mean(rises < 0))
    if series.frames is None:
        return _judge_without_intervals(comparisons, rises, share)
    if resamples is None:
        return undecided_for_want_of_interval(series, value=share)
    drawn_errors = np.where(resamples.values > 0, resamples.values, np.nan)
    drawn = logarithm(comparisons.ratios(drawn_errors))
    margins = resamples.margin(drawn)
    surely_falling = float(np.mean(rises + margins < 0))
    surely_rising = float(np.mean(rises - margins >= 0))
    figures = {"value": share, "low": surely_falling, "high": 1 - surely_rising}
    least_rises = rises - _MARGINS_TO_FAIL * margins
    if np.any(least_rises > _TOLERANCE):
        return fails(comparisons.describe(int(np.nanargmax(least_rises))), **figures)
    has_margin = np.isfinite(margins)
    if rises.max() <= _TOLERANCE and has_margin.any():
        margin_of_mean = resamples.margin(drawn[:, has_margin].mean(axis=1))
        if rises[has_margin].mean() + margin_of_mean < 0:
            return holds(**figures)
    remedy = more_frames(series.settings)
    if rises.max() > _TOLERANCE:
        reason = comparisons.describe(int(rises.argmax()))
        return undecided(f"{reason} But that may be chance.", remedy, **figures)
    return undecided(TOO_WIDE, remedy, **figures)


def _judge_without_intervals(comparisons: _Comparisons, rises: Floats, share: float) -> Record:
    """Judge summary tables that came without per-frame tables, by their numbers alone."""
    if rises.max() > _TOLERANCE:
        return fails(comparisons.describe(int(rises.argmax())), value=share)
    if rises.mean() < 0:
        return holds(value=share)
    remedy = more_rates(comparisons.series.settings)
    return undecided("Some rates give nearly the same error.", remedy, value=share)


def _undecided_for_want_of_rates(series: Series, needed: int) -> Record:
    if np.isnan(series.column("bpp")).all():
        return undecided("No rate was run.", more_rates(series.settings))
    if np.isnan(series.measured).all():
        return undecided("No error is above 0.", MOVING_CLIP)
    return undecided(
        f"It needs {needed} rates that give different errors, and that no other series shares.",
        more_rates(series.settings),
    )
