"""The figure of several sequences on the page's first screen, under the paper's formula."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from mcfruc.fit.linearity import is_judged_distance
from mcfruc.report.axes import (
    MODEL_LABELS,
    WHY_BENT,
    PlotKind,
    PlotNotes,
    best_quality_points,
    coded_points,
    draw_intervals,
    formula_column,
    shortest_distance_points,
    smooth,
)
from mcfruc.report.data import Tables
from mcfruc.report.style import COLUMN, DASHED, curve_style, lay_out
from mcfruc.report.wording import describe_kinds
from mcfruc.results.main_series import Keys
from mcfruc.results.rates import rate_levels
from mcfruc.results.schema import EXPERIMENTS

_MOST_NAMED = 4
"""Beyond this many sequences, each is a grey line, and the model is drawn for their median."""
_HIGHEST_SHARE = 1.4
"""This leaves room for the formula and the intervals."""
_GREY = "#c4c4c4"


def _draw_curve(axes: Axes, rows: pd.DataFrame, across: str, index: int, label: str) -> Line2D:
    style = curve_style(index)
    x = rows[across].to_numpy(float)
    draw_intervals(axes, x, rows, style["color"])
    modelled = smooth(x, rows["formula"].to_numpy(float), across == "bpp")
    axes.plot(*modelled, color=style["color"], linestyle=DASHED, linewidth=0.9)
    return axes.plot(x, rows["value"], label=label, **style)[0]


def _as_shares(rows: pd.DataFrame) -> pd.DataFrame:
    """Divide a curve by its largest error, so that no sequence flattens the others."""
    errors = rows[["value", "low", "high", "formula"]]
    return rows.assign(**(errors / (rows["value"].max() or np.nan)))


def _draw_median(axes: Axes, curves: dict[str, pd.DataFrame], across: str) -> list[Line2D]:
    """Draw each sequence in grey, and the median of all with its model."""
    parts = []
    for rows in curves.values():
        (line,) = axes.plot(rows[across], rows["value"], color=_GREY, lw=0.5, label="a sequence")
        level = rate_levels(rows) if across == "bpp" else rows["distance"]
        parts.append(rows[[across, "value", "formula"]].assign(level=level))
    groups = pd.concat(parts).dropna(subset="value").groupby("level")
    # Only points that most sequences have, or the median would jump between sets of them.
    is_common = groups.size() > len(curves) / 2
    median = groups.median()[is_common].assign(low=np.nan, high=np.nan)
    return [line, _draw_curve(axes, median, across, 0, "their median")]


def _draw_panel(
    axes: Axes, curves: dict[str, pd.DataFrame], across: str, names: list[str]
) -> list[Line2D]:
    axes.tick_params(labelsize=8, pad=1.5, length=2)
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    if not curves:
        axes.text(0.5, 0.5, "No such points.", ha="center", size=8, transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return []
    curves = {name: _as_shares(rows) for name, rows in curves.items()}
    if len(names) > _MOST_NAMED:
        lines = _draw_median(axes, curves, across)
    else:
        lines = [
            _draw_curve(axes, rows, across, names.index(name), name)
            for name, rows in curves.items()
        ]
    places = np.concatenate([rows[across] for rows in curves.values()])
    axes.set_ylim(0, _HIGHEST_SHARE)
    axes.set_xlim(0, 1.06 * places.max())
    if across == "bpp":
        axes.xaxis.set_major_locator(MaxNLocator(3))
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return lines


def _judged_points(points: pd.DataFrame, memory: int) -> pd.DataFrame:
    """Return the points of one series on which its linearity is judged."""
    best = best_quality_points(points)
    return best[is_judged_distance(best["distance"].to_numpy(float), memory)]


def _draw_overview(figure: Figure, tables: Tables, _: Keys) -> PlotNotes:
    points = tables.of_main_series("points")
    formula = formula_column(points)
    points = points.assign(formula=points[formula])
    memory = int(tables.of("fits", parameter="memory")["value"].max())
    names = list(points["sequence"].unique())
    experiments = points.groupby("experiment")
    grid = figure.subplots(len(experiments), 2, squeeze=False)
    is_bent = False
    legend: dict[object, Line2D] = {}
    for (left, right), (experiment, rows) in zip(grid, experiments, strict=True):
        kind = EXPERIMENTS[experiment]
        by_rate = {}
        by_distance = {}
        for name, its_points in rows.groupby("sequence", sort=False):
            coded = coded_points(its_points)
            if len(coded):
                by_rate[name] = shortest_distance_points(coded)
            judged = _judged_points(its_points, memory)
            if len(judged):
                by_distance[name] = judged
            if judged["compression_mse"].nunique() > 1:
                is_bent = True
        lines = _draw_panel(left, by_rate, "bpp", names)
        lines += _draw_panel(right, by_distance, "distance", names)
        legend |= {line.get_label(): line for line in lines}
        left.set_ylabel(
            f"{kind.error_name[0].upper()}{kind.error_name[1:]}\n(share of largest)", size=8
        )
        left.set_xlabel("Rate (bits per pixel)", size=8)
        right.set_xlabel(f"Distance {kind.distance_symbol} (frames)", size=8)
    model = Line2D([], [], color="#444444", linestyle=DASHED, label=MODEL_LABELS[formula])
    lay_out(figure, "", [*legend.values(), model], height=1.0, left=0.66, gap=0.42, below=-0.07)
    figure.subplots_adjust(wspace=0.26, right=0.985)
    for axes in grid[:, 0]:
        axes.yaxis.set_label_coords(-0.27 / (axes.get_position().width * COLUMN), 0.5)
    caption = (
        f"Solid lines join the measurements of {describe_kinds(tables.main_series)}: on the left "
        "at the shortest distance, and on the right at the highest quality."
    )
    if len(names) <= _MOST_NAMED:
        caption += " Bars are 95% intervals."
    if is_bent:
        caption += f" {WHY_BENT}"
    return PlotNotes(caption)


OVERVIEW = PlotKind(
    "overview",
    lambda _: [{}],
    _draw_overview,
    ("points", "fits"),
    spans_sequences=True,
    is_saved=lambda tables, _: len(tables.by_sequence) > 1,  # One sequence has its panels.
)
