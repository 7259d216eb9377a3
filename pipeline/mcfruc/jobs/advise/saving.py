"""Saving the advice: its tables, and its plot."""

from pathlib import Path

from mcfruc.common.files import write_bytes
from mcfruc.jobs.advise.plots import draw_advice
from mcfruc.jobs.advise.table import Advice, bd_rates
from mcfruc.report.style import drawing
from mcfruc.results.manifest import MANIFEST
from mcfruc.results.schema import EXPERIMENTS
from mcfruc.results.tables import csv_text

_PLOT_WIDTH_INCHES = 6
_PLOT_HEIGHT_INCHES = 4.2


def save_advice(advice: Advice, folder: Path) -> list[Path]:
    """Write the two tables and the plot, and return their paths."""
    run_files = [MANIFEST, *(f"{experiment}.csv" for experiment in EXPERIMENTS)]
    # A run has a bd_rate.csv of its own, with other columns.
    holds_run = any((folder / name).exists() for name in run_files)
    bd_rate_name = "advice_bd_rate.csv" if holds_run else "bd_rate.csv"
    write_bytes(folder / "advice.csv", csv_text(advice.table).encode())
    write_bytes(folder / bd_rate_name, csv_text(bd_rates(advice.table)).encode())
    with drawing(folder / "advice", _PLOT_WIDTH_INCHES, _PLOT_HEIGHT_INCHES) as figure:
        draw_advice(figure.subplots(), advice)
    return [folder / name for name in ("advice.csv", "advice.png", "advice.pdf", bd_rate_name)]
