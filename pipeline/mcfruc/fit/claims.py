"""The paper's claims about real video, each as a number, a rule and a verdict.

All rates score the same frames, so a difference between rates is far surer than either value.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from mcfruc import model
from mcfruc.common.arrays import Floats, Integers
from mcfruc.fit.bootstrap import Resamples, logarithm
from mcfruc.fit.models.protocol import effective_distance
from mcfruc.fit.series import MOST_INTRA_CHANGE, Series, rate_levels
from mcfruc.model.physical import detail

Record = dict[str, Any]
"""One row of a table, by column."""

TOO_LITTLE = "too little data"
TOO_SHORT = "The clip is too short for an interval."
TOO_WIDE = "The interval is too wide to decide."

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

_MOST_BEND, _MOST_BEND_INTERVAL = 0.25, 0.75
_GROWTH_SLACK = 1.1

LINEARITY_RULE = (
    "The bend at the highest quality: the slope over the longer distances less that over the "
    "shorter, as a share of the overall slope. Only distances up to L count, if there are three. "
    "Otherwise the bend that the paper's own signal model has beyond L is allowed for. "
    f"Holds within ±{_MOST_BEND}, if its interval is within ±{_MOST_BEND_INTERVAL}. Fails beyond "
    f"±{_MOST_BEND} if its interval excludes 0, or if the error falls. Needs three distances, "
    "at which the references' MSE is at most half of the error. If intra blocks are left out, "
    f"their share must not move by more than {100 * MOST_INTRA_CHANGE:.0f} points over the "
    "distances."
)

_STRONG_CORRELATION, _FEWEST_SEQUENCES = 0.5, 4

MOTION_RULE = (
    "The rank correlation, across sequences, of motion_spread with the error at the shortest "
    "distance and highest quality that they share, divided by the picture's detail, σv²(1−ρ). "
    f"Holds if its interval is above 0; fails if that is below {_STRONG_CORRELATION}. "
    f"Needs {_FEWEST_SEQUENCES} sequences."
)

PAIR_RULE = (
    "The geometric mean of the ratio of their errors, over the distances and rates that they "
    "share. Holds if its interval is above 1. Fails if it is below 1, or if the interval of any "
    "one point is."
)

RULES = {
    "falls_with_rate": FALL_RULE,
    "convex_in_rate": CONVEXITY_RULE,
    "linear_in_distance": LINEARITY_RULE,
    "grows_with_motion": MOTION_RULE,
}
"""The rule by which each claim of claims.csv is judged, as the user reads it."""


def make_verdict(holds: bool | None, reason: str = TOO_WIDE, **figures: float) -> Record:
    """Make a row with a verdict. If `holds` is None, the data decide nothing, for this `reason`."""
    if holds is None:
        return {**figures, "verdict": TOO_LITTLE, "reason": reason}
    return {**figures, "verdict": "holds" if holds else "fails"}


def judge_fall(series: Series, resamples: Resamples | None) -> Record:
    lower, higher = _neighbours(series, 2)
    return _judge_ratios(series, resamples, lambda values: values[..., higher] / values[..., lower])


def judge_convexity(series: Series, resamples: Resamples | None) -> Record:
    (first, middle, last), rates = _neighbours(series, 3), series.column("bpp")
    share = (rates[middle] - rates[first]) / (rates[last] - rates[first])

    def against_chord(values: Floats) -> Floats:
        chord = (1 - share) * values[..., first] + share * values[..., last]
        return np.asarray(values[..., middle] / chord)

    return _judge_ratios(series, resamples, against_chord)


def _rate_curves(series: Series) -> Iterator[list[int]]:
    """Yield each distance's points by rising rate, unless another series has judged them."""
    rates, errors, points = series.column("bpp"), series.measured, series.points
    is_used = np.isfinite(errors * rates) & series.is_distinct
    for distance in np.unique(points.distance[is_used]):
        indices = np.flatnonzero(is_used & (points.distance == distance))
        first, *others = indices[np.argsort(rates[indices], kind="stable")].tolist()
        curve = [first]
        for at in others:
            # Once the references are all but perfect, or the rate stops growing, a step is noise.
            can_fall = points.compression[curve[-1]] >= _NOTHING_TO_GAIN * errors[curve[-1]]
            if can_fall and rates[at] >= _SAME_RATE * rates[curve[-1]]:
                curve.append(at)
        yield curve


