"""Does the error fall with rate, and is that fall convex?

All rates score the same frames, so a difference between rates is far surer than either value.
"""

from collections.abc import Callable, Iterator

import numpy as np

from mcfruc.common.arrays import Floats, Integers
from mcfruc.fit.bootstrap import Resamples, logarithm
from mcfruc.fit.series import Series
from mcfruc.fit.verdicts import TOO_SHORT, Row, judged

_TOLERANCE = 0.01
_NOTHING_TO_GAIN, _SAME_RATE = 0.01, 1.05

FALL_RULE = (
    "The share of steps to the next achieved rate that lower the error. Fails if some step's "
    f"interval shows a rise of more than {_TOLERANCE:.0%}. Holds if no step rises by that much, "
    "and the interval of the mean step shows a fall. Needs two rates."
)
CONVEXITY_RULE = (
    "The share of triples of neighbouring rates whose middle error lies below the straight line "
    "between the other two. Fails if some triple's interval shows it to lie more than "
    f"{_TOLERANCE:.0%} above. Holds if none lies that far above, and the interval of their mean "
    "lies below. Needs three rates."
)


def judge_fall(series: Series, resamples: Resamples | None) -> Row:
    lower, higher = _neighbours(series, 2)
    return _judge_ratios(series, resamples, lambda values: values[..., higher] / values[..., lower])


def judge_convexity(series: Series, resamples: Resamples | None) -> Row:
    (first, middle, last), rates = _neighbours(series, 3), series.column("bpp")
    share = (rates[middle] - rates[first]) / (rates[last] - rates[first])

    def against_chord(values: Floats) -> Floats:
        chord = (1 - share) * values[..., first] + share * values[..., last]
        return np.asarray(values[..., middle] / chord)

    return _judge_ratios(series, resamples, against_chord)


def _rate_curves(series: Series) -> Iterator[list[int]]:
    """Each distance's points by rising rate, unless another series has judged them."""
    rates, errors, points = series.column("bpp"), series.measured, series.points
    is_used = np.isfinite(errors * rates) & series.is_own
    for distance in np.unique(points.distance[is_used]):
        own = np.flatnonzero(is_used & (points.distance == distance))
        first, *others = own[np.argsort(rates[own], kind="stable")].tolist()
        curve = [first]
        for at in others:
            # Once the references are all but perfect, or the rate stops growing, a step is noise.
            has_room = points.compression[curve[-1]] >= _NOTHING_TO_GAIN * errors[curve[-1]]
            if has_room and rates[at] >= _SAME_RATE * rates[curve[-1]]:
                curve.append(at)
        yield curve


def _neighbours(series: Series, count: int) -> Integers:
    """[place, group]: every `count` points in a row on one curve."""
    groups = [
        own[at : at + count] for own in _rate_curves(series) for at in range(len(own) - count + 1)
    ]
    return np.array(groups, np.int64).reshape(-1, count).T


def _judge_ratios(
    series: Series, resamples: Resamples | None, ratios: Callable[[Floats], Floats]
) -> Row:
    """The claim is that each of `ratios` is below 1."""
    excess = np.log(ratios(series.measured))
    if not len(excess):
        return judged(None, "It needs more rates that differ, and that no other series shares.")
    share, is_within = float(np.mean(excess < 0)), excess.max() <= _TOLERANCE
    if series.frames is None:  # Summary tables alone: the numbers are all there is to go by.
        verdict = bool(excess.mean() < 0) or None if is_within else False
        return judged(verdict, "The error hardly changes with the rate.", value=share)
    if resamples is None:
        return judged(None, TOO_SHORT, value=share)
    drawn = logarithm(ratios(np.where(resamples.values > 0, resamples.values, np.nan)))
    margins = resamples.margin(drawn)
    has_margin = np.isfinite(margins)
    verdict = None
    if np.any(excess - margins > _TOLERANCE):
        verdict = False
    elif is_within and has_margin.any():
        margin = resamples.margin(drawn[:, has_margin].mean(axis=1))
        verdict = bool(excess[has_margin].mean() + margin < 0) or None
    low, high = np.mean(excess + margins < 0), 1 - np.mean(excess - margins >= 0)
    return judged(verdict, value=share, low=float(low), high=float(high))
