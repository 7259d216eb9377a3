"""The figures of the error against a setting of the full search: its step, block or range."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from mcfruc.fit.search_term import search_term
from mcfruc.report.axes import PlotKind, PlotNotes, figure_title
from mcfruc.report.data import Tables
from mcfruc.report.style import DASHED, lay_out, ordered_style
from mcfruc.results.main_series import Keys
from mcfruc.results.schema import EXPERIMENTS

_FRACTIONS = {0.125: "1/8", 0.25: "1/4", 0.5: "1/2"}


@dataclass(frozen=True)
class _Setting:
    word: str
    axis_label: str


_SETTINGS = {
    "search_step": _Setting("step", "Step of the search (pixels)"),
    "search_block": _Setting("block", "Side of a block (pixels)"),
    "search_range": _Setting("range", "Range of the search (± pixels)"),
}
_PLOTTED = ["sequence", "experiment", "estimator", "method", "distance", *_SETTINGS, "value"]


def _panels(tables: Tables, column: str) -> list[pd.DataFrame]:
    """Return each largest group of full searches that differ in this setting alone.

    There is one for each experiment at most. Its rows are those of uncompressed frames.
    """
    panels = []
    for experiment, kind in EXPERIMENTS.items():
        if tables.of(experiment)["search_block"].isna().all():
            continue
        rows = tables.of(experiment).rename(columns=kind.common_names)
        rows = rows[rows["bpp"].isna() & rows["search_block"].notna()]
        rows = rows.assign(experiment=experiment).reindex(columns=_PLOTTED, fill_value="")
        rows = rows.drop_duplicates(["distance", *_SETTINGS])
        groups = [
            group for _, group in rows.groupby([name for name in _SETTINGS if name != column])
        ]
        largest = max(groups, key=lambda group: group[column].nunique(), default=rows)
        if largest[column].nunique() > 1:
            panels.append(largest.sort_values(["distance", column]))
    return panels


def _draw_panel(axes: Axes, rows: pd.DataFrame, column: str, detail: float) -> list[Line2D]:
    """Draw a curve for each distance, and return the legend's entries."""
    kind = EXPERIMENTS[rows["experiment"].iloc[0]]
    shows_paper = _shows_paper(rows, column)
    curves = rows.groupby("distance")
    legend = []
    for index, (distance, curve) in enumerate(curves):
        style = ordered_style(index, len(curves))
        label = f"{kind.distance_symbol} = {distance:g}"
        joint = "" if shows_paper else "-"
        legend += axes.plot(curve[column], curve["value"], label=label, linestyle=joint, **style)
        if shows_paper:
            steps = np.linspace(curve[column].min(), curve[column].max())
            line = _paper_line(curve, steps, detail)
            axes.plot(steps, line, color=style["color"], linestyle=DASHED, linewidth=0.9)
    if shows_paper:
        legend.append(Line2D([], [], color="#444444", linestyle=DASHED, label="paper's term"))
    if column != "search_step":
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    ticks = np.unique(rows[column])
    axes.set_xticks(ticks, [_format_setting(tick) for tick in ticks])
    held = (
        f"{_SETTINGS[n].word} {_format_setting(rows[n].iloc[0])}" for n in _SETTINGS if n != column
    )
    axes.set_title(", ".join([kind.label, *held]))
    axes.set(xlabel=_SETTINGS[column].axis_label, ylabel=kind.short_axis_label, ylim=(0, None))
    return legend


def _shows_paper(rows: pd.DataFrame, column: str) -> bool:
    """Tell whether the paper gives a line. In FRUC its term has the unknown factor γ."""
    return column == "search_step" and bool(rows["experiment"].iloc[0] == "coding")


def _paper_line(curve: pd.DataFrame, steps: np.ndarray, detail: float) -> np.ndarray:
    """Return the residual at these steps that the paper predicts from that at the finest step."""
    finest = curve.iloc[0]
    rise = search_term(steps, detail) - search_term(finest["search_step"], detail)
    return np.asarray(finest["value"] + rise)


def _format_setting(value: float) -> str:
    return _FRACTIONS.get(value, f"{value:g}")


def _draw(column: str, figure: Figure, tables: Tables, keys: Keys) -> PlotNotes:
    panels = _panels(tables, column)
    facts = tables.of("sequences").iloc[0]
    detail = float(np.nan_to_num(facts["luma_variance"] * (1 - facts["luma_rho"])))
    legend = []
    for axes, rows in zip(figure.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True):
        legend += _draw_panel(axes, rows, column, detail)
    word = _SETTINGS[column].word
    title = figure_title(keys, f"the full search's {word}")
    lay_out(figure, title, legend, height=1.7, gap=0.75, above=0.17)
    caption = f"The error against the {word} of the full search, on uncompressed frames."
    if _shows_paper(panels[0], column):
        caption += (
            " Each dashed line starts at the finest step, and rises by the paper's term for a step "
            "of s pixels, 4·(s²/12)·σv²(1−ρ)."
        )
    return PlotNotes(caption, pd.concat(panels))


def _if_it_varies(column: str, tables: Tables) -> list[Keys]:
    return [{"sequence": tables.series[0]["sequence"]}] if _panels(tables, column) else []


SEARCH_CURVES = tuple(
    PlotKind(
        f"compare_{setting.word}s",
        partial(_if_it_varies, column),
        partial(_draw, column),
        (*EXPERIMENTS, "sequences"),
    )
    for column, setting in _SETTINGS.items()
)
