"""The rates and distances over which the paper's formula is near to the measurements."""

from itertools import combinations_with_replacement

import numpy as np

from mcfruc.common.arrays import Floats, Mask, true_runs
from mcfruc.fit.series import Series
from mcfruc.fit.verdict import Record
from mcfruc.results.rates import level_label, requested_rates
from mcfruc.results.summary import FAIR_PCT


def formula_range(series: Series, predicted: Floats | None) -> Record:
    """Make a series' row of formula_range.csv, from the formula's value at each point.

    The range is the largest block of neighbouring rates and distances whose points are all near.
    """
    is_counted = np.isfinite(series.measured) & ~series.has_missed_rate
    row: Record = {"points": int(is_counted.sum())}
    if predicted is None:
        return row | {"reason": "The formula needs the sequence's parameters."}
    if not is_counted.any():
        return row | {"reason": "No point has an error above 0 at the rate that was asked for."}
    is_near = is_counted & (np.abs(predicted / series.measured - 1) <= FAIR_PCT / 100)
    row["points_within"] = int(is_near.sum())
    if not is_near.any():
        return row | {"reason": f"It misses every point by more than {FAIR_PCT}%."}
    levels, level = np.unique(series.levels, return_inverse=True)
    distances, distance = np.unique(series.points.distance, return_inverse=True)
    grid = np.zeros((len(levels), len(distances)), bool)
    grid[level[is_near], distance[is_near]] = True
    rates, span = _largest_block(grid)
    unit = requested_rates(series.rows).unit
    return row | {
        "lowest_rate": level_label(levels[rates[0]], unit),
        "highest_rate": level_label(levels[rates[-1]], unit),
        "shortest_distance": distances[span[0]],
        "longest_distance": distances[span[-1]],
    }


def _largest_block(grid: Mask) -> tuple[range, range]:
    """Find the largest true block of [rate, distance]. Ties go to high rates, short distances."""
    blocks = []
    for lowest, highest in combinations_with_replacement(range(len(grid)), 2):
        is_near = np.asarray(grid[lowest : highest + 1].all(axis=0))
        blocks += [(range(lowest, highest + 1), span) for span in true_runs(is_near)]

    def merit(block: tuple[range, range]) -> tuple[int, int, int]:
        rates, span = block
        return len(rates) * len(span), rates.stop, -span.start

    return max(blocks, key=merit)
