"""One sequence's methods, or its encoders, in one plot."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mcfruc.report.figures import view
from mcfruc.report.figures.view import Drawn, View
from mcfruc.report.sources import Keys, Tables
from mcfruc.report.style import arrange, dashed_look
from mcfruc.results.experiments import EXPERIMENTS
from mcfruc.results.schema import DEFAULT_ENCODER, SERIES

_COLUMNS = [*view.POINT_COLUMNS, "value", "low", "high"]


def rivals(points: pd.DataFrame, column: str) -> pd.DataFrame:
    """Of each sequence, the largest group of series that differ in this column alone, if any."""
    others = [name for name in SERIES if name != column]
    counts = points.groupby(others, sort=False)[column].nunique()
    largest = counts[counts > 1].groupby("sequence", sort=False).idxmax()
    return points[pd.MultiIndex.from_frame(points[others]).isin(list(largest))]


def _draw_panels(
    figure: Figure, title: str, panels: list[tuple[str, pd.DataFrame]], column: str
) -> pd.DataFrame:
    """Each panel is the column that runs across, and its rows."""
    table = pd.concat(rows[_COLUMNS].assign(across=across) for across, rows in panels)
    names = list(table[column].unique())
    legend: dict[str, Line2D] = {}
    for axes, (across, rows) in zip(
        figure.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True
    ):
        legend |= _draw_panel(axes, across, rows, column, names)
    arrange(figure, title, list(legend.values()), height=1.4, gap=0.75, above=0.17)
    return table


def _draw_panel(
    axes: Axes, across: str, rows: pd.DataFrame, column: str, names: list[str]
) -> dict[str, Line2D]:
    lines, first = {}, rows.iloc[0]
    for name, own in rows.groupby(column, sort=False):
        style = dashed_look(names.index(name))
        view.draw_intervals(axes, own[across], own, style["color"])
        (lines[name],) = axes.plot(own[across], own["value"], label=name, **style)
    (view.set_rate_axis if across == "bpp" else view.set_distance_axis)(axes, rows)
    view.set_value_axis(axes, rows, 10)
    distance = f"{EXPERIMENTS[first.experiment].distance_symbol} = {first.distance:g}"
    where = distance if across == "bpp" else view.quality_label(rows)
    shared = (
        first.encoder
        if column == "method"
        else view.kind_label({**first, "encoder": DEFAULT_ENCODER})
    )
    axes.set_title(f"{shared}, {where}" if across == "bpp" else where)
    axes.set_ylabel(EXPERIMENTS[first.experiment].short_axis_label)
    return lines


def _method_panels(tables: Tables) -> list[tuple[str, pd.DataFrame]]:
    points = rivals(tables.of("points", experiment="fruc"), "method")
    panels = {
        "bpp": view.shortest_distance_points(view.coded_points(points)),
        "distance": view.best_quality_points(points),
    }
    return [(across, rows) for across, rows in panels.items() if len(rows)]


def _encoder_panels(tables: Tables) -> list[tuple[str, pd.DataFrame]]:
    """Against rate alone: at one QP, two encoders spend different rates."""
    groups = ({"experiment": k["experiment"], "method": k["method"]} for k in tables.headlines)
    found = (rivals(tables.of("points", **keys), "encoder") for keys in groups)
    panels = (view.shortest_distance_points(view.coded_points(points)) for points in found)
    return [("bpp", rows) for rows in panels if len(rows)]


def _draw_method_curves(figure: Figure, tables: Tables, keys: Keys) -> Drawn:
    table = _draw_panels(
        figure, view.figure_title(keys, "FRUC methods"), _method_panels(tables), "method"
    )
    return Drawn("Every FRUC method on the same key frames. Lower is better.", table)


def _draw_encoder_curves(figure: Figure, tables: Tables, keys: Keys) -> Drawn:
    table = _draw_panels(
        figure, view.figure_title(keys, "encoders"), _encoder_panels(tables), "encoder"
    )
    return Drawn("The same prediction from each encoder's decoded frames. Lower is better.", table)


def _if_several(tables: Tables, column: str) -> Iterator[Keys]:
    has_several = len({keys[column] for keys in tables.series} - {""}) > 1
    if has_several and (_method_panels if column == "method" else _encoder_panels)(tables):
        yield {"sequence": tables.series[0]["sequence"]}


METHOD_CURVES = View(
    "compare_methods", lambda own: _if_several(own, "method"), _draw_method_curves, ("points",)
)
ENCODER_CURVES = View(
    "compare_encoders", lambda own: _if_several(own, "encoder"), _draw_encoder_curves, ("points",)
)
