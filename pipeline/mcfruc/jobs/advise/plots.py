"""The plot of advice: a curve for each factor, or the best choice at each rate if sizes vary."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mcfruc.jobs.advise.choice import EVERY_FRAME, Choice
from mcfruc.jobs.advise.curves import Curves
from mcfruc.jobs.advise.prediction import lossless_as_infinite
from mcfruc.jobs.advise.printed_tables import rough_rate
from mcfruc.jobs.advise.table import (
    PLAYER_WINNER,
    WINNER,
    Advice,
    crossovers,
    rows_of,
    winning_ranges,
)
from mcfruc.report.style import curve_style, plain_log_ticks
from mcfruc.results.summary import format_range

_GREY = "#444444"
_RATE_MARGIN = 1.3
"""The axis reaches beyond the lowest and the highest rate by this factor."""


def draw_advice(axes: Axes, advice: Advice) -> None:
    """Draw the plot. Its labels stand in a key beside the axes, so that none covers a curve."""
    table = advice.table.replace(np.inf, np.nan)
    if advice.request.compares_sizes:
        _draw_best_choices(axes, advice, table)
    else:
        _draw_each_factor(axes, advice, table)
    axes.set(xlabel="Budget (kbit/s)", ylabel="Luma PSNR over all output frames (dB)")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _set_rate_axis(axes: Axes, rates: list[float]) -> None:
    axes.set(xscale="log", xlim=(min(rates) / _RATE_MARGIN, max(rates) * _RATE_MARGIN))
    plain_log_ticks(axes.xaxis, *axes.get_xlim())


def _draw_best_choices(axes: Axes, advice: Advice, table: pd.DataFrame) -> None:
    _set_rate_axis(axes, list(table["budget_kbps"]))
    winners = table[table[WINNER]]
    style_numbers: dict[Choice, int] = {}
    for each in winning_ranges(advice.table):
        style = curve_style(style_numbers.setdefault(each.choice, len(style_numbers)))
        rates = [each.low_kbps, *each.rows["budget_kbps"], each.high_kbps]
        psnrs = np.interp(
            np.log(rates), np.log(winners["budget_kbps"]), winners["psnr_at_budget_db"]
        )
        width, height = each.choice.size(advice.size)
        span = format_range([each.low_kbps, each.high_kbps], rough_rate)
        label = f"{span} kbit/s: {width}x{height}, D = {each.choice.factor}"
        # Only the budgets get markers, and not the ends of the range.
        axes.plot(rates, psnrs, label=label, markevery=slice(1, -1), zorder=3, **style)
    if advice.request.drops_frames:
        in_player = table[table[PLAYER_WINNER]]
        _draw_reference(axes, in_player, "best for an ordinary player", line="--", marker="x")
    _draw_reference(axes, rows_of(table, EVERY_FRAME), "plain coding", line="-", marker="_")
    basis = "predicted" if advice.prediction else "measured"
    axes.set_title(f"The best size and factor at each rate, as {basis}")


def _draw_reference(axes: Axes, rows: pd.DataFrame, label: str, line: str, marker: str) -> None:
    """Draw a thin grey line. A single budget gives no line, and so gets the marker."""
    axes.plot(
        rows["budget_kbps"],
        rows["psnr_at_budget_db"],
        linestyle=line,
        marker=marker if len(rows) == 1 else "",
        color=_GREY,
        linewidth=1,
        label=label,
    )


def _draw_each_factor(axes: Axes, advice: Advice, table: pd.DataFrame) -> None:
    curves = advice.prediction.curves if advice.prediction else None
    rates = list(table["budget_kbps"])
    if curves:
        rates += [rate for choice in curves.encoded_choices for rate in curves.rates(choice)]
    _set_rate_axis(axes, rates)
    for index, choice in enumerate(advice.request.choices):
        rows = rows_of(table, choice)
        style = curve_style(index)
        if curves:
            style["marker"] = "_" if len(rows) == 1 else ""
            _draw_interval_and_encodes(axes, rows, choice, curves, style["color"])
        elif choice.drops_frames:
            axes.plot(rows["budget_kbps"], rows["model_psnr_db"], ":", color=style["color"])
        label = f"D = {choice.factor}" if choice.drops_frames else "every frame"
        axes.plot(rows["budget_kbps"], rows["psnr_at_budget_db"], label=label, **style)
    title = "Coding every frame, or every D-th and interpolating"
    if curves:
        title += ": predicted, with 95% intervals"
        axes.plot([], [], "o", color=_GREY, label="measured")
    else:
        axes.plot([], [], ":", color=_GREY, label="paper's model")
    axes.set_title(title)
    changes = [crossover.kbps for crossover in crossovers(advice.table)]
    for kbps in changes:
        axes.axvline(kbps, color=_GREY, linewidth=0.8, linestyle="--")
    if changes:
        label = f"crossover, near\n{', '.join(map(rough_rate, changes))} kbit/s"
        axes.plot([], [], color=_GREY, linewidth=0.8, linestyle="--", label=label)


def _draw_interval_and_encodes(
    axes: Axes, rows: pd.DataFrame, choice: Choice, curves: Curves, colour: str
) -> None:
    across = rows["budget_kbps"]
    axes.fill_between(across, rows["low_db"], rows["high_db"], color=colour, alpha=0.12, lw=0)
    axes.plot(rows["kbps"], rows["psnr_db"], "o", ms=5, color=colour)
    # The encodes of a film's samples are not on the film's curves, which have been moved.
    if choice in curves.encoded_choices and len(curves.scenes) == 1:
        psnrs = lossless_as_infinite(curves.psnrs(choice))
        axes.plot(curves.rates(choice), psnrs, "o", ms=5, color=colour)
