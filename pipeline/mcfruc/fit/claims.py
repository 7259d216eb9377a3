"""The rows of claims.csv, and the claims that compare one sequence with another.

`rate_claims` and `linearity` judge the claims about a single series.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from mcfruc.common.spelling import flag
from mcfruc.fit.bootstrap import NORMAL_QUANTILE, Resamples
from mcfruc.fit.linearity import LINEARITY_RULE, judge_linearity
from mcfruc.fit.rate_claims import CONVEXITY_RULE, FALL_RULE, judge_convexity, judge_fall
from mcfruc.fit.series import Series, rate_levels
from mcfruc.fit.verdict import MORE_FRAMES, TOO_WIDE, Record, fails, holds, undecided
from mcfruc.model.physical import detail

_STRONG_CORRELATION = 0.5
"""The claim about motion fails if the rank correlation is surely below this."""
_FEWEST_SEQUENCES = 4
"""Fisher's interval needs more than three."""
_RANK_VARIANCE = 1.06
"""The usual factor on the variance of Fisher's transformation, for a rank correlation."""
_HIGHEST_CORRELATION = 0.999
"""Fisher's transformation is infinite at 1."""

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


def series_claims(series: Series, resamples: Resamples | None) -> Iterator[Record]:
    """Yield a row for each claim that one series can test."""
    yield _claim_row("falls_with_rate", judge_fall(series, resamples))
    yield _claim_row("convex_in_rate", judge_convexity(series, resamples))
    yield _claim_row("linear_in_distance", judge_linearity(series))


def motion_claims(every_series: Iterable[Series]) -> Iterator[Record]:
    """Yield a row for each kind of series. It spans the sequences, so its `sequence` is empty."""
    members_by_kind: dict[tuple[str, ...], list[Series]] = {}
    for series in every_series:
        kind = tuple(value for column, value in series.keys.items() if column != "sequence")
        members_by_kind.setdefault(kind, []).append(series)
    for members in members_by_kind.values():
        row = _claim_row("grows_with_motion", judge_motion(members))
        yield {**members[0].keys, "sequence": "", **row}


def _claim_row(claim: str, verdict: Record) -> Record:
    return {"claim": claim, **verdict, "rule": RULES[claim]}


def judge_motion(members: list[Series]) -> Record:
    """Judge MOTION_RULE on `members`, which holds the same kind of series for each sequence."""
    pairs = _motion_and_error(members)
    if len(pairs) < _FEWEST_SEQUENCES or (pairs.nunique() < 2).any():
        return undecided(
            f"It needs {_FEWEST_SEQUENCES} different sequences, measured alike.",
            "Run more sequences together.",
        )
    value = float(pairs.corr("spearman").loc["motion", "error"])
    transformed = np.arctanh(np.clip(value, -_HIGHEST_CORRELATION, _HIGHEST_CORRELATION))
    margin = NORMAL_QUANTILE * np.sqrt(_RANK_VARIANCE / (len(pairs) - 3))
    low = min(np.tanh(transformed - margin), value)
    high = max(np.tanh(transformed + margin), value)
    figures = {"value": value, "low": low, "high": high}
    if low > 0:
        return holds(**figures)
    if high < _STRONG_CORRELATION:
        return fails(
            "Motion and error do not rank these sequences alike.",
            "Add sequences whose motion differs more.",
            **figures,
        )
    return undecided(TOO_WIDE, "Run more sequences together.", **figures)


def _motion_and_error(members: list[Series]) -> pd.DataFrame:
    """Tabulate each sequence's motion, and its error at the best point that all of them have."""
    usable = [
        member
        for member in members
        if member.motion_spread >= 0 and detail(member.context.signal()) > 0
    ]
    errors = [_relative_errors(series) for series in usable]
    shared_points = set.intersection(*map(set, errors)) if errors else set()
    if not shared_points:
        return pd.DataFrame(columns=["motion", "error"])
    point = min(shared_points)
    columns = {
        "motion": [series.motion_spread for series in usable],
        "error": [by_point[point] for by_point in errors],
    }
    return pd.DataFrame(columns).dropna()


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
    if larger["bpp"].notna().any():
        # The uncompressed rows stay out, since they are the same at any unit of rate.
        larger = larger.dropna(subset="bpp")
    both = _logs_by_point(larger).join(_logs_by_point(smaller).add_suffix("_smaller"), how="inner")
    if both.empty:
        return undecided("They share no point.", "Run both at the same distances and rates.")
    logs = both["log"] - both["log_smaller"]
    # Two sequences are independent, but the points of each move together, so margins do not shrink.
    margins = np.hypot(both["margin"], both["margin_smaller"])
    figures = {
        "points": len(both),
        "value": np.exp(logs.mean()),
        "low": np.exp(logs.mean() - margins.mean()),
        "high": np.exp(logs.mean() + margins.mean()),
    }
    if figures["high"] < 1 or np.any(logs + margins < 0):
        return fails(
            "Its error is surely the smaller one, on average or at some point.",
            f"Try another {flag('crop')}, since the paper does not say where it cropped.",
            **figures,
        )
    if figures["low"] > 1:
        return holds(**figures)
    return undecided(TOO_WIDE, MORE_FRAMES, **figures)


def _logs_by_point(points: pd.DataFrame) -> pd.DataFrame:
    """Return each error's logarithm and its margin, indexed by distance and rate level."""
    rows = points[points["value"] > 0]
    logs = {"log": np.log(rows["value"]), "margin": np.log(rows["high"] / rows["value"])}
    return pd.DataFrame(logs).set_index([rows["distance"].to_numpy(), rate_levels(rows)])
