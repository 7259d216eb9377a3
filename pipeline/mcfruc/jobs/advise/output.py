"""Presenting the advice as a table, as sentences and commands, and as a plot."""

import shlex
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcfruc.common.files import write_bytes
from mcfruc.jobs.advise.api import Advice
from mcfruc.jobs.advise.commands import PLACEHOLDER
from mcfruc.jobs.advise.table import crossovers
from mcfruc.results.tables import csv_text

_NEAR_TIE_DB = 0.1
_JUDDER = "PSNR does not judge judder, or the look of artefacts: watch the result."

PrintedTable = tuple[tuple[str, ...], list[tuple[str, ...]]]
"""The headings and the rows of a table to print."""


def _describe_factor(factor: int) -> str:
    return "code every frame" if factor == 1 else f"code 1 frame in {factor} and interpolate"


def _rough_rate(kbps: float) -> str:
    """Format a rate to two digits, since a crossover is read off straight lines between budgets."""
    return f"roughly {float(f'{kbps:.2g}'):g}"


def _format_number(value: float, digits: int = 2) -> str:
    return "-" if np.isnan(value) else f"{value:z.{digits}f}"


def printed_table(advice: Advice) -> PrintedTable:
    request = advice.request
    if not request.is_fast:
        return _measured_table(advice.table)
    return _predicted_table(advice) if request.budgets or request.min_psnr else _ladder(advice)


def _predicted_table(advice: Advice) -> PrintedTable:
    is_sampled, metrics = advice.scenes > 1, advice.request.metrics
    measured = ("kbps", "psnr_db", *metrics) * advice.request.verifies
    headings = (
        *("budget\nkbit/s", "D", "coded\nfps", "predicted\nPSNR, dB", "95%\ninterval"),
        *("scenes\nwon",) * is_sampled,
        *("achieved\nkbit/s", "measured\nPSNR, dB", *map(str.upper, metrics))[: len(measured)],
    )
    rows = []
    for row in advice.table.to_dict("records"):
        is_possible = not np.isnan(row["psnr_at_budget_db"])
        rows.append(
            (
                *(f"{row['budget_kbps']:g}", str(row["factor"]), f"{row['coded_fps']:.4g}"),
                _format_number(row["psnr_at_budget_db"]),
                f"{row['low_db']:.1f} to {row['high_db']:.1f}" if is_possible else "-",
                *(str(row["scenes_won"]),) * is_sampled,
                *(_format_number(row[name], 3 if name == "ssim" else 2) for name in measured),
                "winner" if row["winner"] else "" if is_possible else "over budget",
            )
        )
    return (*headings, ""), rows


def _ladder(advice: Advice) -> PrintedTable:
    """List each range of rates in which one factor wins."""
    winners = advice.table[advice.table["winner"]]
    ranges = [rows for _, rows in winners.groupby((winners["factor"].diff() != 0).cumsum())]
    budgets = winners["budget_kbps"]
    limits = [budgets.min(), *(kbps for kbps, *_ in crossovers(advice.table)), budgets.max()]
    rows: list[tuple[str, ...]] = []
    for (low, high), part in zip(pairwise(limits), ranges, strict=True):
        savings = part["saving_pct"].dropna()
        rows.append(
            (
                _format_range([float(f"{kbps:.2g}") for kbps in (low, high)], "{:g}"),
                *(str(part["factor"].iloc[0]), f"{part['coded_fps'].iloc[0]:.4g}"),
                _format_range(list(part["psnr_at_budget_db"]), "{:.1f}"),
                _format_range(list(savings), "{:z.0f}%"),
            )
        )
    return ("kbit/s", "D", "coded fps", "predicted PSNR, dB", "bits saved"), rows


def _format_range(values: list[float], form: str) -> str:
    ends = sorted(values)[:1] + sorted(values)[-1:]
    return " to ".join(dict.fromkeys(map(form.format, ends))) or "-"


def _measured_table(table: pd.DataFrame) -> PrintedTable:
    headings = (
        *("budget\nkbit/s", "D", "coded\nfps", "achieved\nkbit/s", "PSNR\ndB"),
        *("at budget\ndB", "model\ndB", ""),
    )
    rows = [
        (
            *(f"{row.budget_kbps:g}", str(row.factor), f"{row.coded_fps:.4g}"),
            *map(_format_number, (row.kbps, row.psnr_db, row.psnr_at_budget_db, row.model_psnr_db)),
            "winner" if row.winner else "over budget" if np.isnan(row.psnr_at_budget_db) else "",
        )
        for row in table.itertuples()
    ]
    return headings, rows


def advice_lines(advice: Advice) -> Iterator[str]:
    """Yield what is printed below the table. Fast advice ends in the commands to type."""
    if not advice.request.is_fast:
        yield from _measured_sentences(advice.table)
        yield _JUDDER
        return
    rows = advice.table[advice.table["budget_kbps"] == advice.budget]
    yield from _caveats(advice, rows)
    yield ""
    (best,), (every_frame,) = rows[rows["winner"]].itertuples(), rows[:1].itertuples()
    gain = best.psnr_at_budget_db - every_frame.psnr_at_budget_db
    compared = f", {gain:.1f} dB more than coding every frame" * bool(gain > 0)
    yield (
        f"At {advice.budget:g} kbit/s, {_describe_factor(best.factor)}: expect "
        f"{best.psnr_at_budget_db:.1f} dB ({best.low_db:.1f} to {best.high_db:.1f}){compared}."
    )
    yield from map(shlex.join, advice.commands)


