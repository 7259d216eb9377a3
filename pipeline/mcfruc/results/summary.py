"""The short table that ends a run."""

from pathlib import Path

import numpy as np
import pandas as pd

from mcfruc.results.schema import BASELINE, SERIES, series_label
from mcfruc.results.tables import read_table


def percent(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.1f}%"


def best_model(quality: pd.DataFrame) -> pd.Series:
    """Of a series' rows of fit_quality.csv, the model that rivals the paper's best."""
    rivals = quality[~quality["model"].isin(["paper", BASELINE])]
    return rivals.sort_values(["heldout_distance_error_pct", "error_pct"], kind="stable").iloc[0]


def summary_table(folder: Path) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    """Headings and rows: each series' range, and the errors fitted and at held-out distances."""

    def errors(row: pd.Series) -> str:
        found = map(percent, row[["error_pct", "heldout_distance_error_pct"]])
        return f"{' / '.join(found)} {row['verdict']}"

    qualities = read_table(folder, "fit_quality").groupby(list(SERIES))
    rows: list[tuple[str, ...]] = []
    for key, points in read_table(folder, "points").groupby(list(SERIES), sort=False):
        quality, values = qualities.get_group(key), points["value"].dropna()
        measured = f"{values.min():.4g} to {values.max():.4g}" if len(values) else "-"
        by_name, best = quality.set_index("model"), best_model(quality)
        rows.append(
            (
                *(key[0], series_label(*key[1:]), measured, errors(by_name.loc["paper"])),
                f"{best['model']}: {errors(best)}",
                percent(by_name["heldout_distance_error_pct"].get(BASELINE, np.nan)),
            )
        )
    models = (f"{name} model\nfitted / held out" for name in ("paper's", "best other"))
    return ("sequence", "series", "variance or MSE", *models, "no model\nheld out"), rows
