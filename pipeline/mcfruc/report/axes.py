"""The interface of a kind of figure, and the labels, axes and curves that figures share."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from mcfruc.common.arrays import Floats
from mcfruc.report.data import Tables
from mcfruc.report.style import INTERVAL, plain_log_ticks, shorten
from mcfruc.report.wording import describe_series
from mcfruc.results.main_series import Keys
from mcfruc.results.rates import has_missed_rate, level_label, rate_levels, requested_rates
from mcfruc.results.schema import BEST_FIT, COLUMNS, EXPERIMENTS, OUR_MODEL, PAPER_MODEL, SERIES

POINT_COLUMNS = [*COLUMNS["points"][: COLUMNS["points"].index("distance_s")], "bpp"]
"""The columns that say which measurement a plotted point is."""

MODEL_LABELS = {
    PAPER_MODEL: "paper's formula",
    BEST_FIT: "paper's formula, best fit",
    OUR_MODEL: f"{OUR_MODEL} model",
}
INTERVAL_KEY = "Bars are 95% intervals; an arrowhead marks one that goes beyond the plot."
RATE = "Bit-rate (bits per pixel)"
WHY_BENT = (
    "The paper's line is straight only while the references' compression error stays the same. "
    "At a fixed rate, that error changes with the distance."
)

_CURVE_STEPS = 12
"""The number of straight segments that a smooth curve has between two points."""
_MOST_STRETCH = 1.25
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
    draw: Callable[..., PlotNotes]
    """A function of the figure, the tables and the keys."""
    reads: tuple[str, ...]
    """The tables that `draw` needs. The first has the plotted numbers, unless the notes do."""
    spans_sequences: bool = False
    is_saved: Callable[[Tables, Keys], bool] = lambda tables, keys: True
    """A function that tells whether a run saves a figure. `plot` draws the others too."""
    has_choices: bool = False
    """Whether `draw` takes `choices` of the models and the scales."""


def on_request(tables: Tables, keys: Keys) -> bool:
    """This is the `is_saved` of a kind that only `plot` draws."""
    return False


def label_with_intra(tables: Tables, keys: Keys) -> str:
    """Name a series' kind, with the share of the picture that it leaves out."""
    intra = tables.intra_ranges.get(tuple(keys[column] for column in SERIES))
    if not intra:
        return describe_series(keys)
    remark = f"({intra} of the picture)".replace(" ", "\N{NO-BREAK SPACE}")
    return f"{describe_series(keys)} {remark}"


def formula_column(points: pd.DataFrame) -> str:
    """Name the paper's curve to draw: its prediction, or without the parameters its best fit."""
    return PAPER_MODEL if points[PAPER_MODEL].notna().any() else BEST_FIT


def figure_title(keys: Keys, subject: str = "") -> str:
    return f"{shorten(keys['sequence'], 44)}: {subject or describe_series(keys)}"


def quality_label(rows: pd.DataFrame) -> str:
    """Name the rate that these rows share, as in `0.1 bpp` or `uncompressed`."""
    return level_label(rate_levels(rows).max(), requested_rates(rows).unit)


def met_rate_points(points: pd.DataFrame) -> pd.DataFrame:
    """Leave out the encodes that missed their rate, and so belong on no curve of equal rate."""
    return points[~has_missed_rate(points)]


def best_quality_points(points: pd.DataFrame) -> pd.DataFrame:
    """Return the uncompressed rows, or else those of the highest rate."""
    points = met_rate_points(points)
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


def set_value_axis(axes: Axes, points: pd.DataFrame, scale: str = "linear") -> None:
    """Set the vertical axis to the range of the measurements.

    Their intervals, and the models that `points` has, can stretch it only a little.
    """
    values = points["value"][points["value"] > 0]
    if values.empty:
        axes.set_ylim(-0.05, 1)
        return
    shown = points.reindex(columns=["value", "low", "high", *MODEL_LABELS]).to_numpy(float)
    most = min(np.nanmax(shown), _MOST_STRETCH * values.max())
    if scale == "log":
        least = max(np.nanmin(shown), values.min() / _MOST_STRETCH)
        axes.set(yscale="log", ylim=(least / 1.1, most * 1.1))
        plain_log_ticks(axes.yaxis, least, most)
    else:
        axes.set_ylim(0, most * 1.05)


def set_rate_axis(axes: Axes, rates: pd.Series, scale: str = "linear") -> None:
    """Set the horizontal axis to a column of achieved rates: `bpp` or `kbps`."""
    axes.set_xlabel(RATE if rates.name == "bpp" else "Bit-rate (kbit/s)")
    if scale == "log":
        limits = rates.min() / 1.2, rates.max() * 1.2
        axes.set(xscale="log", xlim=limits)
        plain_log_ticks(axes.xaxis, *limits)
    else:
        axes.set_xlim(0, 1.04 * rates.max())


def set_distance_axis(axes: Axes, points: pd.DataFrame, scale: str = "linear") -> None:
    distances = np.unique(points["distance"])
    symbol = EXPERIMENTS[points["experiment"].iloc[0]].distance_symbol
    seconds = float((points["distance_s"] / points["distance"]).mean())
    per_frame = f" of {1000 * seconds:.3g} ms" if np.isfinite(seconds) else ""
    margin = 0.04 * max(np.ptp(distances), 2)
    axes.set_xlabel(f"Temporal distance {symbol} (frames{per_frame})")
    if scale == "log":
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis, distances[0], distances[-1])
    axes.set_xlim(max(distances[0] - margin, distances[0] / 2), distances[-1] + margin)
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
