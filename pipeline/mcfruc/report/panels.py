"""The paper's four panels: each experiment's error against the rate, and against the distance."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from string import ascii_lowercase
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mcfruc.report.axes import (
    INTERVAL_KEY,
    MODEL_LABELS,
    PlotKind,
    PlotNotes,
    coded_points,
    draw_intervals,
    figure_title,
    formula_column,
    label_with_intra,
    met_rate_points,
    set_distance_axis,
    set_rate_axis,
    set_value_axis,
    smooth,
)
from mcfruc.report.data import Tables
from mcfruc.report.style import (
    COLUMN,
    DASHED,
    TEXT_LINE,
    lay_out,
    legend_layout,
    legend_rows,
    mark_cut_intervals,
    ordered_style,
    shorten,
)
from mcfruc.report.wording import describe_series, format_number
from mcfruc.results.main_series import Keys
from mcfruc.results.rates import KBPS, has_missed_rate, level_label, rate_levels, requested_rates
from mcfruc.results.schema import BEST_FIT, EXPERIMENTS, OUR_MODEL, PAPER_MODEL
from mcfruc.results.summary import format_range

AXES = ("rate", "distance")
_MODEL_LINES = {PAPER_MODEL: DASHED, BEST_FIT: "-.", OUR_MODEL: ":"}
_EXTREME = 2.5
"""A curve that peaks this many times higher than any other is only named, with its values."""
_FEWEST_TO_FLATTEN = 3
"""Of two curves, neither is the odd one."""
_KEY = "#444444"
_CAPTION = (
    "Solid lines join the measurements. An open marker is an encode that missed its rate, or ran "
    f"at the coarsest quantiser; the curves of equal rate leave it out. {INTERVAL_KEY}"
)


@dataclass(frozen=True)
class Choices:
    """What a user of `plot` can choose in a panel."""

    models: tuple[str, ...] | None = None
    """None is the paper's formula, or its best fit if the sequence lacks the parameters."""
    xscale: str = "linear"
    yscale: str = "linear"


_AS_IN_THE_PAPER = Choices()


def panel_points(points: pd.DataFrame, axis: str) -> pd.DataFrame:
    """Return those of a series' points that its panel shows, with their rate in kbit/s if known."""
    points = points.assign(kbps=points["bpp"] * points["target_kbps"] / points["target_bpp"])
    if axis == "rate":
        return coded_points(points)
    points = met_rate_points(points).sort_values("distance", kind="stable")
    lengths = points.groupby("rate")["distance"].transform("size")
    return points[lengths >= min(2, lengths.max())]  # One point that is left over is no curve.


def draw_panel(
    axes: Axes, points: pd.DataFrame, axis: str, choices: Choices = _AS_IN_THE_PAPER
) -> list[Line2D]:
    """Draw some `panel_points`, with a curve for each distance or rate. Return the legend."""
    kind = EXPERIMENTS[points["experiment"].iloc[0]]
    unit = requested_rates(points).unit
    wanted = (formula_column(points),) if choices.models is None else choices.models
    models = [name for name in wanted if points[name].notna().any()]
    points = points.drop(columns=[name for name in _MODEL_LINES if name not in models])
    if axis == "rate":
        across = "kbps" if unit == KBPS else "bpp"
        curves = {
            f"{kind.distance_symbol} = {at:g}": rows for at, rows in points.groupby("distance")
        }
        set_rate_axis(axes, points[across], choices.xscale)
    else:
        across = "distance"
        curves = {level_label(at, unit): rows for at, rows in points.groupby(rate_levels(points))}
        set_distance_axis(axes, points, choices.xscale)
    extreme = _extreme_curve(curves) if choices.yscale == "linear" else ""
    in_view = pd.concat(rows for label, rows in curves.items() if label != extreme)
    set_value_axis(axes, in_view, choices.yscale)
    axes.set_ylabel(kind.axis_label)
    legend = []
    for index, (label, rows) in enumerate(curves.items()):
        if label == extreme:
            span = format_range(rows["value"], format_number)
            legend.append(Line2D([], [], linestyle="", label=f"{label}: {span}, off scale"))
        else:
            style = ordered_style(index, len(curves)) | {"label": label}
            legend.append(_draw_curve(axes, rows, across, models, style))
    for name in models:
        look = {"color": _KEY, "linestyle": _MODEL_LINES[name], "linewidth": 0.8}
        legend.append(Line2D([], [], label=MODEL_LABELS[name], **look))  # type: ignore[arg-type]
    if has_missed_rate(in_view).any():
        legend.append(Line2D([], [], color=_KEY, ls="", marker="o", mfc="w", label="rate not met"))
    return legend


def _extreme_curve(curves: dict[str, pd.DataFrame]) -> str:
    """Name the curve that would flatten all the others, if one would."""
    peaks = pd.Series({label: rows["value"].max() for label, rows in curves.items()}).nlargest(2)
    if len(curves) < _FEWEST_TO_FLATTEN or len(peaks) < 2:
        return ""
    return str(peaks.index[0]) if peaks.iloc[0] > _EXTREME * peaks.iloc[1] > 0 else ""


