"""How well each model predicts, as a person reads it: grades, and the table that ends a run."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mcfruc.results.schema import BASELINE, INTER_ONLY, OUR_MODEL, series_label
from mcfruc.results.tables import read_table, rows_by_series

GOOD_PCT, FAIR_PCT = 5, 15
SHOWN_MODELS = ("paper", OUR_MODEL)
"""The other models are only in the CSV files."""
LEGEND = (
    "Each percentage is a mean error at a held-out distance, predicted from that distance and the "
    "rate alone. A grade goes by the worst of three errors, and names it: fitted, at held-out "
    "distances, or at held-out rates."
)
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
        return Grade("too little data")
    worst = max(errors, key=errors.__getitem__)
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
    shares = {key: [row.intra_share for row in rows] for key, rows in by_series.items()}
    return {key: _range(values, "{:.0%}") for key, values in shares.items()}


def _range(values: Iterable[float], form: str) -> str:
    known = sorted(value for value in values if not np.isnan(value))
    return " to ".join(dict.fromkeys(map(form.format, known[:1] + known[-1:]))) or "-"


def summary_table(folder: Path) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    """Make the headings and rows of the table that ends a run. LEGEND explains it."""
    qualities = rows_by_series(read_table(folder, "fit_quality"))
    intra = intra_ranges(read_table(folder, "coding")) if (folder / "coding.csv").exists() else {}
    rows: list[tuple[str, ...]] = []
    for key, points in rows_by_series(read_table(folder, "points")).items():
        quality = {row.model: row._asdict() for row in qualities[key]}
        paper, ours, baseline = (quality.get(name, {}) for name in (*SHOWN_MODELS, BASELINE))
        errors = (row.get(_GRADED["distance"], np.nan) for row in (paper, ours, baseline))
        rows.append(
            (
                *(key[0], series_label(*key[1:]), intra.get(key, "")),
                _range((point.value for point in points), "{:.4g}"),
                *map(percent, errors),
                *(str(grade(row)) for row in (paper, ours)),
            )
        )
    headings = "sequence", "series", "intra,\nleft out", "variance\nor MSE", *SHOWN_MODELS, BASELINE
    return (*headings, *(f"grade of\n{name}" for name in SHOWN_MODELS)), rows
