"""The test of the paper's term for the search's step: how far a finer step lowers the residual."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from mcfruc import model
from mcfruc.common.arrays import Floats
from mcfruc.fit.bootstrap import resample
from mcfruc.fit.remedies import MORE_SEQUENCES, more_frames
from mcfruc.fit.search_faults import search_fault
from mcfruc.fit.series import Series
from mcfruc.fit.verdict import (
    TOO_WIDE,
    Record,
    fails,
    holds,
    undecided,
    undecided_for_want_of_interval,
)
from mcfruc.model.parameters import Value
from mcfruc.model.physical import detail
from mcfruc.results.schema import FULL_SEARCH_COLUMNS

CHECK = "displacement_ratio"

AGREEMENT = 1.25
"""The measured fall agrees with the predicted one if their ratio is within this factor."""
DISAGREEMENT = 1.5
"""They disagree beyond this factor. The gap below it keeps noise from reversing the verdict."""


def search_term(step: Value, picture_detail: float) -> Floats:
    """Return the error that the paper expects of a search's step: 4·σΔ²·σv²(1−ρ)."""
    return np.asarray(4 * model.displacement_variance(step) * picture_detail)


def displacement_ratios(every_series: Iterable[Series]) -> Iterator[Record]:
    """Yield a row of checks.csv for each full search that has a coarser one to be compared with.

    The two differ in their step alone. The coarser is the one with the next larger step.
    """
    by_sequence: dict[str, list[Series]] = {}
    for series in every_series:
        # Every structure and encoder repeats the same uncompressed rows.
        is_distinct_source = series.is_distinct & np.isnan(series.column("bpp"))
        if series.context.is_coding and is_distinct_source.any():
            by_sequence.setdefault(series.keys["sequence"], []).append(series)
    for searches in by_sequence.values():
        pairs = list(_pairs_of_steps(searches))
        for coarse, fine in pairs:
            names = {**fine.keys, "check": CHECK, "against": coarse.keys["estimator"]}
            yield names | _judge_pair(coarse, fine)
        if not pairs and len(set(map(_step, searches))) > 1:
            verdict = undecided(
                "The searches differ in more than their step, so they cannot be compared.",
                "Add a variant that differs only in its step, as whole=full:step=1 does from full.",
            )
            yield {**min(searches, key=_step).keys, "check": CHECK, **verdict}


def _step(series: Series) -> float:
    return float(series.column("search_step")[0])


def _pairs_of_steps(searches: list[Series]) -> Iterator[tuple[Series, Series]]:
    """Yield the full searches of one block size and range in pairs, the coarser step first."""
    alike: dict[tuple[float, ...], dict[float, Series]] = {}
    for series in searches:
        others = tuple(series.column(name)[0] for name in FULL_SEARCH_COLUMNS)
        if np.isfinite(others).all():
            alike.setdefault(others, {}).setdefault(_step(series), series)
    for by_step in alike.values():
        yield from pairwise(by_step[step] for step in sorted(by_step, reverse=True))


def _uncompressed_points(series: Series) -> dict[float, int]:
    """Return the index of the uncompressed point at each distance."""
    indices = np.flatnonzero(np.isnan(series.column("bpp")))
    return {float(series.points.distance[index]): int(index) for index in indices}


def _judge_pair(coarse: Series, fine: Series) -> Record:
    """Compare two searches on uncompressed frames, at the shortest distance that they share."""
    coarse_points = _uncompressed_points(coarse)
    fine_points = _uncompressed_points(fine)
    distance = min(coarse_points.keys() & fine_points.keys(), default=None)
    if distance is None or not _score_same_frames(coarse, fine, distance):
        return undecided("The two searches scored different frames.", "Run both in one run.")
    picture_detail = float(detail(fine.context.signal()))
    coarse_term = search_term(_step(coarse), picture_detail)
    fine_term = search_term(_step(fine), picture_detail)
    predicted = coarse_term - fine_term
    if not predicted > 0:
        return undecided("The frames are flat.", "Run a clip with some detail.", distance=distance)
    first = coarse_points[distance]
    second = fine_points[distance]
    ratio = float((coarse.column("value")[first] - fine.column("value")[second]) / predicted)
    fault = search_fault(coarse.at_distances(distance), coarse.settings)
    if fault:
        return fault | {"distance": distance, "value": ratio}
    # Both draw the same blocks of the same frames, so the content's own variation cancels.
    before = resample(coarse.only_point(first))
    after = resample(fine.only_point(second))
    if before is None or after is None:
        return undecided_for_want_of_interval(fine, distance=distance, value=ratio)
    margin = float(before.margin(before.values[:, 0] - after.values[:, 0]) / predicted)
    return _judge_ratio(
        fine, distance=distance, value=ratio, low=ratio - margin, high=ratio + margin
    )


def _score_same_frames(first: Series, second: Series, distance: float) -> bool:
    """Tell whether the uncompressed points pool the same frames, as merged runs may not."""
    scored = []
    for series in (first, second):
        point = series.only_point(_uncompressed_points(series)[distance])
        frames = [] if point.frames is None else list(point.frames["frame"])
        scored.append((point.rows["frames"].fillna(0).item(), frames))
    return scored[0] == scored[1]


def _judge_ratio(series: Series, **figures: float) -> Record:
    """Judge the ratio of the measured fall to the predicted one."""
    value = figures["value"]
    low = figures["low"]
    high = figures["high"]
    if 1 / AGREEMENT <= value <= AGREEMENT and low >= 1 / DISAGREEMENT and high <= DISAGREEMENT:
        return holds(**figures)
    if value <= 1 / DISAGREEMENT and high < 1:
        return fails(
            "The residual falls by less than the paper predicts. One cause is a picture that "
            "partly stands still, since a vector of 0 needs no rounding.",
            **figures,
        )
    if value >= DISAGREEMENT and low > 1:
        reason = "The residual falls by more than the paper predicts."
        return fails(reason, **figures)
    if high < 1 or low > 1:
        reason = "The fall is not as predicted, but is too near to it to fail."
        return undecided(reason, MORE_SEQUENCES, **figures)
    return undecided(TOO_WIDE, more_frames(series.settings), **figures)
