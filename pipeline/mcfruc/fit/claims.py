"""The rows of claims.csv. Each claim has a module that judges it.

A judge returns a `Record` with the verdict, its figures, and unless it holds, the reason.
"""

from collections.abc import Iterable, Iterator

from mcfruc.fit.bootstrap import Resamples
from mcfruc.fit.linearity import LINEARITY_RULE, judge_linearity
from mcfruc.fit.motion_claim import MOTION_RULE, judge_motion
from mcfruc.fit.rate_claims import CONVEXITY_RULE, FALL_RULE, judge_convexity, judge_fall
from mcfruc.fit.search_faults import search_fault
from mcfruc.fit.series import Series
from mcfruc.fit.verdict import Record
from mcfruc.fit.whiteness import WHITENESS_RULE, judge_whiteness
from mcfruc.results.schema import ALL_SEQUENCES

RULES = {
    "falls_with_rate": FALL_RULE,
    "convex_in_rate": CONVEXITY_RULE,
    "linear_in_distance": LINEARITY_RULE,
    "grows_with_motion": MOTION_RULE,
    "nearly_white": WHITENESS_RULE,
}
"""The rule by which each claim of claims.csv is judged, as the user reads it."""


def series_claims(series: Series, resamples: Resamples | None) -> Iterator[Record]:
    """Yield a row for each claim that one series can test.

    `resamples` is the series' bootstrap, or None if it has none. The test of linearity draws its
    own, from shorter blocks of frames.
    """
    fault = search_fault(series.rows, series.settings)
    verdicts = {
        "falls_with_rate": fault or judge_fall(series, resamples),
        "convex_in_rate": fault or judge_convexity(series, resamples),
        "linear_in_distance": judge_linearity(series),
    }
    if series.context.is_coding:
        verdicts["nearly_white"] = judge_whiteness(series)
    for claim, verdict in verdicts.items():
        yield _claim_row(claim, verdict, series.is_main)


def by_kind(every_series: Iterable[Series]) -> list[list[Series]]:
    """Group the series that differ only in their sequence."""
    groups: dict[tuple[str, ...], list[Series]] = {}
    for series in every_series:
        kind = tuple(value for column, value in series.keys.items() if column != "sequence")
        groups.setdefault(kind, []).append(series)
    return list(groups.values())


def motion_claims(every_series: Iterable[Series]) -> Iterator[Record]:
    """Yield a row about motion for each kind of series."""
    for members in by_kind(every_series):
        keys = members[0].keys | {"sequence": ALL_SEQUENCES}
        is_main = any(series.is_main for series in members)
        yield keys | _claim_row("grows_with_motion", judge_motion(members), is_main)


def _claim_row(claim: str, verdict: Record, is_main: bool) -> Record:
    return {"claim": claim, "main": "yes" if is_main else "no", **verdict, "rule": RULES[claim]}
