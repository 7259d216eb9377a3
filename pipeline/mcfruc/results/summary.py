"""How well each model predicts, as a person reads it: its errors and its grade."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mcfruc.results.schema import BEST_FIT, INTER_ONLY, OUR_MODEL, PAPER_MODEL, UNDECIDED
from mcfruc.results.tables import rows_by_series

GOOD_PCT = 5
"""A fit with a held-out error of up to this is called good."""
FAIR_PCT = 15
"""One with an error of up to this is called fair."""
SCORED_MODELS = (PAPER_MODEL, BEST_FIT, OUR_MODEL)
_GRADED = {
    "fitted": "error_pct",
    "distance": "predicted_distance_error_pct",
    "rate": "predicted_rate_error_pct",
}


class Grade(NamedTuple):
    """Our grade of a model on one series, with the error that caused it."""

    word: str
    cause: str = ""

    def __str__(self) -> str:
        return f"{self.word} ({self.cause})" if self.cause else self.word


def percent(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.1f}%"


def grade(quality: Mapping[str, Any]) -> Grade:
    """Grade a row of fit_quality.csv by its worst error, rounded as it is printed."""
    errors = {name: quality.get(column, np.nan) for name, column in _GRADED.items()}
    errors = {name: round(float(error), 1) for name, error in errors.items() if error >= 0}
    if not errors:
        return Grade(UNDECIDED)
    worst = max(errors, key=lambda name: errors[name])
    cause = f"{worst} {percent(errors[worst])}"
    if errors[worst] > FAIR_PCT:
        return Grade("poor", cause)
    if list(errors) == ["fitted"]:
        return Grade("not validated")
    return Grade("good" if errors[worst] <= GOOD_PCT else "fair", cause)


def intra_ranges(coding: pd.DataFrame) -> dict[tuple[str, ...], str]:
    """Word the range of `intra_share`, for each series that leaves intra blocks out."""
    rows = coding[coding["estimator"] == INTER_ONLY].dropna(subset="intra_share")
    by_series = rows_by_series(rows.assign(experiment="coding", method=""))
    return {
        key: format_range([row.intra_share for row in its_rows], "{:.0%}".format)
        for key, its_rows in by_series.items()
    }


def format_range(values: Iterable[float], form: Callable[[float], str]) -> str:
    """Format the least and the largest of some values, or one if they look alike."""
    known = sorted(value for value in values if not np.isnan(value))
    if not known:
        return "-"
    least = form(known[0])
    largest = form(known[-1])
    return least if least == largest else f"{least} to {largest}"
