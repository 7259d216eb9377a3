"""Drawing the paper's theoretical figures."""

from dataclasses import asdict
from pathlib import Path

from matplotlib.axes import Axes

from mcfruc.common.errors import Progress
from mcfruc.common.files import json_bytes, make_folder, write_bytes
from mcfruc.report.figures.lag_map import draw_lag_map, signed_colours
from mcfruc.report.style import drawing, look
from mcfruc.report.theory_panels import Panel, TheorySettings, panels
from mcfruc.results.experiments import EXPERIMENTS
from mcfruc.results.tables import csv_text

_LABELS = {
    "bpp": "Rate (bits per pixel)",
    "distance_s": "Temporal distance (s)",
    "distance": "Distance (frames)",
    "motion_energy": "Motion energy\n(code values²/s)",
}


def write_theory(folder: Path, settings: TheorySettings, progress: Progress) -> None:
    """Write NAME.csv, NAME.png and NAME.pdf for each panel, and the settings as JSON."""
    computed = panels(settings)
    make_folder(folder)
    write_bytes(folder / "parameters.json", json_bytes(asdict(settings)))
    for number, panel in enumerate(computed, 1):
        write_bytes(folder / f"{panel.name}.csv", csv_text(panel.table).encode())
        with drawing(folder / panel.name, 5.6, 4) as figure:
            axes = figure.subplots()
            axes.set_title(panel.title)
            (_draw_curves if panel.curves else _draw_map)(axes, panel)
        progress("Drawing", number / len(computed))


def _draw_curves(axes: Axes, panel: Panel) -> None:
    for index, (level, rows) in enumerate(panel.table.groupby(panel.curves)):
        marks = max(1, len(rows) // 6)
        axes.plot(
            rows[panel.across], rows["value"], label=f"{level:g}", markevery=marks, **look(index)
        )
    axes.set(
        xlabel=_LABELS[panel.across], ylabel=EXPERIMENTS[panel.name.partition("_")[0]].axis_label
    )
    axes.set_ylim(bottom=0)
    axes.legend(title=_LABELS[panel.curves], loc="upper left", bbox_to_anchor=(1, 1))


def _draw_map(axes: Axes, panel: Panel) -> None:
    # The Markov model is shown normalised, as in the paper.
    column = "normalised" if panel.name == "acf_markov" else "value"
    unit = "Share of the variance" if column == "normalised" else "Code values²"
    colours = signed_colours(panel.table[column].abs().max())
    colours = {"cmap": "viridis"} if panel.name.endswith("difference") else colours
    mesh = draw_lag_map(axes, panel.table, column, **colours)
    axes.figure.colorbar(mesh, label=unit, format="%g")
