"""The figures of one series or sequence: its error budget, autocorrelation and frames."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mcfruc.report.axes import (
    PlotKind,
    PlotNotes,
    figure_title,
    on_request,
    quality_label,
    set_value_axis,
    shortest_distance_points,
)
from mcfruc.report.data import Tables
from mcfruc.report.style import (
    COLOURS,
    dashed_style,
    lay_out,
    signed_colours,
)
from mcfruc.report.wording import describe_series
from mcfruc.results.main_series import Keys
from mcfruc.results.rates import cell_rates, rate_levels, requested_rates
from mcfruc.results.schema import ACF_MODELS, EXPERIMENTS
from mcfruc.results.tables import ROUNDING

_MARKERS_PER_CURVE = 14
"""A curve of frames gets about this many markers. One for each frame would hide the line."""

_BUDGET_PARTS = {
    "noise_and_innovation": ("noise and innovation", "#222222"),
    "motion_error": ("motion error", "#B4DBF2"),
    "compression_error": ("compression", COLOURS[1]),
}


def _series_with_budget(tables: Tables) -> Iterator[Keys]:
    return (keys for keys in tables.series if len(tables.of("error_budget", **keys)))


def _draw_budget(figure: Figure, tables: Tables, keys: Keys) -> PlotNotes:
    """Draw the error budget: a group of stacked bars for each factor, with a bar for each rate."""
    budget = tables.of("error_budget", **keys)
    axes = figure.subplots()
    factors, group = np.unique(budget["factor"], return_inverse=True)
    levels, place = np.unique(rate_levels(budget), return_inverse=True)
    across = group * (len(levels) + 1) + place
    above = np.zeros(len(budget))
    below = np.zeros(len(budget))
    legend = []
    for column, (label, colour) in _BUDGET_PARTS.items():
        part = budget[column].to_numpy()
        axes.bar(across, part, bottom=np.where(part < 0, below, above), color=colour)
        above = above + np.maximum(part, 0)
        below = below + np.minimum(part, 0)
        legend.append(Patch(color=colour, label=label))
    names = [f"{abs(level):.4g}" if np.isfinite(level) else "source" for level in levels[place]]
    axes.set_xticks(across, names, rotation=90, size=8)
    siblings = tables.of("error_budget")[list(_BUDGET_PARTS)]
    least = siblings.clip(upper=0).sum(axis=1).min()
    most = siblings.clip(lower=0).sum(axis=1).max()
    axes.set(ylabel=EXPERIMENTS["fruc"].axis_label, ylim=(1.05 * least, 1.05 * most or 1))
    axes.grid(False, axis="x")
    for number, factor in enumerate(factors):
        middle = number * (len(levels) + 1) + (len(levels) - 1) / 2
        axes.text(
            middle, 1.02, f"D = {factor:g}", ha="center", transform=axes.get_xaxis_transform()
        )
    unit = requested_rates(budget).unit
    axes.set_xlabel(unit.label if unit.is_quantiser else f"Target rate ({unit.label})")
    lay_out(figure, figure_title(keys), legend, above=0.15, below=0.25)
    caption = "Each bar is one error in its three parts. A part that lowers it hangs below 0."
    return PlotNotes(caption)


BUDGET = PlotKind(
    "budget", _series_with_budget, _draw_budget, ("error_budget",), is_saved=on_request
)


def _acf_origin(tables: Tables, keys: Keys) -> pd.DataFrame:
    """Return the row of lag 0 in the cell that is drawn: shortest distance, middle rate."""
    origins = tables.of("coding_acf", k=0, l=0, **keys)
    origins = shortest_distance_points(origins[origins["measured"] > 0])
    if origins.empty:
        return origins
    by_rate = np.argsort(cell_rates(origins))
    middle = (len(origins) - 1) // 2
    return origins.iloc[[by_rate[middle]]]


def _series_with_acf(tables: Tables) -> Iterator[Keys]:
    # At the shortest distance the structures hardly differ, so one of them is enough.
    first: dict[tuple[str, str], Keys] = {}
    for keys in tables.main_series + tables.series:
        first.setdefault((keys["estimator"], keys["encoder"]), keys)
    return (keys for keys in first.values() if keys["estimator"] and len(_acf_origin(tables, keys)))


def _draw_acf(figure: Figure, tables: Tables, keys: Keys) -> PlotNotes:
    origin = _acf_origin(tables, keys)
    distance = origin["distance"].item()
    rate = cell_rates(origin).item()

    def in_cell(name: str) -> pd.DataFrame:
        table = tables.of(name, distance=distance, **keys)
        return table[np.isclose(cell_rates(table), rate, rtol=1e-6, equal_nan=True)]

    cell = in_cell("coding_acf")
    errors = in_cell("acf_quality")
    shown = [name for name in ("measured", *ACF_MODELS) if cell[name].notna().any()]
    siblings = (
        _acf_origin(tables, other)[shown].to_numpy(float) for other in _series_with_acf(tables)
    )
    peak = float(max(np.nanmax(values) for values in siblings))
    maps, cut = figure.subplots(2, height_ratios=(1, 2))
    row = cell[cell["l"] == 0].sort_values("k")
    legend = []
    for index, column in enumerate(shown):
        legend += cut.plot(row["k"], row[column], label=_acf_label(column), **dashed_style(index))
    cut.set(xlabel="Horizontal lag k (pixels)", ylabel="R(k, 0) (code values²)")
    cut.set_ylim(min(row[shown].min().min(), 0) - 0.05 * peak, 1.05 * peak)
    level = quality_label(origin)
    where = f"i = {distance:g}, {level}"
    lay_out(
        figure,
        figure_title(keys, f"{describe_series(keys)}, {where}"),
        legend,
        height=1.2,
        gap=0.4,
    )
    _draw_maps(maps, cell, shown, peak)
    misses = errors[errors["model"].isin(shown)].dropna(subset="rms_error")
    listed = ", ".join(
        f"{_acf_label(miss.model)} {miss.rms_error:.1%}" for miss in misses.itertuples()
    )
    caption = (
        "The residual's autocorrelation R(k, l), as measured and as each model gives it. The maps "
        "show the lags from −5 to 5, and the curves their middle row, as the legend names them."
    )
    if listed:
        caption += f" The RMS errors, as shares of the variance, are: {listed}."
    return PlotNotes(caption)


def _acf_label(column: str) -> str:
    return column.replace("markov", "Markov")


def _draw_maps(axes: Axes, cell: pd.DataFrame, columns: list[str], peak: float) -> None:
    """Draw the lag maps side by side in one mesh, several times faster than an axes for each."""
    grids = [cell.pivot(index="l", columns="k", values=name).to_numpy() for name in columns]
    rows, width = grids[0].shape
    strip = np.hstack([np.pad(grid, ((0, 0), (0, 1)), constant_values=np.nan) for grid in grids])
    colours = signed_colours(peak)
    mesh = axes.pcolormesh(strip[:, :-1], **colours)  # The last map needs no gap after it.
    axes.set(aspect=1, anchor="N", yticks=[rows / 2], yticklabels=["R(k, l)"], frame_on=False)
    axes.set_xticks(
        np.arange(len(grids)) * (width + 1) + width / 2, map(_acf_label, columns), size=8.5
    )
    axes.tick_params(length=0)
    axes.grid(False)
    scale = axes.inset_axes((0.2, -0.55, 0.6, 0.13))
    top = colours["norm"].vmax
    ticks = [-top, -top / 100, 0, top / 100, top]
    axes.figure.colorbar(mesh, scale, orientation="horizontal", ticks=ticks, format="%g")
    scale.minorticks_off()


AUTOCORRELATION = PlotKind(
    "acf", _series_with_acf, _draw_acf, ("coding_acf", "acf_quality", "points"), is_saved=on_request
)


class _FrameCurve(NamedTuple):
    """The frames of one series, at its shortest distance and highest quality."""

    series: Keys
    point: pd.DataFrame
    """The one row of points.csv that pools these frames."""
    frames: pd.DataFrame


def _frame_curves(tables: Tables) -> Iterator[_FrameCurve]:
    """Yield a curve for each main series, and for the other FRUC methods on its key frames."""
    mains = [keys | {"method": ""} for keys in tables.main_series]
    for keys in tables.series:
        if keys | {"method": ""} not in mains:
            continue
        at_shortest = shortest_distance_points(tables.of("points", **keys))
        point = at_shortest.iloc[[rate_levels(at_shortest).argmax()]]
        rows = tables.of("frames", distance=point["distance"].item(), **keys)
        is_at_rate = np.isclose(cell_rates(rows), cell_rates(point), rtol=ROUNDING, equal_nan=True)
        if is_at_rate.any():
            yield _FrameCurve(keys, point, rows[is_at_rate].sort_values("frame"))


def _draw_frames(figure: Figure, tables: Tables, keys: Keys) -> PlotNotes:
    axes = figure.subplots()
    legend: list[Artist] = []
    parts = []
    cuts, left_out = tables.breaks[keys["sequence"]]
    starts = sorted([*cuts, *(first for first, _, _ in left_out)])
    for index, (series, point, rows) in enumerate(_frame_curves(tables)):
        shots = np.searchsorted(cuts, rows["frame"], "right")
        breaks = 1 + np.flatnonzero(np.diff(np.searchsorted(starts, rows["frame"], "right")))
        # A NaN between two shots breaks the line there.
        x = np.insert(rows["frame"].to_numpy(float), breaks, np.nan)
        y = np.insert(rows["value"].to_numpy(float), breaks, np.nan)
        symbol = EXPERIMENTS[series["experiment"]].distance_symbol
        distance = f"{symbol} = {point['distance'].iloc[0]:g}"
        label = f"{describe_series(series)}, {distance}, {quality_label(point)}"
        marks = math.ceil(len(rows) / _MARKERS_PER_CURVE)
        legend += axes.plot(
            x, y, label=label, markevery=marks, ms=2.5, lw=0.8, **dashed_style(index)
        )
        parts.append(rows.assign(shot=shots))
    bars = [axes.axvline(cut - 0.5, color="#bbbbbb", lw=2, label="scene cut") for cut in cuts]
    shades = [
        axes.axvspan(first - 0.5, last + 0.5, color="#f6dfb5", lw=0, label="left out")
        for first, last, _ in left_out
    ]
    legend += [*bars[:1], *shades[:1]]
    table = pd.concat(parts)
    axes.set(xlabel="Frame", ylabel="Variance or MSE (code values²)")
    axes.locator_params("x", integer=True, nbins=6)
    set_value_axis(axes, table)
    lay_out(figure, figure_title(keys, "frame by frame"), legend)
    caption = "The error of each frame, at the shortest distance and the highest quality."
    if len(cuts):
        caption += " Grey bars are scene cuts."
    if left_out:
        caption += " Shaded frames are no steady scene, and are left out."
    return PlotNotes(caption, table)


def _has_frames_left_out(tables: Tables, keys: Keys) -> bool:
    return bool(tables.breaks[keys["sequence"]].left_out)


def _sequence_with_frames(tables: Tables) -> list[Keys]:
    first = next(_frame_curves(tables), None)
    return [{"sequence": first.series["sequence"]}] if first else []


FRAMES = PlotKind(
    "compare_frames",
    _sequence_with_frames,
    _draw_frames,
    ("points", "frames"),
    is_saved=_has_frames_left_out,
)
