"""The error frame by frame, with the cuts marked."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mcfruc.fit.series import cell_rates
from mcfruc.report.figures import view
from mcfruc.report.figures.view import Drawn, View
from mcfruc.report.sources import Keys, Tables
from mcfruc.report.style import arrange, dashed_look
from mcfruc.results.experiments import EXPERIMENTS

_MARKS = 14


def _frame_curves(tables: Tables) -> Iterator[tuple[Keys, pd.DataFrame, pd.DataFrame]]:
    """Each series that differs from a headline one in its method at most: its point and frames."""
    leading = [keys | {"method": ""} for keys in tables.headlines]
    for keys in tables.series:
        if keys | {"method": ""} in leading:
            point = view.best_quality_points(
                view.shortest_distance_points(tables.of("points", **keys))
            )[:1]
            rows = tables.of("frames", distance=point["distance"].iloc[0], **keys)
            rows = rows[np.isclose(cell_rates(rows), cell_rates(point), 1e-3, equal_nan=True)]
            if len(rows):
                yield keys, point, rows.sort_values("frame")


def _draw_frames(figure: Figure, tables: Tables, keys: Keys) -> Drawn:
    axes, legend, parts = figure.subplots(), [], []
    cuts = np.sort(tables.cuts[keys["sequence"]])
    for index, (own, point, rows) in enumerate(_frame_curves(tables)):
        shots = np.searchsorted(cuts, rows["frame"], "right")
        breaks = 1 + np.flatnonzero(np.diff(shots))
        line = (np.insert(rows[c].to_numpy(float), breaks, np.nan) for c in ("frame", "value"))
        distance = (
            f"{EXPERIMENTS[own['experiment']].distance_symbol} = {point['distance'].iloc[0]:g}"
        )
        label = f"{own['method'] or view.kind_label(own)}, {distance}, {view.quality_label(point)}"
        marks = -(-len(rows) // _MARKS)
        legend += axes.plot(
            *line, label=label, markevery=marks, ms=2.5, lw=0.8, **dashed_look(index)
        )
        parts.append(rows.assign(shot=shots))
    bars = [axes.axvline(cut - 0.5, color="#bbbbbb", lw=2, label="scene cut") for cut in cuts]
    table, legend = pd.concat(parts), legend + bars[:1]
    axes.set(xlabel="Frame", ylabel="Variance or MSE (code values²)")
    axes.locator_params("x", integer=True, nbins=6)
    view.set_value_axis(axes, table.assign(low=np.nan, high=np.nan), 30)
    arrange(figure, view.figure_title(keys, "frame by frame"), legend)
    caption = "The error of each frame, at the shortest distance and the highest quality."
    return Drawn(caption + " Grey bars are scene cuts." * bool(len(cuts)), table)


def _sequence_with_frames(tables: Tables) -> list[Keys]:
    first = next(_frame_curves(tables), None)
    return [{"sequence": first[0]["sequence"]}] if first else []


FRAMES = View("compare_frames", _sequence_with_frames, _draw_frames, ("points", "frames"), rank=3)
