"""The paper's experimental views of one series: error against rate, and against distance."""

from collections.abc import Iterator
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mcfruc.fit.series import rate_levels
from mcfruc.report.figures import view
from mcfruc.report.figures.smoothing import smooth
from mcfruc.report.figures.view import Drawn, View
from mcfruc.report.sources import Keys, Tables
from mcfruc.report.style import arrange, ordered_look
from mcfruc.results.experiments import EXPERIMENTS
from mcfruc.results.summary import SHOWN_MODELS, grade, percent

_DASHED = (0, (3, 2))


def draw_curves(
    axes: Axes, points: pd.DataFrame, across: str, models: dict[str, Any]
) -> list[Line2D]:
    """Markers for the measurements, joined if there is no model's line. Returns the legend."""
    symbol, unit = EXPERIMENTS[points["experiment"].iloc[0]].distance_symbol, view.rate_unit(points)
    is_rate = across != "distance"
    groups = points.groupby("distance" if is_rate else rate_levels(points))
    legend = []
    for index, (level, rows) in enumerate(groups):
        style, x = ordered_look(index, len(groups)), rows[across].to_numpy(float)
        label = f"{symbol} = {level:g}" if is_rate else view.level_label(level, unit)
        view.draw_intervals(axes, x, rows, style["color"])
        for name, line in models.items():
            curve = smooth(x, rows[name].to_numpy(float), is_rate)
            axes.plot(*curve, color=style["color"], linestyle=line, linewidth=0.9)
        style |= {"linestyle": "" if models else "-", "zorder": 3}
        legend += axes.plot(x, rows["value"], label=label, **style)
    for name, line in models.items():
        legend.append(Line2D([], [], color="#444444", linestyle=line, label=f"{name} model"))
    return legend


def _draw_series(figure: Figure, tables: Tables, keys: Keys, across: str) -> Drawn:
    points, quality = tables.of("points", **keys), tables.rows("fit_quality", keys)
    siblings = tables.of("points", experiment=keys["experiment"])
    judged = [row for row in quality if row.model in SHOWN_MODELS]
    styles = zip(SHOWN_MODELS, (_DASHED, "-"), strict=True)
    models = {name: line for name, line in styles if name in points and points[name].notna().any()}
    axes = figure.subplots()
    axes.set_ylabel(EXPERIMENTS[keys["experiment"]].axis_label)
    if across == "bpp":
        points, siblings = view.coded_points(points), view.coded_points(siblings)
        view.set_rate_axis(axes, siblings)
        view.set_value_axis(axes, siblings, 10, "paper")
    else:
        # The paper claims a straight line here, which a logarithmic axis would bend.
        view.set_distance_axis(axes, siblings)
        view.set_value_axis(axes, siblings, 50, "paper")
    title = view.figure_title(keys, view.label_with_intra(tables, keys))
    arrange(figure, title, draw_curves(axes, points, across, models))
    what = "rate, for each distance" if across == "bpp" else "distance, for each rate"
    return Drawn(" ".join([f"The error against {what}.", *map(_grade_sentence, judged)]))


def _grade_sentence(row: Any) -> str:
    if np.isnan(row.error_pct):
        return f"There is too little data to judge the {row.model} model."
    fitted = f"The {row.model} model errs by {percent(row.error_pct)} on these points."
    return f"{fitted} Its grade, by its worst error, is {grade(row._asdict())}."


def _series_with_rates(tables: Tables) -> Iterator[Keys]:
    return (keys for keys in tables.series if tables.of("points", **keys)["bpp"].notna().any())


_CURVE_TABLES = ("points", "fit_quality", "coding")
AGAINST_RATE = View(
    "vs_rate", _series_with_rates, partial(_draw_series, across="bpp"), _CURVE_TABLES, rank=1
)
AGAINST_DISTANCE = View(
    "vs_distance",
    attrgetter("series"),
    partial(_draw_series, across="distance"),
    _CURVE_TABLES,
    rank=1,
)
