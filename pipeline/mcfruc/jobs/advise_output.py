"""Presenting the advice as a table, as sentences and as a plot."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcfruc.common.files import write_bytes
from mcfruc.report.style import curve_style, drawing, plain_log_ticks
from mcfruc.results.tables import csv_text

_NEAR_TIE_DB = 0.1


def _describe_factor(factor: int) -> str:
    return "code every frame" if factor == 1 else f"code 1 frame in {factor} and interpolate"


def _rough_rate(kbps: float) -> str:
    """Format a rate to two digits, since a crossover is read off straight lines between budgets."""
    return f"roughly {float(f'{kbps:.2g}'):g}"


def printed_table(table: pd.DataFrame) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    """Return the headings and the rows of the table to print."""

    def format_number(value: float) -> str:
        return "-" if np.isnan(value) else f"{value:.2f}"

    headings = (
        *("budget\nkbit/s", "D", "coded\nfps", "achieved\nkbit/s", "PSNR\ndB"),
        *("at budget\ndB", "model\ndB", ""),
    )
    rows = [
        (
            *(f"{row.budget_kbps:g}", str(row.factor), f"{row.coded_fps:.4g}"),
            *map(format_number, (row.kbps, row.psnr_db, row.psnr_at_budget_db, row.model_psnr_db)),
            "winner" if row.winner else "over budget" if np.isnan(row.psnr_at_budget_db) else "",
        )
        for row in table.itertuples()
    ]
    return headings, rows


def crossovers(table: pd.DataFrame) -> Iterator[tuple[float, int, int]]:
    """Yield each rate at which the winner changes, with the factors that win below and above."""
    quality = table.pivot(index="budget_kbps", columns="factor", values="psnr_at_budget_db")
    for low, high in pairwise(table[table["winner"]].itertuples()):
        budgets = [low.budget_kbps, high.budget_kbps]
        lead = (quality[high.factor] - quality[low.factor])[budgets].to_numpy()
        if low.factor != high.factor and np.isfinite(lead).all():
            yield float(np.exp(np.interp(0, lead, np.log(budgets)))), low.factor, high.factor


def advice_sentences(table: pd.DataFrame) -> Iterator[str]:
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


def save_advice(table: pd.DataFrame, folder: Path) -> list[Path]:
    """Write the two tables and the plot, and return their paths."""
    write_bytes(folder / "advice.csv", csv_text(table).encode())
    write_bytes(folder / "bd_rate.csv", csv_text(bd_rates(table)).encode())
    shown = table.replace(np.inf, np.nan)
    with drawing(folder / "advice", 6, 4.2) as figure:
        axes = figure.subplots()
        budgets = table["budget_kbps"]
        axes.set(xscale="log", xlim=(budgets.min() / 1.3, budgets.max() * 1.3))
        plain_log_ticks(axes.xaxis, *axes.get_xlim())
        for index, (factor, rows) in enumerate(shown.groupby("factor")):
            style, label = curve_style(index), "every frame" if factor == 1 else f"D = {factor}"
            axes.plot(rows["budget_kbps"], rows["psnr_at_budget_db"], label=label, **style)
            if factor > 1:
                axes.plot(rows["budget_kbps"], rows["model_psnr_db"], ":", color=style["color"])
        axes.plot([], [], ":", color="#444444", label="paper's model")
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
        axes.set_title("Coding every frame, or every D-th and interpolating")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return [folder / name for name in ("advice.csv", "advice.png", "advice.pdf", "bd_rate.csv")]
