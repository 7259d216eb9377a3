"""The interface of a kind of figure, and the labels, axes and curves that figures share."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from mcfruc.common.arrays import Floats
from mcfruc.report.data import Keys, Tables, kind_label
from mcfruc.report.style import INTERVAL, RATE, plain_log_ticks, shorten
from mcfruc.results.rates import RateUnit, rate_levels, requested_rates
from mcfruc.results.schema import BEST_FIT, EXPERIMENTS, OUR_MODEL, PAPER_MODEL, SERIES

POINT_COLUMNS = [*SERIES, "distance", "target_bpp", "target_kbps", "qp", "crf", "bpp"]
"""The columns that say which measurement a plotted point is."""

MODEL_LABELS = {
    PAPER_MODEL: "paper's formula",
    BEST_FIT: "paper's formula, best fit",
    OUR_MODEL: f"{OUR_MODEL} model",
}
INTERVAL_KEY = "Bars are 95% intervals; an arrowhead marks one that goes beyond the plot."
WHY_BENT = (
    "The paper's line is straight only while the references' compression error stays the same. "
    "At a fixed rate, that error changes with the distance."
)

_CURVE_STEPS = 12
"""The number of straight segments that a smooth curve has between two points."""
_MOST_STRETCH = 1.5
"""Intervals and model lines widen the range of the measurements by this factor at most."""
_MOST_DISTANCE_TICKS = 12
"""Up to this many distances get a tick each. More would overlap."""


@dataclass(frozen=True)
class PlotNotes:
    """What a drawn figure comes with: its caption, and perhaps a table."""

    caption: str
    """The caption on the page, which says how to read the figure."""
    table: pd.DataFrame | None = None
    """The plotted numbers, if no table of the folder holds them as they are."""


@dataclass(frozen=True)
class PlotKind:
    """A kind of figure, such as the error against rate."""

    name: str
    subjects: Callable[[Tables], Iterable[Keys]]
    """A function that lists the keys of each figure of this kind.

    It is given one sequence's tables, unless the kind `spans_sequences`.
    """
    draw: Callable[[Figure, Tables, Keys], PlotNotes]
    reads: tuple[str, ...]
    """The tables that `draw` needs. The first has the plotted numbers, unless the notes do."""
    spans_sequences: bool = False
    rank: int = 0
    """The figure's priority: a page that cannot hold every figure leaves out the highest ranks."""


def label_with_intra(tables: Tables, keys: Keys) -> str:
    """Name a series' kind, with the share of the picture that it leaves out."""
    intra = tables.intra_ranges.get(tuple(keys[column] for column in SERIES))
    if not intra:
        return kind_label(keys)
    remark = f"({intra} intra, left out)".replace(" ", "\N{NO-BREAK SPACE}")
    return f"{kind_label(keys)} {remark}"


def formula_column(points: pd.DataFrame) -> str:
    """Name the paper's curve to draw: its prediction, or without the parameters its best fit."""
    return PAPER_MODEL if points[PAPER_MODEL].notna().any() else BEST_FIT


def figure_title(keys: Keys, subject: str = "") -> str:
    return f"{shorten(keys['sequence'], 44)}: {subject or kind_label(keys)}"


def level_label(level: float, unit: RateUnit) -> str:
    """Name a level of `rate_levels`, as in `QP 30`, `0.1 bpp` or `uncompressed`."""
    if not np.isfinite(level):
        return "uncompressed"
    if unit.is_quantiser:
        return f"{unit.label} {abs(level):g}"
    return f"{level:.4g} {unit.label}"


def quality_label(rows: pd.DataFrame) -> str:
    """Name the rate that these rows share, as in `0.1 bpp` or `uncompressed`."""
    return level_label(rate_levels(rows).max(), requested_rates(rows).unit)


def best_quality_points(points: pd.DataFrame) -> pd.DataFrame:
    """Return the uncompressed rows, or else those of the highest rate."""
    levels = rate_levels(points)
    return points[levels == levels.max(initial=-np.inf)].sort_values("distance")


def shortest_distance_points(points: pd.DataFrame) -> pd.DataFrame:
    return points[points["distance"] == points["distance"].min()]


def coded_points(points: pd.DataFrame) -> pd.DataFrame:
    return points.dropna(subset="bpp").sort_values("bpp", kind="stable")


def draw_intervals(axes: Axes, across: ArrayLike, rows: pd.DataFrame, colour: ColorType) -> None:
    axes.vlines(
        across, rows["low"], rows["high"], color=colour, linewidth=0.7, alpha=0.5, gid=INTERVAL
    )


def set_value_axis(
    axes: Axes, points: pd.DataFrame, widest_linear: float, lines: Iterable[str] = ()
) -> None:
    """Set the vertical axis to the range of the measurements.

    It is logarithmic if the largest is more than `widest_linear` times the least. Their intervals,
    and the columns that `lines` names, can stretch the range only a little.
    """
    values = points["value"].dropna()
    if values.empty or values.max() <= 0:
        axes.set_ylim(-0.05, 1)
        return
    shown = points[["value", "low", "high", *lines]].to_numpy(float)
    most = min(np.nanmax(shown), _MOST_STRETCH * values.max())
    if values.min() > 0 and values.max() > widest_linear * values.min():
        least = max(np.nanmin(shown), values.min() / _MOST_STRETCH)
        axes.set(yscale="log", ylim=(least / 1.1, most * 1.1))
        plain_log_ticks(axes.yaxis, least, most)
    else:
        axes.set_ylim(0, most * 1.05)


def set_rate_axis(axes: Axes, points: pd.DataFrame) -> None:
    limits = points["bpp"].min() / 1.2, points["bpp"].max() * 1.2
    axes.set(xscale="log", xlabel=RATE, xlim=limits)
    plain_log_ticks(axes.xaxis, *limits)


def set_distance_axis(axes: Axes, points: pd.DataFrame) -> None:
    distances = np.unique(points["distance"])
    symbol = EXPERIMENTS[points["experiment"].iloc[0]].distance_symbol
    seconds = float((points["distance_s"] / points["distance"]).mean())
    per_frame = f" of {1000 * seconds:.3g} ms" if np.isfinite(seconds) else ""
    margin = 0.04 * max(np.ptp(distances), 2)
    axes.set_xlabel(f"Temporal distance {symbol} (frames{per_frame})")
    axes.set_xlim(distances[0] - margin, distances[-1] + margin)
    if len(distances) <= _MOST_DISTANCE_TICKS:
        axes.set_xticks(distances)


def smooth(across: Floats, values: Floats, logarithmic: bool) -> tuple[Floats, Floats]:
    """Return a smooth curve through a model's values that never overshoots them.

    The model cannot be evaluated in between, since it takes the references' measured MSE.
    """
    is_used = values > 0
    across, first = np.unique(across[is_used], return_index=True)
    values = values[is_used][first]
    if len(across) < 2:
        return across, values
    if logarithmic:
        x, y = _monotone_cubic(np.log(across), np.log(values))
        return np.exp(x), np.exp(y)
    return _monotone_cubic(across, values)


def _monotone_cubic(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    steps = np.append(np.linspace(x[:-1], x[1:], _CURVE_STEPS, endpoint=False).T, x[-1])
    return steps, PchipInterpolator(x, y)(steps)
