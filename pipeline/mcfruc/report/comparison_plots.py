"""The figures that compare methods, encoders, structures and models."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mcfruc.fit.models import MODELS
from mcfruc.report.axes import (
    INTERVAL_KEY,
    MODEL_LABELS,
    POINT_COLUMNS,
    PlotKind,
    PlotNotes,
    best_quality_points,
    coded_points,
    draw_intervals,
    figure_title,
    met_rate_points,
    on_request,
    quality_label,
    set_distance_axis,
    set_rate_axis,
    set_value_axis,
    shortest_distance_points,
)
from mcfruc.report.data import Tables
from mcfruc.report.style import curve_style, dashed_style, lay_out, plain_log_ticks
from mcfruc.report.wording import describe_series
from mcfruc.results.main_series import Keys
from mcfruc.results.rates import rate_levels
from mcfruc.results.schema import DEFAULT_ENCODER, EXPERIMENTS, METRIC_COLUMNS, SERIES
from mcfruc.results.summary import SCORED_MODELS
from mcfruc.results.tables import with_labels

_MOST_MARKERS = 1000
"""The most markers drawn as vectors. More make a PDF slow, so they become an image in it."""

_STRUCTURES = {"drop": "frames dropped", "gop": "B-frames between"}

PLOTTED_COLUMNS = [*POINT_COLUMNS, "value", "low", "high"]


class _Panel(NamedTuple):
    """The rows that one pair of axes shows."""

    across: str
    """The column on the horizontal axis: `bpp` or `distance`."""
    rows: pd.DataFrame


def _rate_and_distance_panels(points: pd.DataFrame) -> list[_Panel]:
    """List a panel against the rate and one against the distance, unless either has no rows."""
    panels = [
        _Panel("bpp", shortest_distance_points(coded_points(points))),
        _Panel("distance", best_quality_points(points)),
    ]
    return [panel for panel in panels if len(panel.rows)]


def _set_horizontal_axis(axes: Axes, across: str, rows: pd.DataFrame) -> None:
    if across == "bpp":
        set_rate_axis(axes, rows["bpp"])
    else:
        set_distance_axis(axes, rows)


def _predictions(tables: Tables) -> pd.DataFrame:
    points = tables.of("points").rename(columns={"value": "measured"})
    models = [name for name in MODELS if name in points]
    long = points.melt([*POINT_COLUMNS, "measured"], models, "model", "predicted")
    return long[(long["measured"] > 0) & (long["predicted"] > 0)]


def _draw_models(figure: Figure, tables: Tables, _: Keys) -> PlotNotes:
    table = _predictions(tables)
    legend = {}
    shown = table[table["model"].isin(SCORED_MODELS)]
    models = shown.groupby("model", sort=False)
    numbers = shown[["measured", "predicted"]]
    limits = numbers.min().min() / 1.3, numbers.max().max() * 1.3
    grid = figure.subplots(math.ceil(len(models) / 2), 2, sharex=True, sharey=True, squeeze=False)
    grid[0, 0].set(xscale="log", yscale="log", xlim=limits, ylim=limits)
    for axis in (grid[0, 0].xaxis, grid[0, 0].yaxis):
        plain_log_ticks(axis, *limits, most_ticks=4)
    for axes, (name, rows) in zip(grid.flat, models, strict=False):
        axes.plot(limits, limits, color="#444444", linewidth=0.6)
        axes.text(0.04, 0.97, MODEL_LABELS[name], size=8, va="top", transform=axes.transAxes)
        for index, (experiment, kind) in enumerate(EXPERIMENTS.items()):
            label = kind.error_name
            pairs = rows[rows["experiment"] == experiment]
            if len(pairs):
                # Circles and triangles can be told apart even when they are small.
                style = curve_style(3 * index) | {
                    "color": curve_style(index)["color"],
                    "linestyle": "",
                }
                marks = {"markersize": 2.5, "markeredgewidth": 0.5, "fillstyle": "none"}
                (line,) = axes.plot(
                    pairs["measured"], pairs["predicted"], label=label, **style, **marks
                )
                line.set_rasterized(len(rows) > _MOST_MARKERS)
                legend[label] = line
    for axes in grid.flat[len(models) :]:
        axes.set_axis_off()
    for axes in grid[:, 0]:
        axes.set_ylabel("Model (code values²)")
    for axes in grid[-1]:
        axes.set_xlabel("Measured")
    lay_out(figure, "Measured against modelled", list(legend.values()), height=1.36, gap=0.12)
    return PlotNotes(
        "Every measurement against the value that each model gives it. A perfect model lies on "
        "the diagonal. The fitted ones have seen these points, which flatters them.",
        table,
    )


MODEL_FITS = PlotKind(
    "compare_models",
    lambda tables: [{}] if _predictions(tables)["model"].isin(SCORED_MODELS).any() else [],
    _draw_models,
    ("points",),
    spans_sequences=True,
    is_saved=on_request,
)


def comparable_series(points: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return each sequence's largest group of series that differ in this column alone, if any."""
    others = [name for name in SERIES if name != column]
    counts = points.groupby(others, sort=False)[column].nunique()
    largest = counts[counts > 1].groupby("sequence", sort=False).idxmax()
    return points[pd.MultiIndex.from_frame(points[others]).isin(list(largest))]


