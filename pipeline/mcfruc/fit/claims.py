"""The rows of claims.csv, and the claims that compare one sequence with another.

The paper makes four claims. Three are about one series, which is one way to predict one sequence,
measured at several points of distance and rate. The modules `rate_claims` and `linearity` judge
those. The fourth is that more complex motion gives more error. `judge_motion` tests it on all
sequences of a run. `judge_pair` tests it on two sequences, as the paper does with parkrun and
old town.

Each judge returns a `Record` with the verdict, its figures, and unless it holds, the reason and
what to run next.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from mcfruc.common.spelling import flag
from mcfruc.fit.bootstrap import NORMAL_QUANTILE, Resamples
from mcfruc.fit.linearity import LINEARITY_RULE, judge_linearity
from mcfruc.fit.rate_claims import CONVEXITY_RULE, FALL_RULE, judge_convexity, judge_fall
from mcfruc.fit.search_faults import search_fault
from mcfruc.fit.series import Series
from mcfruc.fit.verdict import MORE_FRAMES, TOO_WIDE, Record, fails, holds, undecided
from mcfruc.model.physical import detail
from mcfruc.results.rates import rate_levels

_STRONG_CORRELATION = 0.5
"""The claim about motion fails if the interval reaches down to 0, and stays below this."""
_RANK_VARIANCE = 1.06
"""For a rank correlation r of n values, the variance of artanh(r) is about this over n − 3."""
_FEWEST_SEQUENCES = 4
"""With fewer sequences, that n − 3 would not be above 0."""
_HIGHEST_CORRELATION = 0.999
"""A correlation is limited to this for its interval, since artanh(1) is infinite."""

MOTION_RULE = (
    "The rank correlation, across sequences, of motion_spread with the error at the shortest "
    "distance and highest quality that they share, divided by the picture's detail, σv²(1−ρ). "
    "Holds if its interval is above 0. Otherwise it fails if the whole interval is below "
    f"{_STRONG_CORRELATION}. Needs {_FEWEST_SEQUENCES} sequences."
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


class _Point(NamedTuple):
    """A point of a series, as it is matched between sequences."""

    rate_level: float
    """A number that rises with quality. It is infinite for uncompressed frames."""
    distance: float


class _Interval(NamedTuple):
    """The ends of a 95% interval."""

    low: float
    high: float


def series_claims(series: Series, resamples: Resamples | None) -> Iterator[Record]:
    """Yield a row for each claim that one series can test.

    `resamples` is the series' bootstrap, or None if it has none. The test of linearity draws its
    own, from shorter blocks of frames.
    """
    fault = search_fault(series.rows)
    yield _claim_row("falls_with_rate", fault or judge_fall(series, resamples))
    yield _claim_row("convex_in_rate", fault or judge_convexity(series, resamples))
    yield _claim_row("linear_in_distance", judge_linearity(series))


def motion_claims(every_series: Iterable[Series]) -> Iterator[Record]:
    """Yield a row about motion for each kind of series.

    Series are of one kind if they differ only in their sequence. A row is about all the sequences,
    so its column `sequence` is empty.
    """
    members_by_kind: dict[tuple[str, ...], list[Series]] = {}
    for series in every_series:
        kind = tuple(value for column, value in series.keys.items() if column != "sequence")
        members_by_kind.setdefault(kind, []).append(series)
    for members in members_by_kind.values():
        shared_keys = members[0].keys | {"sequence": ""}
        yield shared_keys | _claim_row("grows_with_motion", judge_motion(members))


def _claim_row(claim: str, verdict: Record) -> Record:
    return {"claim": claim, **verdict, "rule": RULES[claim]}


def judge_motion(members: list[Series]) -> Record:
    """Judge MOTION_RULE. `members` holds one series for each sequence, all of one kind."""
    sound = [series for series in members if not _has_search_fault(series)]
    if len(sound) < _FEWEST_SEQUENCES <= len(members):
        return undecided(
            "On too many sequences, this search loses to blend or often ends at its range.",
            "Run more sequences together, or a better search.",
        )
    sequences = _motion_and_error(sound)
    # If all motions or all errors are equal, there is nothing to rank.
    can_be_ranked = sequences["motion"].nunique() > 1 and sequences["error"].nunique() > 1
    if len(sequences) < _FEWEST_SEQUENCES or not can_be_ranked:
        return undecided(
            f"It needs {_FEWEST_SEQUENCES} different sequences, measured alike.",
            "Run more sequences together.",
        )
    correlation = float(sequences.corr("spearman").loc["motion", "error"])
    interval = _correlation_interval(correlation, len(sequences))
    figures = {"value": correlation, "low": interval.low, "high": interval.high}
    if interval.low > 0:
        return holds(**figures)
    if interval.high < _STRONG_CORRELATION:
        return fails(
            "Motion and error do not rank these sequences alike.",
            "Add sequences whose motion differs more.",
            **figures,
        )
    return undecided(TOO_WIDE, "Run more sequences together.", **figures)


def _has_search_fault(series: Series) -> bool:
    """Tell whether the search is at fault at the shortest distance, where the claim is judged."""
    return bool(search_fault(series.at_distances(series.points.distance.min())))


def _correlation_interval(correlation: float, count: int) -> _Interval:
    """Return the 95% interval of a rank correlation of `count` values.

    This is Fisher's interval: artanh of the correlation is about normally distributed.
    """
    limited = np.clip(correlation, -_HIGHEST_CORRELATION, _HIGHEST_CORRELATION)
    transformed = np.arctanh(limited)
    margin = NORMAL_QUANTILE * np.sqrt(_RANK_VARIANCE / (count - 3))
    low = np.tanh(transformed - margin)
    high = np.tanh(transformed + margin)
    # The ends come from the limited value, so they may stop short of a correlation of 1 or −1.
    return _Interval(low=min(low, correlation), high=max(high, correlation))


def _motion_and_error(members: list[Series]) -> pd.DataFrame:
    """Make a table with the columns `motion` and `error`, and a row for each usable sequence.

    All errors are taken at one point that every sequence has. It is at the highest quality, and
    among those points at the shortest distance.
    """
    no_rows = pd.DataFrame(columns=["motion", "error"])
    usable = [series for series in members if _has_motion_and_detail(series)]
    if not usable:
        return no_rows
    errors_by_sequence = [_relative_errors(series) for series in usable]
    shared_points = set.intersection(*(set(errors) for errors in errors_by_sequence))
    if not shared_points:
        return no_rows
    highest_level = max(point.rate_level for point in shared_points)
    shortest = min(point.distance for point in shared_points if point.rate_level == highest_level)
    best_point = _Point(highest_level, shortest)
    columns = {
        "motion": [series.motion_spread for series in usable],
        "error": [errors[best_point] for errors in errors_by_sequence],
    }
    # An error is NaN if no pixel was scored, as when the encoder chose intra blocks throughout.
    return pd.DataFrame(columns).dropna()


def _picture_detail(series: Series) -> float:
    """Return σv²(1−ρ) of the sequence's frames. It is 0 or NaN if they are flat."""
    return float(detail(series.context.signal()))