def _draw_curve(
    axes: Axes, rows: pd.DataFrame, across: str, models: list[str], style: dict[str, Any]
) -> Line2D:
    places = rows[across].to_numpy(float)
    colour = style["color"]
    draw_intervals(axes, places, rows, colour)
    for name in models:
        curve = smooth(places, rows[name].to_numpy(float), logarithmic=across != "distance")
        axes.plot(*curve, color=colour, linestyle=_MODEL_LINES[name], linewidth=0.8)
    (line,) = axes.plot(places, rows["value"], zorder=3, **style)
    missed = rows[has_missed_rate(rows)]
    if len(missed):
        look = {"color": colour, "marker": style["marker"], "markerfacecolor": "white"}
        axes.plot(missed[across], missed["value"], linestyle="", zorder=4, **look)
    return line


def _points(tables: Tables, keys: Keys, axis: str) -> pd.DataFrame:
    return panel_points(tables.of("points", **keys), axis)


def _draw_alone(
    figure: Figure, tables: Tables, keys: Keys, axis: str, choices: Choices = _AS_IN_THE_PAPER
) -> PlotNotes:
    legend = draw_panel(figure.subplots(), _points(tables, keys, axis), axis, choices)
    error = EXPERIMENTS[keys["experiment"]].short_error_name
    lay_out(figure, figure_title(keys, f"{error} of {label_with_intra(tables, keys)}"), legend)
    return PlotNotes(_CAPTION)


def _series_with_points(tables: Tables, axis: str) -> Iterator[Keys]:
    """Yield the series that have this panel. The main ones come first, for `plot` to choose."""
    others = [keys for keys in tables.series if keys not in tables.main_series]
    return (keys for keys in tables.main_series + others if len(_points(tables, keys, axis)))


SINGLE_PANELS = tuple(
    PlotKind(
        f"vs_{axis}",
        partial(_series_with_points, axis=axis),
        partial(_draw_alone, axis=axis),
        ("points", "coding"),
        is_saved=lambda tables, keys: keys in tables.main_series,
        has_choices=True,
    )
    for axis in AXES
)


def _panels_of(tables: Tables) -> list[tuple[Keys, str]]:
    every_panel = ((keys, axis) for keys in tables.main_series for axis in AXES)
    return [(keys, axis) for keys, axis in every_panel if len(_points(tables, keys, axis))]


def _draw_together(
    figure: Figure, tables: Tables, keys: Keys, choices: Choices = _AS_IN_THE_PAPER
) -> PlotNotes:
    """Draw the panels two abreast, as wide as both columns of a journal."""
    panels = _panels_of(tables)
    legends = {}
    for letter, (series, axis) in zip(ascii_lowercase, panels, strict=False):
        axes = figure.add_axes((0, 0, 1, 1))
        legends[axes] = draw_panel(axes, _points(tables, series, axis), axis, choices)
        error = EXPERIMENTS[series["experiment"]].short_error_name.capitalize()
        axes.set_title(f"({letter}) {error} of {shorten(describe_series(series), 44)}")
    _lay_out_abreast(figure, legends)
    figure.suptitle(shorten(keys["sequence"], 90), y=1 - 0.04 / figure.get_figheight(), size=10)
    return PlotNotes(_CAPTION)


def _lay_out_abreast(figure: Figure, legends: dict[Axes, list[Line2D]]) -> None:
    """Place the axes in rows of two, each above its legend. Sizes are in inches."""
    labels = {axes: [str(line.get_label()) for line in lines] for axes, lines in legends.items()}
    left = 0.56
    width = 2.8
    height = 1.75
    heading = 0.2
    title = 0.24
    axis_label = 0.42
    below = axis_label + TEXT_LINE * max(map(legend_rows, labels.values())) + 0.08
    row_height = title + height + below
    total_width = COLUMN * min(len(legends), 2)
    total_height = heading + row_height * ((len(legends) + 1) // 2)
    figure.set_size_inches(total_width, total_height)
    for number, (axes, lines) in enumerate(legends.items()):
        row, column = divmod(number, 2)
        x = column * COLUMN + left
        y = total_height - heading - (row + 1) * row_height + below
        axes.set_position(
            (x / total_width, y / total_height, width / total_width, height / total_height)
        )
        anchor = (COLUMN / 2 - left) / width, -axis_label / height
        layout = legend_layout(labels[axes])
        axes.legend(handles=lines, loc="upper center", bbox_to_anchor=anchor, **layout)
        mark_cut_intervals(axes)


def _sequence_with_panels(tables: Tables) -> list[Keys]:
    return [{"sequence": keys["sequence"]} for keys, _ in _panels_of(tables)[:1]]


ALL_PANELS = PlotKind(
    "panels", _sequence_with_panels, _draw_together, ("points", "coding"), has_choices=True
)