def _draw_panels(figure: Figure, title: str, panels: list[_Panel], column: str) -> pd.DataFrame:
    """Draw a curve for each value of `column` in each panel, and return the plotted rows."""
    table = pd.concat(rows[PLOTTED_COLUMNS].assign(across=across) for across, rows in panels)
    names = list(table[column].unique())
    legend: dict[str, Line2D] = {}
    grid = figure.subplots(len(panels), squeeze=False)[:, 0]
    for axes, (across, rows) in zip(grid, panels, strict=True):
        legend |= _draw_panel(axes, across, rows, column, names)
    lay_out(figure, title, list(legend.values()), height=1.4, gap=0.75, above=0.17)
    return table


def _draw_panel(
    axes: Axes, across: str, rows: pd.DataFrame, column: str, names: list[str]
) -> dict[str, Line2D]:
    lines = {}
    first = rows.iloc[0]
    for name, curve in rows.groupby(column, sort=False):
        style = dashed_style(names.index(name))
        draw_intervals(axes, curve[across], curve, style["color"])
        label = _STRUCTURES[name] if column == "structure" else name
        (lines[name],) = axes.plot(curve[across], curve["value"], label=label, **style)
    _set_horizontal_axis(axes, across, rows)
    set_value_axis(axes, rows[PLOTTED_COLUMNS])
    # The title names what all the curves have in common.
    if across == "distance":
        axes.set_title(quality_label(rows))
    else:
        distance = f"{EXPERIMENTS[first.experiment].distance_symbol} = {first.distance:g}"
        if column == "method":
            shared = first.encoder
        else:  # The words do not name the default encoder.
            shared = describe_series({**first, "encoder": DEFAULT_ENCODER, "structure": ""})
        axes.set_title(f"{shared}, {distance}")
    axes.set_ylabel(EXPERIMENTS[first.experiment].short_axis_label)
    return lines


def _method_panels(tables: Tables) -> list[_Panel]:
    points = comparable_series(tables.of("points", experiment="fruc"), "method")
    return _rate_and_distance_panels(points)


def _encoder_panels(tables: Tables) -> list[_Panel]:
    """List panels against rate alone, since two encoders spend different rates at one QP."""
    panels = []
    for keys in tables.main_series:
        points = tables.of("points", experiment=keys["experiment"], method=keys["method"])
        rows = shortest_distance_points(coded_points(comparable_series(points, "encoder")))
        if len(rows):
            panels.append(_Panel("bpp", rows))
    return panels


def _draw_method_curves(figure: Figure, tables: Tables, keys: Keys) -> PlotNotes:
    table = _draw_panels(
        figure, figure_title(keys, "FRUC methods"), _method_panels(tables), "method"
    )
    return PlotNotes(
        f"Every FRUC method on the same key frames. Lower is better. {INTERVAL_KEY}", table
    )


def _draw_encoder_curves(figure: Figure, tables: Tables, keys: Keys) -> PlotNotes:
    table = _draw_panels(figure, figure_title(keys, "encoders"), _encoder_panels(tables), "encoder")
    return PlotNotes(
        f"The same prediction from each encoder's decoded frames. Lower is better. {INTERVAL_KEY}",
        table,
    )


