"""The tables of advice as they are printed, and the formats of their numbers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from mcfruc.jobs.advise.table import (
    PLAYER_WINNER,
    WINNER,
    Advice,
    Row,
    WinningRange,
    winning_ranges,
)
from mcfruc.results.summary import format_range

Item = TypeVar("Item")


@dataclass(frozen=True)
class Column(Generic[Item]):
    """A column of a printed table."""

    heading: str
    format: Callable[[Item], str]
    """A function that gives its cell, from what the row shows."""


@dataclass(frozen=True)
class PrintedTable:
    """The texts of a table's cells."""

    title: str
    headings: list[str]
    rows: list[list[str]]

    @classmethod
    def of(
        cls, columns: list[Column[Item]], items: Iterable[Item], title: str = ""
    ) -> "PrintedTable":
        rows = [[column.format(item) for column in columns] for item in items]
        return cls(title, [column.heading for column in columns], rows)


def _format_number(value: float, digits: int = 2) -> str:
    if np.isnan(value):
        return "-"
    return "lossless" if np.isinf(value) else f"{value:z.{digits}f}"


def decibels(value: float) -> str:
    return _format_number(value, 1)


def rough_rate(kbps: float) -> str:
    """Format a rate to two digits, since a crossover is read off straight lines between budgets."""
    return f"{float(f'{kbps:.2g}'):g}"


def printed_tables(advice: Advice) -> list[PrintedTable]:
    """Return the table of every choice, or for a ladder that of the winners for each receiver."""
    if not advice.request.is_ladder:
        return [PrintedTable.of(_choice_columns(advice), advice.table.itertuples())]
    if not advice.request.compares_sizes:
        return [_ladder(advice, WINNER, "")]
    in_player = _ladder(advice, PLAYER_WINNER, "For an ordinary player:")
    if not advice.request.drops_frames:
        return [in_player]
    return [_ladder(advice, WINNER, "For a receiver that runs our interpolator:"), in_player]


def _number_column(heading: str, name: str, digits: int = 2) -> Column[Row]:
    return Column(heading, lambda row: _format_number(getattr(row, name), digits))


def _interval_column(heading: str, low: str, high: str) -> Column[Row]:
    return Column(
        heading, lambda row: format_range([getattr(row, low), getattr(row, high)], decibels)
    )


def _choice_columns(advice: Advice) -> list[Column[Row]]:
    request = advice.request

    def outcome(row: Row) -> str:
        if row.winner:
            return "winner"
        if row.player_winner and request.compares_sizes:
            return "for a player"
        return "over budget" if np.isnan(row.psnr_at_budget_db) else ""

    columns: list[Column[Row]] = [
        Column("budget\nkbit/s", lambda row: f"{row.budget_kbps:g}"),
        Column("D", lambda row: str(row.factor)),
    ]
    if request.compares_sizes:
        columns.append(Column("size", lambda row: f"{row.width}x{row.height}"))
    else:
        columns.append(Column("coded\nfps", lambda row: f"{row.coded_fps:.4g}"))
    if request.is_fast:
        columns += [
            _number_column("predicted\nPSNR, dB", "psnr_at_budget_db"),
            _interval_column("95%\ninterval", "low_db", "high_db"),
            _interval_column("gain, dB:\n80% interval", "gain_low_db", "gain_high_db"),
        ]
    else:
        columns += [
            _number_column("achieved\nkbit/s", "kbps"),
            _number_column("PSNR\ndB", "psnr_db"),
            _number_column("at budget\ndB", "psnr_at_budget_db"),
            _number_column("model\ndB", "model_psnr_db"),
        ]
    if request.verifies:
        columns.append(_number_column("achieved\nkbit/s", "kbps"))
        columns.append(_number_column("measured\nPSNR, dB", "psnr_db"))
        for name in request.metrics:
            columns.append(_number_column(name.upper(), name, 3 if name == "ssim" else 2))
    return [*columns, Column("", outcome)]


def _ladder(advice: Advice, winners: str, title: str) -> PrintedTable:
    """Make a row for each range of rates in which one choice wins."""

    def rates(each: WinningRange) -> str:
        return format_range([each.low_kbps, each.high_kbps], rough_rate)

    def size(each: WinningRange) -> str:
        return "{}x{}".format(*each.choice.size(advice.size))

    def coded_fps(each: WinningRange) -> str:
        return f"{float(advice.fps / each.choice.factor):.4g}"

    def psnrs(each: WinningRange) -> str:
        return format_range(each.rows["psnr_at_budget_db"], decibels)

    def savings(each: WinningRange) -> str:
        return format_range(each.rows["saving_pct"], "{:z.0f}%".format)

    columns = [Column("kbit/s", rates)]
    if advice.request.compares_sizes:
        columns.append(Column("size", size))
    if winners == WINNER:
        columns.append(Column("D", lambda each: str(each.choice.factor)))
        columns.append(Column("coded fps", coded_fps))
    columns += [Column("predicted PSNR, dB", psnrs), Column("bits saved", savings)]
    return PrintedTable.of(columns, winning_ranges(advice.table, winners), title)
