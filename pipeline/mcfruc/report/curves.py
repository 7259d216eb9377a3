"""The paper's experimental views of one series: error against rate, and against distance."""

import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mcfruc.fit.series import rate_levels
from mcfruc.report.sources import Tables
from mcfruc.report.style import QUANTITY, RATE, drawing, look, plain_log_ticks
from mcfruc.results.names import file_stem
from mcfruc.results.schema import DEFAULT_ENCODER, series_label
from mcfruc.results.summary import best_model, percent

_LINES: dict[str, Any] = {"best": "-", "paper": (0, (3, 2))}


@dataclass(frozen=True)
class Plot:
    stem: Path
    description: str


def title(keys: dict[str, str]) -> str:
    sequence, *kind = keys.values()
    return textwrap.fill(f"{sequence}: {series_label(*kind)}", 56, max_lines=2, placeholder="…")


def plot_stem(folder: Path, keys: dict[str, str], view: str) -> Path:
    named = keys | {"encoder": ""} if keys["encoder"] == DEFAULT_ENCODER else keys
    return folder / "_".join([*map(file_stem, filter(None, named.values())), view])


def rate_unit(points: pd.DataFrame) -> str:
    if points["qp"].notna().any():
        return "QP"
    return "kbit/s" if points["target_kbps"].notna().any() else "bpp"


def level_label(level: float, unit: str) -> str:
    if not np.isfinite(level):
        return "uncompressed"
    return f"QP {abs(level):g}" if unit == "QP" else f"{level:.4g} {unit}"


def draw_series(folder: Path, tables: Tables, keys: dict[str, str]) -> list[Plot]:
    points, quality = tables.of("points", **keys), tables.of("fit_quality", **keys)
    drawn = {"best": best_model(quality), "paper": quality[quality["model"] == "paper"].iloc[0]}
    points, plots = points.assign(best=points.get(drawn["best"]["model"], np.nan)), []
    for view, draw in (("rate", _against_rate), ("distance", _against_distance)):
        if view == "rate" and points["bpp"].isna().all():
            continue
        stem = plot_stem(folder, keys, f"vs_{view}")
        with drawing(stem, 5.4, 4.1) as figure:
            axes = figure.subplots()
            axes.set(title=title(keys), ylabel=QUANTITY[keys["experiment"]])
            legend_title = draw(axes, points, "D" if keys["experiment"] == "fruc" else "i")
            axes.legend(title=legend_title, loc="upper left", bbox_to_anchor=(1, 1))
            figure.legend(handles=_model_legend(drawn), loc="outside lower center")
        plots.append(Plot(stem, f"{title(keys)}, against {view}"))
    return plots


def _model_legend(drawn: dict[str, pd.Series]) -> list[Line2D]:
    lines = []
    for role, row in drawn.items():
        label = f"{row.model} model: {row.verdict}"
        if np.isfinite(row.error_pct):
            label += f"; errs by {percent(row.error_pct)}"
        if np.isfinite(row.heldout_distance_error_pct):
            label += f", and by {percent(row.heldout_distance_error_pct)} at held-out distances"
        lines.append(Line2D([], [], color="#444444", linestyle=_LINES[role], label=label))
    return lines


def _curve(axes: Axes, across: Any, rows: pd.DataFrame, index: int, label: str) -> None:
    style = look(index)
    axes.vlines(across, rows["low"], rows["high"], color=style["color"], linewidth=0.8, alpha=0.45)
    for name, line in _LINES.items():
        axes.plot(across, rows[name], color=style["color"], linestyle=line, linewidth=1)
    axes.plot(across, rows["value"], linestyle="", label=label, zorder=3, **style)


def _value_axis(axes: Axes, points: pd.DataFrame, widest_linear: float) -> None:
    """Logarithmic if the values span more. The measurements set the range, not a wide interval."""
    values = points["value"].dropna()
    if values.empty or values.max() <= 0:
        axes.set_ylim(-0.05, 1)
        return
    shown = points[["value", "low", "high", *_LINES]].to_numpy(float)
    most = min(np.nanmax(shown), 2 * values.max())
    if values.min() > 0 and values.max() > widest_linear * values.min():
        least = max(np.nanmin(shown), values.min() / 2)
        axes.set(yscale="log", ylim=(least / 1.1, most * 1.1))
        axes.set_ylabel(f"{axes.get_ylabel()}, log scale")
        plain_log_ticks(axes.yaxis, least, most)
    else:
        axes.set_ylim(0, most * 1.05)


def _against_rate(axes: Axes, points: pd.DataFrame, symbol: str) -> str:
    coded = points.dropna(subset="bpp").sort_values("bpp")
    axes.set(xscale="log", xlabel=RATE, xlim=(coded["bpp"].min() / 1.2, coded["bpp"].max() * 1.2))
    plain_log_ticks(axes.xaxis, *axes.get_xlim())
    _value_axis(axes, coded, widest_linear=10)
    for index, (distance, rows) in enumerate(coded.groupby("distance")):
        _curve(axes, rows["bpp"], rows, index, f"{symbol} = {distance:g}")
    return "Distance"


def _against_distance(axes: Axes, points: pd.DataFrame, symbol: str) -> str:
    # The paper claims a straight line here, which a logarithmic axis would bend.
    _value_axis(axes, points, widest_linear=50)
    unit, levels = rate_unit(points), rate_levels(points)
    for index, (level, rows) in enumerate(points.groupby(levels)):
        _curve(axes, rows["distance"], rows, index, level_label(level, unit))
    distances = np.unique(points["distance"])
    seconds = float((points["distance_s"] / points["distance"]).mean())
    per_frame = f" of {1000 * seconds:.3g} ms" if np.isfinite(seconds) else ""
    axes.set_xlabel(f"Temporal distance {symbol} (frames{per_frame})")
    if len(distances) <= 12:
        axes.set_xticks(distances)
    return "Target rate"
