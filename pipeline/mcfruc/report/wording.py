"""Numbers, counts and lists as the page, the terminal and the LaTeX tables spell them."""

from collections.abc import Iterable, Sequence

import numpy as np

from mcfruc.results.main_series import Keys
from mcfruc.results.quantities import MEAN_SLOPE
from mcfruc.results.rows import ClaimRow, Estimate, ParameterRow, RangeRow
from mcfruc.results.schema import (
    DEFAULT_ENCODER,
    EXPERIMENTS,
    HOLDS,
    INTER_ONLY,
    PAPER_SEARCH,
    WHOLE_PICTURE,
)

_LONGEST_NAME = 40
"""A sentence counts sequences if a name is longer than this, which would crowd it."""
_SHARE_WORDS = {"falls_with_rate": "steps fall", "convex_in_rate": "triples are convex"}


def describe_series(keys: Keys) -> str:
    """Say in a reader's words how a series predicts, as in `x264's prediction`."""
    encoder = keys["encoder"]
    estimator = keys["estimator"]
    if estimator == WHOLE_PICTURE:
        words = f"{encoder}'s prediction"
    elif estimator == INTER_ONLY:
        words = f"{encoder}'s prediction without intra blocks"
    else:
        name = estimator or keys["method"]
        action = "search" if estimator else "interpolation"
        words = f"half-pel {action}" if name == PAPER_SEARCH else f"{action} “{name}”"
        if encoder != DEFAULT_ENCODER:
            words += f" after {encoder}"
    return f"{words}, with B-frames" if keys["structure"] == "gop" else words


def describe_kinds(every_series: Iterable[Keys]) -> str:
    return format_list(list(dict.fromkeys(map(describe_series, every_series))))


def describe_range(row: RangeRow) -> str:
    """Word a row of formula_range.csv, as in `0.1 to 0.5 bpp, i = 1 to 4`."""
    if not row.lowest_rate:
        return "nowhere" if row.points_within == 0 else "not tested"
    rates = row.highest_rate
    if row.lowest_rate != row.highest_rate:
        unit = " " + row.highest_rate.rpartition(" ")[2]
        rates = f"{row.lowest_rate.removesuffix(unit)} to {row.highest_rate}"
    ends = dict.fromkeys(f"{end:g}" for end in (row.shortest_distance, row.longest_distance))
    return f"{rates}, {EXPERIMENTS[row.experiment].distance_symbol} = {' to '.join(ends)}"


def format_number(value: float) -> str:
    """Format a number to three significant digits, or as a whole number if it has more."""
    if np.isnan(value):
        return "-"
    if abs(value) >= 999:
        return f"{value:.0f}"
    return f"{value:.3g}"


def format_interval(row: Estimate) -> str:
    """Format a row's interval, as in `1.2 to 3.4`. It is empty if the row has none."""
    if np.isfinite(row.low) and np.isfinite(row.high):
        return f"{format_number(row.low)} to {format_number(row.high)}"
    return ""


def with_interval(row: Estimate) -> str:
    """Format a row's value, with its interval in brackets if it has one."""
    interval = format_interval(row)
    if interval:
        return f"{format_number(row.value)} ({interval})"
    return format_number(row.value)


def format_parameter(row: ParameterRow) -> str:
    """Format a row of parameters.csv. What the data do not determine is a dash."""
    if row.status == "fixed":
        return f"{format_number(row.value)} (fixed)"
    if row.status == MEAN_SLOPE:
        return f"{with_interval(row)}, mean slope"
    return with_interval(row) if format_interval(row) else format_parameter_value(row)


def format_parameter_value(row: ParameterRow) -> str:
    if row.parameter == "image_rho" and np.isfinite(row.value):
        return f"{row.value:.4f}"  # The formulas use 1 − ρ, which needs the further digit.
    return format_number(row.value)


def claim_number(row: ClaimRow) -> str:
    """Format the figure on which a row of claims.csv is judged."""
    if np.isnan(row.value):
        return "-"
    if row.claim in _SHARE_WORDS:
        return f"{row.value:.0%} of {_SHARE_WORDS[row.claim]}"
    if row.claim == "grows_with_motion":
        return f"rank correlation {row.value:.2f}, p = {row.p_value:.2g}"
    if row.claim == "nearly_white":
        return f"correlation {with_interval(row)}"
    if row.verdict == HOLDS and row.reason:
        return f"bend {with_interval(row)}, less the signal model's own"
    return f"bend {with_interval(row)}"


def format_count(number: int, noun: str) -> str:
    if number == 1:
        return f"1 {noun}"
    return f"{number} {noun}s"


def format_list(parts: Sequence[str]) -> str:
    """Join words as in `a, b and c`."""
    if len(parts) < 2:
        return "".join(parts)
    return f"{', '.join(parts[:-1])} and {parts[-1]}"


def name_sequences(names: Sequence[str], most: int) -> str:
    """List sequences by name, or count them if there are more than `most`, or a very long one."""
    if len(names) > most or any(len(name) > _LONGEST_NAME for name in names):
        return format_count(len(names), "sequence")
    return format_list(names)


def median_of(count: int) -> str:
    """Say in brackets, after a space, that a figure is a median. One sequence needs no words."""
    if count == 1:
        return ""
    return f" (the median of {count} sequences)"