def _neighbours(series: Series, count: int) -> Integers:
    """Return every run of `count` neighbouring points on a rate curve, as [place, run]."""
    runs = [
        curve[at : at + count]
        for curve in _rate_curves(series)
        for at in range(len(curve) - count + 1)
    ]
    return np.array(runs, np.int64).reshape(-1, count).T


def _judge_ratios(
    series: Series, resamples: Resamples | None, ratios: Callable[[Floats], Floats]
) -> Record:
    """Judge the claim that each of `ratios` is below 1."""
    excess = np.log(ratios(series.measured))
    if not len(excess):
        return make_verdict(
            None, "It needs more rates that differ, and that no other series shares."
        )
    share, is_within = float(np.mean(excess < 0)), excess.max() <= _TOLERANCE
    if series.frames is None:  # Summary tables alone: the numbers are all there is to go by.
        verdict = bool(excess.mean() < 0) or None if is_within else False
        return make_verdict(verdict, "The error hardly changes with the rate.", value=share)
    if resamples is None:
        return make_verdict(None, TOO_SHORT, value=share)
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
    return make_verdict(verdict, value=share, low=float(low), high=float(high))


def judge_linearity(series: Series, resamples: Resamples | None) -> Record:
    if series.unequal_pixels:
        return make_verdict(None, series.unequal_pixels)
    curve = series.best_quality_curve(3, distinct=True)
    if curve is None:
        return make_verdict(None, _why_no_curve(series))
    within = curve[series.points.distance[curve] <= series.context.memory]
    curve = within if len(set(series.points.distance[within])) >= 3 else curve
    distances = effective_distance(series.context, series.points)[curve]
    values = series.measured[curve]
    middle = 1 + int(np.argmin(np.abs(distances[1:-1] - (distances[0] + distances[-1]) / 2)))

    def bend(errors: Floats) -> Floats:
        early, late, overall = (
            (errors[..., last] - errors[..., first]) / (distances[last] - distances[first])
            for first, last in ((0, middle), (middle, -1), (0, -1))
        )
        return np.asarray((late - early) / np.where(overall > 0, overall, np.nan))

    # The signal model is this growth on top of noise, so it cannot rise faster than this.
    growth, value = _innovation_growth(series, curve), float(bend(values))
    if values[-1] / values[0] <= _GROWTH_SLACK * growth[-1] / growth[0]:
        allowed = float(np.nan_to_num(bend(growth)))
        value -= float(np.clip(value, min(allowed, 0), max(allowed, 0)))
    if series.frames is None:  # Summary tables alone: the number is all there is to go by.
        return make_verdict(abs(value) <= _MOST_BEND, value=value)
    if resamples is None:
        return make_verdict(None, TOO_SHORT, value=value)
    drawn = resamples.values[:, curve]
    if np.isnan(value):
        is_falling = values[0] - values[-1] >= resamples.margin(drawn[:, 0] - drawn[:, -1])
        return make_verdict(
            False if is_falling else None, "The error neither rises nor surely falls."
        )
    margin, verdict = float(resamples.margin(bend(drawn))), None
    if abs(value) <= _MOST_BEND and abs(value) + margin <= _MOST_BEND_INTERVAL:
        verdict = True
    elif abs(value) > _MOST_BEND and abs(value) > margin:
        verdict = False
    return make_verdict(verdict, value=value, low=value - margin, high=value + margin)


def _why_no_curve(series: Series) -> str:
    if len(set(series.points.distance[np.isfinite(series.measured)])) < 3:
        return "It needs three distances with an error above 0."
    if not series.is_distinct.any():
        return "Another series has the same measurements, and is judged on them."
    return "No rate has three distances at which compression is at most half of the error."


def _innovation_growth(series: Series, curve: Integers) -> Floats:
    """Return the signal model's exact error for σq² = 1, with no other source of error."""
    signal, points = series.context.signal(1), series.points
    if series.context.is_coding:
        return model.physical_coding_variance(signal, 0, points.distance[curve])
    return model.known_frame_mse(signal, 0, points.distance[curve], points.position[curve])