def _if_several(tables: Tables, column: str) -> Iterator[Keys]:
    """Yield the sequence's keys if it has several methods, or encoders, to compare."""
    has_several = len({keys[column] for keys in tables.series} - {""}) > 1
    list_panels = _method_panels if column == "method" else _encoder_panels
    if has_several and list_panels(tables):
        yield {"sequence": tables.series[0]["sequence"]}


METHOD_CURVES = PlotKind(
    "compare_methods",
    lambda tables: _if_several(tables, "method"),
    _draw_method_curves,
    ("points",),
)
ENCODER_CURVES = PlotKind(
    "compare_encoders",
    lambda tables: _if_several(tables, "encoder"),
    _draw_encoder_curves,
    ("points",),
)


def structure_points(tables: Tables) -> pd.DataFrame:
    """Return the points of each sequence's main predictor in both structures, if it has both."""
    main = [keys for keys in tables.main_series if keys["experiment"] == "coding"]
    predictors = pd.DataFrame(main, columns=SERIES).drop(columns="structure")
    return comparable_series(tables.of("points").merge(predictors.astype(object)), "structure")


def _structure_panels(tables: Tables) -> list[_Panel]:
    """List a panel against the distance for each of a few rates. At i = 1 the two are the same."""
    points = met_rate_points(coded_points(structure_points(tables)))
    curves = [rows.sort_values("distance") for _, rows in points.groupby(rate_levels(points))]
    curves = [rows for rows in curves if rows["distance"].nunique() > 1]
    chosen = sorted({len(curves) // 2, len(curves) - 1}) if curves else []
    return [_Panel("distance", curves[index]) for index in chosen]


def _draw_structure_curves(figure: Figure, tables: Tables, keys: Keys) -> PlotNotes:
    panels = _structure_panels(tables)
    predictor = describe_series({**panels[0].rows.iloc[0], "structure": ""})
    table = _draw_panels(
        figure, figure_title(keys, f"residual of {predictor}"), panels, "structure"
    )
    return PlotNotes(
        "The same distances, made by dropping frames and by B-frames between the P-frames. Both "
        f"have the same bits per coded pixel. {INTERVAL_KEY}",
        table,
    )


STRUCTURE_CURVES = PlotKind(
    "compare_structures",
    lambda tables: (
        [{"sequence": tables.series[0]["sequence"]}] if _structure_panels(tables) else []
    ),
    _draw_structure_curves,
    ("points",),
)


def _metric_rows(tables: Tables, metric: str) -> pd.DataFrame:
    rows = tables.of("fruc").dropna(subset=metric).rename(columns={"factor": "distance"})
    return with_labels(rows.assign(series="", experiment="fruc", structure="", estimator=""))


def _draw_metric(metric: str, figure: Figure, tables: Tables, keys: Keys) -> PlotNotes:
    rows = _metric_rows(tables, metric)
    if rows["encoder"].nunique() > 1:
        rows = rows.assign(curve=rows["method"] + " on " + rows["encoder"])
    else:
        rows = rows.assign(curve=rows["method"])
    names = list(rows["curve"].unique())
    panels = _rate_and_distance_panels(rows)
    legend = {}
    grid = figure.subplots(len(panels), squeeze=False)[:, 0]
    for axes, (across, part) in zip(grid, panels, strict=True):
        for name, curve in part.groupby("curve", sort=False):
            style = dashed_style(names.index(name))
            (legend[name],) = axes.plot(curve[across], curve[metric], label=name, **style)
        _set_horizontal_axis(axes, across, part)
        where = f"D = {part['distance'].iloc[0]:g}" if across == "bpp" else quality_label(part)
        axes.set(title=where, ylabel=metric.upper())
    title = figure_title(keys, f"{metric.upper()} of the interpolated frames")
    lay_out(figure, title, list(legend.values()), height=1.4, gap=0.75, above=0.17)
    table = pd.concat(
        part[[*POINT_COLUMNS, metric]].assign(across=across) for across, part in panels
    )
    return PlotNotes(
        f"The mean {metric.upper()} of the interpolated frames. Higher is better.", table
    )


def _if_measured(metric: str, tables: Tables) -> list[Keys]:
    is_measured = len(_metric_rows(tables, metric))
    return [{"sequence": tables.series[0]["sequence"]}] if is_measured else []


METRIC_CURVES = tuple(
    PlotKind(metric, partial(_if_measured, metric), partial(_draw_metric, metric), ("fruc",))
    for metric in METRIC_COLUMNS
)
