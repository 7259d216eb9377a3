"""The table of advice: its columns, its winners, and the rates at which the winner changes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby, pairwise
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from mcfruc.common.arrays import Floats, Mask
from mcfruc.common.values import Size
from mcfruc.jobs.advise.choice import EVERY_FRAME, Choice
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
_SIZE_COLUMNS = ("scale", "width", "height", "player_winner")

WINNER = "winner"
PLAYER_WINNER = "player_winner"
"""The column that marks the best choice for an ordinary player, which can only enlarge."""


class Row(Protocol):
    """A row of the table, as `itertuples` gives it. These are the columns that are read by name."""

    Index: int
    budget_kbps: float
    factor: int
    scale: float
    width: int
    height: int
    coded_fps: float
    psnr_at_budget_db: float
    player_psnr_db: float
    gain_db: float
    gain_low_db: float
    gain_high_db: float
    margin_db: float
    winner: bool
    player_winner: bool


@dataclass(frozen=True)
class Advice:
    """The table that `advise` returns, with what it was made from."""

    table: pd.DataFrame
    request: Request
    fps: Fraction
    size: Size
    """The size of the source's pictures, at which every choice is scored."""
    prediction: Prediction | None = None
    """The prediction behind fast advice. The full search has none."""


class Crossover(NamedTuple):
    """A rate at which the winner changes."""

    kbps: float
    below: Choice
    above: Choice


@dataclass
class WinningRange:
    """A range of rates in which one choice wins."""

    choice: Choice
    low_kbps: float
    high_kbps: float
    rows: pd.DataFrame
    """Its rows at the budgets that it wins."""


def choice_of(row: Row) -> Choice:
    return Choice(int(row.factor), float(row.scale))


def rows_of(table: pd.DataFrame, choice: Choice) -> pd.DataFrame:
    return table[(table["factor"] == choice.factor) & (table["scale"] == choice.scale)]


def complete_table(
    table: pd.DataFrame, fps: Fraction, size: Size, metrics: Sequence[str] = ()
) -> pd.DataFrame:
    """Mark the choices to take at each budget, and put the columns in their order.

    A prediction has the column `may_win`, which rules out a choice whose gain is not clear.
    """
    columns = list(COLUMNS)
    may_win = table["psnr_at_budget_db"].notna()
    if "may_win" in table:
        columns += [*_PREDICTED_COLUMNS, *metrics, *_GAIN_COLUMNS]
        may_win = table["may_win"]
    columns += _SIZE_COLUMNS
    choices = [choice_of(row) for row in table.itertuples()]
    table = table.assign(
        coded_fps=[float(fps / choice.factor) for choice in choices],
        width=[choice.size(size)[0] for choice in choices],
        height=[choice.size(size)[1] for choice in choices],
        winner=_mark_best(table, may_win),
        player_winner=_mark_best(table, may_win & (table["factor"] == 1)),
        margin_db=np.nan,
    )
    for _, rows in table.dropna(subset="psnr_at_budget_db").groupby("budget_kbps"):
        psnrs = rows["psnr_at_budget_db"]
        (winner,) = rows.index[rows[WINNER]]
        if len(psnrs) > 1:
            best = psnrs[winner]
            rival = psnrs.drop(winner).max()
            table.loc[winner, "margin_db"] = best - rival if best > rival else 0.0
    return table.reindex(columns=columns).astype({"reason": object}).fillna({"reason": ""})


def _mark_best(table: pd.DataFrame, is_eligible: pd.Series) -> Mask:
    """Mark the eligible row with the highest PSNR at each budget."""
    best = table[is_eligible].groupby("budget_kbps")["psnr_at_budget_db"].idxmax()
    return np.asarray(table.index.isin(best))


def winner_at(table: pd.DataFrame, budget: float, column: str = WINNER) -> Row | None:
    """Return the row that wins a budget, or None if no choice fits it."""
    rows = table[table[column] & (table["budget_kbps"] == budget)]
    return next(rows.itertuples(), None)


def highest_psnr_at(table: pd.DataFrame, budget: float) -> Row:
    """Return the row with the highest PSNR at a budget. It wins only if its gain is clear."""
    rows = table[table["budget_kbps"] == budget]
    best: Row = next(rows.nlargest(1, "psnr_at_budget_db").itertuples())
    return best


def headline_rows(table: pd.DataFrame, request: Request) -> list[Row]:
    """Return the rows that get commands. There are none if no choice fits any budget.

    The first is the winner at the middle one of the budgets where plain coding does not win. If
    sizes are compared, the best for an ordinary player follows, unless it is the same row.
    """
    winners = table[table[WINNER]]
    if winners.empty:
        return []
    preferred = winners.drop(rows_of(winners, EVERY_FRAME).index)
    if preferred.empty:
        preferred = winners
    if request.min_psnr:  # Each receiver has a lowest rate of its own.
        budget = table["budget_kbps"].min()
        player_budget = table["budget_kbps"].max()
    else:
        budget = preferred["budget_kbps"].iloc[len(preferred) // 2]
        player_budget = budget
    winner = winner_at(table, budget)
    assert winner
    in_player = winner_at(table, player_budget, PLAYER_WINNER)
    if request.compares_sizes and in_player and in_player.Index != winner.Index:
        return [winner, in_player]
    return [winner]


def _crossover(table: pd.DataFrame, lower: Row, higher: Row) -> Crossover | None:
    """Find where the winners of two neighbouring budgets meet, if both have a PSNR at both."""
    budgets = [lower.budget_kbps, higher.budget_kbps]

    def psnrs(row: Row) -> Floats:
        own = rows_of(table, choice_of(row)).set_index("budget_kbps")
        return np.asarray(own.loc[budgets, "psnr_at_budget_db"])

    with np.errstate(invalid="ignore"):  # Both may be lossless.
        lead = psnrs(higher) - psnrs(lower)
    if not np.isfinite(lead).all():
        return None
    kbps = float(np.exp(np.interp(0, lead, np.log(budgets))))
    return Crossover(
        float(np.clip(kbps, lower.budget_kbps, higher.budget_kbps)),
        choice_of(lower),
        choice_of(higher),
    )


def crossovers(table: pd.DataFrame) -> Iterator[Crossover]:
    """Yield each rate at which the winner changes, if both winners have a PSNR on both sides."""
    for lower, higher in pairwise(table[table[WINNER]].itertuples()):
        if choice_of(lower) != choice_of(higher):
            crossover = _crossover(table, lower, higher)
            if crossover:
                yield crossover


def winning_ranges(table: pd.DataFrame, column: str = WINNER) -> list[WinningRange]:
    """Divide the budgets into ranges with one winner each. Neighbours meet at their crossover."""
    ranges: list[WinningRange] = []
    last_before = None
    for choice, group in groupby(table[table[column]].itertuples(), choice_of):
        rows = list(group)
        low_kbps = rows[0].budget_kbps
        if last_before:
            crossover = _crossover(table, last_before, rows[0])
            if crossover:
                low_kbps = crossover.kbps
            ranges[-1].high_kbps = low_kbps
        won = table.loc[[row.Index for row in rows]]
        ranges.append(WinningRange(choice, low_kbps, rows[-1].budget_kbps, won))
        last_before = rows[-1]
    return ranges


def bd_rates(table: pd.DataFrame) -> pd.DataFrame:
    """Return one row for each choice but plain coding, with its BD-rate."""
    columns = ["factor", "coded_fps", "bd_rate_pct", "overlap_db", "reason", "scale"]
    others = table.drop(rows_of(table, EVERY_FRAME).index)
    return others[columns].drop_duplicates(["factor", "scale"])
