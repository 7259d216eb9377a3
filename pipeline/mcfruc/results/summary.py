"""The short table that ends a run."""

from pathlib import Path

import numpy as np

from mcfruc.results.schema import SERIES, series_label
from mcfruc.results.tables import read_table


def percent(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.1f}%"


def summary_table(folder: Path) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    """Headings and rows: each series' range, and two models' errors, fitted / held-out distance."""
    quality = read_table(folder, "fit_quality").set_index([*SERIES, "model"])
    rows = []
    for key, points in read_table(folder, "points").groupby(list(SERIES), sort=False):
        cells = []
        for name in ("paper", "extended"):
            found = quality.loc[(*key, name)]
            errors = map(percent, found[["error_pct", "heldout_distance_error_pct"]])
            cells.append(f"{' / '.join(errors)} {found['verdict']}")
        values = points["value"].dropna()
        measured = f"{values.min():.4g} to {values.max():.4g}" if len(values) else "-"
        rows.append((key[0], series_label(*key[1:]), measured, *cells))
    models = (f"{name} model\nfitted / held out" for name in ("paper's", "extended"))
    return ("sequence", "series", "variance or MSE", *models), rows