def _caveats(advice: Advice, rows: pd.DataFrame) -> Iterator[str]:
    """Yield what a reader must know about the advice for the budget of these rows."""
    request = advice.request
    if not request.budgets and not request.min_psnr:
        for row in rows.dropna(subset="psnr_db").to_dict("records"):
            metrics = "".join(f", {name.upper()} {row[name]:.3g}" for name in request.metrics)
            yield (
                f"D = {row['factor']} measures {row['psnr_db']:.2f} dB at {row['kbps']:.3g} kbit/s"
                f"{metrics}; {row['psnr_at_budget_db']:.2f} dB was predicted."
            )
    if advice.scenes > 1:
        votes = rows[rows["scenes_won"] > 0].sort_values("scenes_won", ascending=False)
        listed = ", ".join(f"D = {row.factor} on {row.scenes_won}" for row in votes.itertuples())
        yield (
            f"At {advice.budget:g} kbit/s, the best choice for each of the {advice.scenes} scenes "
            f"is {listed}. The interval includes their spread."
        )
    if advice.leaves_out_chroma:
        yield "Chroma was not counted, so the command's luma will be a little worse: see --colour."
    if PLACEHOLDER in advice.commands[0]:
        yield f"FFmpeg cannot read this video as it is. Name a Y4M copy for {PLACEHOLDER}."
    yield _JUDDER


def _measured_sentences(table: pd.DataFrame) -> Iterator[str]:
    """Yield a sentence for each budget's winner, each crossover and each BD-rate."""
    for budget, rows in table.groupby("budget_kbps"):
        if not rows["winner"].any():
            yield f"At {budget:g} kbit/s, no choice fits the budget."
            continue
        (best,) = rows[rows["winner"]].itertuples()
        lead = f"It wins by {best.margin_db:.2f} dB"
        lead += ", which is nearly a tie" if best.margin_db < _NEAR_TIE_DB else ""
        lead = "It alone fits the budget" if np.isnan(best.margin_db) else lead
        text = f"At {budget:g} kbit/s, {_describe_factor(best.factor)}. {lead}."
        if rows["model_psnr_db"].notna().any():
            expected = rows.loc[rows["model_psnr_db"].idxmax(), "factor"]
            opinion = "agrees" if expected == best.factor else f"would {_describe_factor(expected)}"
            text += f" The paper's model {opinion}."
        yield text
    for kbps, below, above in crossovers(table):
        budgets = table["budget_kbps"]
        yield (
            f"Crossover between {budgets[budgets <= kbps].max():g} and "
            f"{budgets[budgets >= kbps].min():g} kbit/s, at {_rough_rate(kbps)}: D = {below} wins "
            f"below, and D = {above} above."
        )
    for row in bd_rates(table).itertuples() if table["budget_kbps"].nunique() > 1 else ():
        outcome = f"is unknown. {row.reason}" if row.reason else f"is {row.bd_rate_pct:+.1f}%."
        yield f"The BD-rate of D = {row.factor} against coding every frame {outcome}"


def bd_rates(table: pd.DataFrame) -> pd.DataFrame:
    """Return one row for each factor above 1, with its BD-rate."""
    columns = ["factor", "coded_fps", "bd_rate_pct", "overlap_db", "reason"]
    return table.loc[table["factor"] > 1, columns].drop_duplicates("factor")


def save_advice(advice: Advice, folder: Path) -> list[Path]:
    """Write the two tables and the plot, and return their paths."""
    # Matplotlib takes long to import, and advice for one budget has no plot unless it is asked for.
    from mcfruc.report.style import curve_style, drawing, plain_log_ticks

    table, is_fast = advice.table, advice.request.is_fast
    write_bytes(folder / "advice.csv", csv_text(table).encode())
    write_bytes(folder / "bd_rate.csv", csv_text(bd_rates(table)).encode())
    shown = table.replace(np.inf, np.nan)
    with drawing(folder / "advice", 6, 4.2) as figure:
        axes = figure.subplots()
        budgets = table["budget_kbps"]
        rates = np.concatenate([budgets, *(kbps for kbps, _ in advice.encodes.values())])
        axes.set(xscale="log", xlim=(rates.min() / 1.3, rates.max() * 1.3))
        plain_log_ticks(axes.xaxis, *axes.get_xlim())
        for index, (factor, rows) in enumerate(shown.groupby("factor")):
            style, label = curve_style(index), "every frame" if factor == 1 else f"D = {factor}"
            across, colour = rows["budget_kbps"], style["color"]
            if is_fast:
                style["marker"] = "_" if len(rows) == 1 else ""
                axes.fill_between(
                    across, rows["low_db"], rows["high_db"], color=colour, alpha=0.12, lw=0
                )
                axes.plot(*advice.encodes.get(factor, ([], [])), "o", ms=5, color=colour)
                axes.plot(rows["kbps"], rows["psnr_db"], "o", ms=5, color=colour)
            elif factor > 1:
                axes.plot(across, rows["model_psnr_db"], ":", color=colour)
            axes.plot(across, rows["psnr_at_budget_db"], label=label, **style)
        axes.plot(
            [],
            [],
            "o" if is_fast else ":",
            color="#444444",
            label="measured" if is_fast else "paper's model",
        )
        for kbps, *_ in crossovers(table):
            axes.axvline(kbps, color="#444444", linewidth=0.8, linestyle="--")
            place: dict[str, Any] = {
                "transform": axes.get_xaxis_transform(),
                "ha": "right",
                "va": "top",
            }
            axes.text(
                kbps,
                0.99,
                f"crossover, {_rough_rate(kbps)} kbit/s",
                rotation=90,
                size=8,
                **place,
            )
        axes.set(xlabel="Budget (kbit/s)", ylabel="Luma PSNR over all output frames (dB)")
        axes.set_title(
            "Coding every frame, or every D-th and interpolating"
            + ": predicted, with 95% intervals" * is_fast
        )
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return [folder / name for name in ("advice.csv", "advice.png", "advice.pdf", "bd_rate.csv")]
