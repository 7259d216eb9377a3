"""The table of advice: its columns, its winners, and the rates at which the winner changes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mcfruc.jobs.advise.prediction import Prediction
from mcfruc.jobs.advise.request import Request

COLUMNS = (
    "budget_kbps",
    "factor",
    "coded_fps",
    "kbps",
    "psnr_db",
    "psnr_at_budget_db",
    "model_psnr_db",
    "winner",
    "margin_db",
    "bd_rate_pct",
    "overlap_db",
    "reason",
)
_PREDICTED_COLUMNS = ("low_db", "high_db", "saving_pct", "scenes_won")
_GAIN_COLUMNS = ("gain_db", "gain_low_db", "gain_high_db", "player_psnr_db")
"""These came later, and so follow the columns of any metrics."""


@dataclass(frozen=True)
class Advice:
    """The table that `advise` returns, with what it was made from."""

    table: pd.DataFrame
    request: Request
    fps: Fraction
    prediction: Prediction | None = None
    """The prediction behind fast advice. The full search has none."""


class Crossover(NamedTuple):
    """A rate at which the winner changes."""

    kbps: float
    factor_below: int
    factor_above: int


def complete_table(table: pd.DataFrame, fps: Fraction, metrics: Sequence[str] = ()) -> pd.DataFrame:
    """Mark the choice to take at each budget, with its margin over the next, and order the columns.

    Where a gain has an interval, a choice that drops frames wins only if all of that is above 0.
    """
    columns = list(COLUMNS)
    is_unclear = pd.Series(False, table.index)
    if "gain_low_db" in table:
        columns += [*_PREDICTED_COLUMNS, *metrics, *_GAIN_COLUMNS]
        is_unclear = table["gain_low_db"] <= 0
    coded_fps = [float(fps / factor) for factor in table["factor"].tolist()]
    table = table.assign(coded_fps=coded_fps, winner=False, margin_db=np.nan)
    for _, rows in table.dropna(subset="psnr_at_budget_db").groupby("budget_kbps"):
        psnrs = rows["psnr_at_budget_db"]
        winner = psnrs[~is_unclear[rows.index]].idxmax()
        table.loc[winner, "winner"] = True
        if len(psnrs) > 1:
            best, rival = psnrs[winner], psnrs.drop(winner).max()
            table.loc[winner, "margin_db"] = best - rival if best > rival else 0.0
    return table.reindex(columns=columns).astype({"reason": object}).fillna({"reason": ""})


def winner_at(table: pd.DataFrame, budget: float) -> Any:
    """Return the row that wins a budget, as a named tuple."""
    (row,) = table[table["winner"] & (table["budget_kbps"] == budget)].itertuples()
    return row


def headline_budget(table: pd.DataFrame) -> float:
    """Return the budget that the commands are for, or NaN if no choice fits any.

    It is the middle one of those at which frames are best dropped, or else of all.
    """
    winners = table[table["winner"]]
    dropping = winners[winners["factor"] > 1]
    budgets = list((winners if dropping.empty else dropping)["budget_kbps"])
    return float(budgets[len(budgets) // 2]) if budgets else np.nan


def crossovers(table: pd.DataFrame) -> Iterator[Crossover]:
    """Yield each rate at which the winner changes, if both winners have a PSNR on both sides."""
    quality = table.pivot(index="budget_kbps", columns="factor", values="psnr_at_budget_db")
    for low, high in pairwise(table[table["winner"]].itertuples()):
        budgets = [low.budget_kbps, high.budget_kbps]
        lead = (quality[high.factor] - quality[low.factor])[budgets].to_numpy()
        if low.factor != high.factor and np.isfinite(lead).all():
            kbps = float(np.exp(np.interp(0, lead, np.log(budgets))))
            yield Crossover(kbps, low.factor, high.factor)


def bd_rates(table: pd.DataFrame) -> pd.DataFrame:
    """Return one row for each factor above 1, with its BD-rate."""
    columns = ["factor", "coded_fps", "bd_rate_pct", "overlap_db", "reason"]
    return table.loc[table["factor"] > 1, columns].drop_duplicates("factor")