def judge_motion(members: list[Series]) -> Record:
    """Judge MOTION_RULE on `members`, which holds the same kind of series for each sequence."""
    usable = [
        member
        for member in members
        if member.motion_spread >= 0 and detail(member.context.signal()) > 0
    ]
    errors = list(map(_relative_errors, usable))
    shared = set.intersection(*map(set, errors)) if errors else set()
    pairs = pd.DataFrame(
        {
            "motion": [series.motion_spread for series in usable],
            "error": [by_point[min(shared)] if shared else np.nan for by_point in errors],
        }
    ).dropna()
    if len(pairs) < _FEWEST_SEQUENCES or (pairs.nunique() < 2).any():
        return make_verdict(
            None, f"It needs {_FEWEST_SEQUENCES} different sequences, measured alike."
        )
    value = float(pairs.corr("spearman").iloc[0, 1])
    # Fisher's transformation, with the usual variance for ranks.
    margin = 1.96 * np.sqrt(1.06 / (len(pairs) - 3))
    low, high = np.tanh(np.arctanh(np.clip(value, -0.999, 0.999)) + np.array([-margin, margin]))
    verdict = True if low > 0 else False if high < _STRONG_CORRELATION else None
    return make_verdict(verdict, value=value, low=min(low, value), high=max(high, value))


def _relative_errors(series: Series) -> dict[tuple[float, float], float]:
    """Return the errors divided by the picture's detail, by quality and distance.

    The least key is the highest quality at the shortest distance.
    """
    # The same motion gives a detailed picture more error, and the claim is about motion alone.
    errors = series.column("value") / detail(series.context.signal())
    rows = zip(-series.levels, series.points.distance, errors, series.is_distinct, strict=True)
    return {(level, distance): error for level, distance, error, is_distinct in rows if is_distinct}


def judge_pair(larger: pd.DataFrame, smaller: pd.DataFrame) -> Record:
    """Judge whether `larger` has the larger error. Each is one series' rows of points.csv."""
    # With rates, the uncompressed rows stay out: they are the same at any unit of rate.
    larger = larger.dropna(subset="bpp") if larger["bpp"].notna().any() else larger
    both = _logs_by_point(larger).join(_logs_by_point(smaller).add_suffix("_smaller"), how="inner")
    if both.empty:
        return make_verdict(None)
    logs = (both["log"] - both["log_smaller"]).to_numpy()
    # Two sequences are independent, but the points of each move together, so margins do not shrink.
    margins = np.hypot(both["margin"], both["margin_smaller"]).to_numpy()
    mean, margin = logs.mean(), pd.Series(margins).mean()
    fails = mean + margin < 0 or np.any(logs + margins < 0)
    value, low, high = np.exp([mean, mean - margin, mean + margin])
    verdict = False if fails else bool(low > 1) or None
    return make_verdict(verdict, points=len(both), value=value, low=low, high=high)


def _logs_by_point(points: pd.DataFrame) -> pd.DataFrame:
    """Return each error's logarithm and its margin, indexed by distance and rate level."""
    rows = points[points["value"] > 0]
    logs = {"log": np.log(rows["value"]), "margin": np.log(rows["high"] / rows["value"])}
    return pd.DataFrame(logs).set_index([rows["distance"].to_numpy(), rate_levels(rows)])


def _claim_row(claim: str, row: Record) -> Record:
    return {"claim": claim, **row, "rule": RULES[claim]}


def series_claims(series: Series, resamples: Resamples | None) -> Iterator[Record]:
    yield _claim_row("falls_with_rate", judge_fall(series, resamples))
    yield _claim_row("convex_in_rate", judge_convexity(series, resamples))
    yield _claim_row("linear_in_distance", judge_linearity(series, resamples))


def motion_claims(every_series: Iterable[Series]) -> Iterator[Record]:
    """Yield a row for each kind of series. It spans the sequences, so its `sequence` is empty."""
    kinds: dict[tuple[str, ...], list[Series]] = {}
    for series in every_series:
        kinds.setdefault(tuple(series.keys.values())[1:], []).append(series)
    for members in kinds.values():
        row = _claim_row("grows_with_motion", judge_motion(members))
        yield {**members[0].keys, "sequence": "", **row}
