"""The table of advice: its columns, its winners, and the rates at which the winner changes."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pandas as pd

COLUMNS = (
    *("budget_kbps", "factor", "coded_fps", "kbps", "psnr_db", "psnr_at_budget_db"),
    *("model_psnr_db", "winner", "margin_db", "bd_rate_pct", "overlap_db", "reason"),
)
"""Fast advice has further ones after these."""


def complete_table(table: pd.DataFrame, fps: Fraction) -> pd.DataFrame:
    """Mark the best factor at each budget, with its margin over the next, and order the columns."""
    coded_fps = [float(fps / factor) for factor in table["factor"].tolist()]
    table = table.assign(coded_fps=coded_fps, winner=False, margin_db=np.nan)
    for _, rows in table.dropna(subset="psnr_at_budget_db").groupby("budget_kbps"):
        ranked = rows["psnr_at_budget_db"].sort_values(ascending=False, kind="stable")
        table.loc[ranked.index[0], "winner"] = True
        if len(ranked) > 1:
            best, second = ranked.iloc[:2]
            table.loc[ranked.index[0], "margin_db"] = best - second if best > second else 0.0
    table = table.reindex(columns=list(dict.fromkeys((*COLUMNS, *table))))
    return table.astype({"reason": object}).fillna({"reason": ""})


def crossovers(table: pd.DataFrame) -> Iterator[tuple[float, int, int]]:
    """Yield each rate at which the winner changes, with the factors that win below and above."""
    quality = table.pivot(index="budget_kbps", columns="factor", values="psnr_at_budget_db")
    for low, high in pairwise(table[table["winner"]].itertuples()):
        budgets = [low.budget_kbps, high.budget_kbps]
        lead = (quality[high.factor] - quality[low.factor])[budgets].to_numpy()
        if low.factor != high.factor and np.isfinite(lead).all():
            yield float(np.exp(np.interp(0, lead, np.log(budgets)))), low.factor, high.factor
