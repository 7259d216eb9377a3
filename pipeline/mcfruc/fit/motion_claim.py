"""The paper's claim that more complex motion gives more error, which compares sequences.

`judge_motion` tests it on all sequences of a run. `judge_pair` tests it on two, as the paper does
with parkrun and old town.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mcfruc.common.arrays import Floats
from mcfruc.fit.remedies import MORE_SEQUENCES
from mcfruc.fit.search_faults import search_fault
from mcfruc.fit.series import Series
from mcfruc.fit.verdict import TOO_WIDE, Record, fails, holds, undecided
from mcfruc.model.physical import detail
from mcfruc.results.rates import rate_levels

_MOST_CHANCE = 0.025
"""This is one side of a 95% interval, by which the other claims are judged."""
_FEWEST_SEQUENCES = 5
"""Four sequences fall into the same order by chance once in 24, which is too often."""
_FEWEST_TO_RANK = 3
_MOST_ORDERS = 99_999
"""Up to 8 sequences have fewer orders than this, and all are tried. Otherwise these are drawn."""
_SEED = 1404_3290

MOTION_RULE = (
    "The rank correlation, across sequences, of motion_spread with the error at the shortest "
    "distance and highest quality that they share, divided by the picture's detail, σv²(1−ρ). "
    "p is the share of all orders of the sequences that correlate at least as much. Holds if p is "
    f"at most {_MOST_CHANCE}, and fails if the opposite order is as unlikely. Needs "
    f"{_FEWEST_SEQUENCES} sequences."
)

PAIR_RULE = (
    "The geometric mean of the ratio of their errors, over the distances and rates that they "
    "share. Holds if its interval is above 1. Fails if it is below 1, or if the interval of any "
    "one point is."
)


class _Point(NamedTuple):
    """A point of a series, as it is matched between sequences."""

    rate_level: float
    """A number that rises with quality. It is infinite for uncompressed frames."""
    distance: float


def judge_motion(members: list[Series]) -> Record:
    """Judge MOTION_RULE. `members` holds one series for each sequence, all of one kind."""
    sequences = motion_and_error(members)
    too_few = f"It needs {_FEWEST_SEQUENCES} different sequences, measured alike."
    if len(sequences) < _FEWEST_SEQUENCES <= len(members) and any(map(_has_search_fault, members)):
        too_few = "On too many sequences, this search loses to blend or often ends at its range."
    # If all motions or all errors are equal, there is nothing to rank.
    if len(sequences) < _FEWEST_TO_RANK or sequences.nunique().min() < 2:
        return undecided(too_few, MORE_SEQUENCES)
    correlation, by_chance = _permutation_test(*sequences.rank().to_numpy().T)
    figures = {"value": correlation, "p_value": by_chance["same"]}
    if by_chance["same"] <= _MOST_CHANCE:
        return holds(**figures)
    if by_chance["opposite"] <= _MOST_CHANCE:
        return fails("The sequences with more complex motion have less error.", **figures)
    if len(sequences) < _FEWEST_SEQUENCES:
        return undecided(too_few, MORE_SEQUENCES, **figures)
    return undecided("This order of the sequences may be chance.", MORE_SEQUENCES, **figures)


def _permutation_test(motion: Floats, error: Floats) -> tuple[float, dict[str, float]]:
    """Correlate two lists of ranks. Also give the chance of so much in either direction."""
    # SciPy's statistics take long to import, and many runs have too few sequences to need them.
    from scipy.stats import permutation_test

    motion, error = ((ranks - ranks.mean()) / ranks.std() for ranks in (motion, error))

    def correlation(shuffled: Floats, axis: int) -> Floats:
        return np.asarray(np.mean(shuffled * error, axis=axis))

    test = permutation_test(
        (motion,),
        correlation,
        permutation_type="pairings",
        alternative="greater",
        n_resamples=_MOST_ORDERS,
        batch=10_000,
        random_state=_SEED,
    )
    is_as_low = (test.null_distribution < test.statistic) | np.isclose(
        test.null_distribution, test.statistic
    )
    return float(test.statistic), {"same": float(test.pvalue), "opposite": float(is_as_low.mean())}


def _has_search_fault(series: Series) -> bool:
    """Tell whether the search is at fault at the shortest distance, where the claim is judged."""
    return bool(search_fault(series.at_distances(series.points.distance.min()), series.settings))


def motion_and_error(members: list[Series]) -> pd.DataFrame:
    """Make a table with the columns `motion` and `error`, indexed by the usable sequences.

    All errors are taken at one point that every sequence has. It is at the highest quality, and
    among those points at the shortest distance.
    """
    no_rows = pd.DataFrame(columns=["motion", "error"])
    usable = [series for series in members if _has_motion_and_detail(series)]
    usable = [series for series in usable if not _has_search_fault(series)]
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
    return pd.DataFrame(columns, [series.keys["sequence"] for series in usable]).dropna()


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
        return undecided(
            "They share no point at which both met their rate.",
            "Run both at the same distances, and at rates that both can meet.",
        )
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
            "Its error is surely the smaller one, on average or at some point. The paper does not "
            "say where it cropped, so it may have measured another part of the picture.",
            **figures,
        )
    if figures["low"] > 1:
        return holds(**figures)
    return undecided(TOO_WIDE, "Longer clips would tell more.", **figures)


def _logs_by_point(points: pd.DataFrame) -> pd.DataFrame:
    """Make a table of the errors above 0, indexed by distance and rate level.

    `log` is an error's logarithm, and `margin` is the half-width of that logarithm's 95% interval.
    """
    rows = points[(points["value"] > 0) & (points["met_rate"] != "no")]
    logs = np.log(rows["value"])
    margins = np.log(rows["high"] / rows["value"])
    index = [rows["distance"].to_numpy(), rate_levels(rows)]
    return pd.DataFrame({"log": logs, "margin": margins}).set_index(index)
