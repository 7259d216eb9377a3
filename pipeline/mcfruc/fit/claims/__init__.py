"""The paper's four claims about real video, each as a number, a rule and a verdict."""

from collections.abc import Iterable, Iterator

from mcfruc.fit.bootstrap import Resamples
from mcfruc.fit.claims import distance, motion, rate
from mcfruc.fit.series import Series
from mcfruc.fit.verdicts import Row

__all__ = ["RULES", "motion_claims", "series_claims"]

RULES = {
    "falls_with_rate": rate.FALL_RULE,
    "convex_in_rate": rate.CONVEXITY_RULE,
    "linear_in_distance": distance.LINEARITY_RULE,
    "grows_with_motion": motion.MOTION_RULE,
}


def _named(claim: str, row: Row) -> Row:
    return {"claim": claim, **row, "rule": RULES[claim]}


def series_claims(series: Series, resamples: Resamples | None) -> Iterator[Row]:
    yield _named("falls_with_rate", rate.judge_fall(series, resamples))
    yield _named("convex_in_rate", rate.judge_convexity(series, resamples))
    yield _named("linear_in_distance", distance.judge_linearity(series, resamples))


def motion_claims(every_series: Iterable[Series]) -> Iterator[Row]:
    """One row per kind of series, with an empty sequence."""
    kinds: dict[tuple[str, ...], list[Series]] = {}
    for series in every_series:
        kinds.setdefault(tuple(series.keys.values())[1:], []).append(series)
    for members in kinds.values():
        row = _named("grows_with_motion", motion.judge_motion(members))
        yield {**members[0].keys, "sequence": "", **row}
