"""Saving the advice: its tables, and its plot."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mcfruc.common.files import write_bytes
from mcfruc.jobs.advise.choice import EVERY_FRAME, Choice
from mcfruc.jobs.advise.curves import Curves
from mcfruc.jobs.advise.prediction import lossless_as_infinite
from mcfruc.jobs.advise.table import Advice, bd_rates, crossovers
from mcfruc.jobs.advise.text import rough_rate
from mcfruc.report.style import curve_style, drawing, plain_log_ticks
from mcfruc.results.manifest import MANIFEST
from mcfruc.results.schema import EXPERIMENTS
from mcfruc.results.tables import csv_text

_GREY = "#444444"


def save_advice(advice: Advice, folder: Path) -> list[Path]:
    """Write the two tables and the plot, and return their paths."""
    run_files = [MANIFEST, *(f"{experiment}.csv" for experiment in EXPERIMENTS)]
    # A run has a bd_rate.csv of its own, with other columns.
    holds_run = any((folder / name).exists() for name in run_files)
    bd_rate_name = "advice_bd_rate.csv" if holds_run else "bd_rate.csv"
    write_bytes(folder / "advice.csv", csv_text(advice.table).encode())
    write_bytes(folder / bd_rate_name, csv_text(bd_rates(advice.table)).encode())
    with drawing(folder / "advice", 6, 4.2) as figure:
        _draw(figure.subplots(), advice)
    return [folder / name for name in ("advice.csv", "advice.png", "advice.pdf", bd_rate_name)]


def _draw(axes: Axes, advice: Advice) -> None:
    table = advice.table.replace(np.inf, np.nan)
    curves = advice.prediction.curves if advice.prediction else None
    rates = list(table["budget_kbps"])
    if curves:
        rates += [*curves.rates(EVERY_FRAME), *curves.rates(curves.anchor)]
    axes.set(xscale="log", xlim=(min(rates) / 1.3, max(rates) * 1.3))
    plain_log_ticks(axes.xaxis, *axes.get_xlim())
    for index, (factor, rows) in enumerate(table.groupby("factor")):
        choice, style = Choice(factor), curve_style(index)
        if curves:
            style["marker"] = "_" if len(rows) == 1 else ""
            _draw_interval_and_encodes(axes, rows, choice, curves, style["color"])
        elif choice.drops_frames:
            axes.plot(rows["budget_kbps"], rows["model_psnr_db"], ":", color=style["color"])
        label = f"D = {factor}" if choice.drops_frames else "every frame"
        axes.plot(rows["budget_kbps"], rows["psnr_at_budget_db"], label=label, **style)
    title = "Coding every frame, or every D-th and interpolating"
    if curves:
        title += ": predicted, with 95% intervals"
        axes.plot([], [], "o", color=_GREY, label="measured")
    else:
        axes.plot([], [], ":", color=_GREY, label="paper's model")
    changes = [crossover.kbps for crossover in crossovers(advice.table)]
    for kbps in changes:
        axes.axvline(kbps, color=_GREY, linewidth=0.8, linestyle="--")
    if changes:
        label = f"crossover, near\n{', '.join(map(rough_rate, changes))} kbit/s"
        axes.plot([], [], color=_GREY, linewidth=0.8, linestyle="--", label=label)
    axes.set(title=title, xlabel="Budget (kbit/s)", ylabel="Luma PSNR over all output frames (dB)")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _draw_interval_and_encodes(
    axes: Axes, rows: Any, choice: Choice, curves: Curves, colour: str
) -> None:
    across = rows["budget_kbps"]
    axes.fill_between(across, rows["low_db"], rows["high_db"], color=colour, alpha=0.12, lw=0)
    axes.plot(rows["kbps"], rows["psnr_db"], "o", ms=5, color=colour)
    # The encodes of a film's samples are not on the film's curves, which have been moved.
    if choice in (EVERY_FRAME, curves.anchor) and len(curves.scenes) == 1:
        psnrs = lossless_as_infinite(curves.psnrs(choice))
        axes.plot(curves.rates(choice), psnrs, "o", ms=5, color=colour)
