"""The short table that ends a run."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from mcfruc.results.schema import BASELINE, series_label
from mcfruc.results.tables import read_table, rows_by_series


def percent(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.1f}%"


def best_model(quality: Iterable[Any]) -> Any:
    """Of a series' rows of fit_quality.csv, the model that rivals the paper's best."""

    def errors(row: Any) -> list[float]:
        found = row.heldout_distance_error_pct, row.error_pct
        return [np.inf if np.isnan(error) else error for error in found]

    return min((row for row in quality if row.model not in ("paper", BASELINE)), key=errors)


def summary_table(folder: Path) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    """Headings and rows: each series' range, and the errors fitted and at held-out distances."""

    def errors(row: Any) -> str:
        return f"{percent(row.error_pct)} / {percent(row.heldout_distance_error_pct)} {row.verdict}"

    qualities = rows_by_series(read_table(folder, "fit_quality"))
    rows: list[tuple[str, ...]] = []
    for key, points in rows_by_series(read_table(folder, "points")).items():
        values = [point.value for point in points if not np.isnan(point.value)]
        measured = f"{min(values):.4g} to {max(values):.4g}" if values else "-"
        by_name, best = {row.model: row for row in qualities[key]}, best_model(qualities[key])
        baseline = by_name[BASELINE].heldout_distance_error_pct if BASELINE in by_name else np.nan
        judged = errors(by_name["paper"]), f"{best.model}: {errors(best)}", percent(baseline)
        rows.append((key[0], series_label(*key[1:]), measured, *judged))
    models = (f"{name} model\nfitted / held out" for name in ("paper's", "best other"))
    return ("sequence", "series", "variance or MSE", *models, "no model\nheld out"), rows
