"""The whole study in one figure: the shapes that the paper claims, and each model's fit."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mcfruc.fit.models import MODELS
from mcfruc.report.figures import view
from mcfruc.report.figures.view import Drawn, View
from mcfruc.report.sources import Keys, Tables
from mcfruc.report.style import RATE, arrange, dashed_look, look, plain_log_ticks
from mcfruc.results.experiments import EXPERIMENTS
from mcfruc.results.summary import SHOWN_MODELS

_MOST_MARKERS = 1000
"""More make a PDF slow to write and to show, so they become an image in it."""


def _draw_shapes(figure: Figure, tables: Tables, _: Keys) -> Drawn:
    points, legend = tables.of_headlines("points"), {}
    rates, distances = figure.subplots(2)
    curves = points.groupby(["sequence", "experiment"], sort=False)
    crowding = {"linewidth": 0.7, "markersize": 2.2, "alpha": 0.6} if len(curves) > 6 else {}
    for (_sequence, experiment), own in curves:
        style = dashed_look(list(EXPERIMENTS).index(experiment)) | crowding
        for axes, across, rows in (
            (rates, "bpp", view.shortest_distance_points(view.coded_points(own))),
            (distances, "distance", view.best_quality_points(own)),
        ):
            shares = rows["value"] / (rows["value"].max() or np.nan)
            label = EXPERIMENTS[experiment].error_name
            (legend[label],) = axes.plot(rows[across], shares, label=label, **style)
    rates.set(xlabel=RATE, ylabel="Relative error", xlim=(0, None), ylim=(0, 1.06))
    distances.set(xlabel="Temporal distance (frames)", ylabel="Relative error")
    distances.set(xlim=(0, None), ylim=(0, 1.06))
    distances.locator_params("x", integer=True)
    if points["bpp"].isna().all():
        rates.text(0.5, 0.5, "No rate was run.", ha="center", transform=rates.transAxes)
        rates.set_xticks([])
    arrange(figure, "", list(legend.values()), height=1.15)
    return Drawn(
        "Each line is one sequence, as a share of its largest error. Above, at the shortest "
        "distance: the paper expects a convex fall. Below, at the highest quality: it expects a "
        "straight rise."
    )


def _predictions(tables: Tables) -> pd.DataFrame:
    points = tables.of("points").rename(columns={"value": "measured"})
    models = [name for name in MODELS if name in points]
    long = points.melt([*view.POINT_COLUMNS, "measured"], models, "model", "predicted")
    return long[(long["measured"] > 0) & (long["predicted"] > 0)]


def _draw_models(figure: Figure, tables: Tables, _: Keys) -> Drawn:
    table, legend = _predictions(tables), {}
    shown = table[table["model"].isin(SHOWN_MODELS)]
    models, numbers = shown.groupby("model", sort=False), shown[["measured", "predicted"]]
    limits = numbers.min().min() / 1.3, numbers.max().max() * 1.3
    grid = figure.subplots(-(-len(models) // 2), 2, sharex=True, sharey=True, squeeze=False)
    grid[0, 0].set(xscale="log", yscale="log", xlim=limits, ylim=limits)
    for axis in (grid[0, 0].xaxis, grid[0, 0].yaxis):
        plain_log_ticks(axis, *limits, most_ticks=4)
    for axes, (name, rows) in zip(grid.flat, models, strict=False):
        axes.plot(limits, limits, color="#444444", linewidth=0.6)
        axes.text(0.04, 0.97, name, va="top", transform=axes.transAxes)
        for index, (experiment, kind) in enumerate(EXPERIMENTS.items()):
            label = kind.error_name
            if len(own := rows[rows["experiment"] == experiment]):
                style = look(3 * index) | {"color": look(index)["color"], "linestyle": ""}
                marks = {"markersize": 2.5, "markeredgewidth": 0.5, "fillstyle": "none"}
                (line,) = axes.plot(
                    own["measured"], own["predicted"], label=label, **style, **marks
                )
                line.set_rasterized(len(rows) > _MOST_MARKERS)
                legend[label] = line
    for axes in grid.flat[len(models) :]:
        axes.set_axis_off()
    for axes in grid[:, 0]:
        axes.set_ylabel("Model (code values²)")
    for axes in grid[-1]:
        axes.set_xlabel("Measured")
    arrange(figure, "Measured against modelled", list(legend.values()), height=1.36, gap=0.12)
    return Drawn(
        "Every measurement against the value that each model gives it. A perfect model lies on "
        "the diagonal. The models were fitted to these points, which flatters them.",
        table,
    )


OVERVIEW = View("overview", lambda _: [{}], _draw_shapes, ("points",), is_of_study=True)
MODEL_FITS = View(
    "compare_models",
    lambda tables: [{}] if _predictions(tables)["model"].isin(SHOWN_MODELS).any() else [],
    _draw_models,
    ("points",),
    is_of_study=True,
)