def _has_motion_and_detail(series: Series) -> bool:
    """Tell whether the sequence's motion was measured, and its frames are not flat."""
    is_motion_known = series.motion_spread >= 0  # It is NaN otherwise.
    return is_motion_known and _picture_detail(series) > 0


def _relative_errors(series: Series) -> dict[_Point, float]:
    """Return the error at each point, divided by the picture's detail.

    Some series of a sequence share points: `drop` and `gop`, for example, have the same
    uncompressed ones. Only the first such series keeps them, so that they are judged once.
    """
    # The same motion gives a detailed picture more error, and the claim is about motion alone.
    errors = series.column("value") / _picture_detail(series)
    errors_by_point = {}
    for index in np.flatnonzero(series.is_distinct):
        point = _Point(series.levels[index], series.points.distance[index])
        errors_by_point[point] = errors[index]
    return errors_by_point


def judge_pair(more_motion: pd.DataFrame, less_motion: pd.DataFrame) -> Record:
    """Judge by PAIR_RULE whether the sequence with more motion has the larger error.

    Each argument holds one series' rows of points.csv. Their column `value` is the error, `high`
    is the upper end of its interval, and `bpp` is empty for uncompressed frames.
    """
    has_coded_rows = more_motion["bpp"].notna().any()
    if has_coded_rows:
        # `make paper` judges each pair in two runs, at equal bpp and at equal kbit/s. Both have
        # the same uncompressed rows, which are left out so that the two verdicts are independent.
        more_motion = more_motion.dropna(subset="bpp")
    logs_of_more = _logs_by_point(more_motion).add_suffix("_of_more")
    logs_of_less = _logs_by_point(less_motion).add_suffix("_of_less")
    shared = logs_of_more.join(logs_of_less, how="inner")  # The points that both have.
    if shared.empty:
        return undecided("They share no point.", "Run both at the same distances and rates.")
    log_ratios = shared["log_of_more"] - shared["log_of_less"]
    # The two sequences are independent, so the squares of their margins add up.
    margins = np.hypot(shared["margin_of_more"], shared["margin_of_less"])
    # All points of a sequence score the same frames, so they err together. Their mean is then no
    # surer than one point, and its margin is not divided by the root of their number.
    margin_of_mean = margins.mean()
    figures = {
        "points": len(shared),
        "value": np.exp(log_ratios.mean()),
        "low": np.exp(log_ratios.mean() - margin_of_mean),
        "high": np.exp(log_ratios.mean() + margin_of_mean),
    }
    is_smaller_on_average = figures["high"] < 1
    is_smaller_at_some_point = np.any(log_ratios + margins < 0)
    if is_smaller_on_average or is_smaller_at_some_point:
        return fails(
            "Its error is surely the smaller one, on average or at some point.",
            f"Try another {flag('crop')}, since the paper does not say where it cropped.",
            **figures,
        )
    if figures["low"] > 1:
        return holds(**figures)
    return undecided(TOO_WIDE, MORE_FRAMES, **figures)


def _logs_by_point(points: pd.DataFrame) -> pd.DataFrame:
    """Make a table of the errors above 0, indexed by distance and rate level.

    `log` is an error's logarithm, and `margin` is the half-width of that logarithm's 95% interval.
    """
    rows = points[points["value"] > 0]
    logs = np.log(rows["value"])
    margins = np.log(rows["high"] / rows["value"])
    index = [rows["distance"].to_numpy(), rate_levels(rows)]
    return pd.DataFrame({"log": logs, "margin": margins}).set_index(index)
