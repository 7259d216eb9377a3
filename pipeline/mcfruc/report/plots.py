"""The list of a results folder's figures, the calls that draw them, and the public `plot`."""

import io
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypedDict

from matplotlib.figure import Figure

from mcfruc.common import values
from mcfruc.common.errors import InputError, suggest
from mcfruc.common.files import check_keys
from mcfruc.report.alt_text import describe_figure
from mcfruc.report.axes import MODEL_LABELS, PlotKind
from mcfruc.report.comparison_plots import (
    ENCODER_CURVES,
    METHOD_CURVES,
    METRIC_CURVES,
    MODEL_FITS,
    STRUCTURE_CURVES,
)
from mcfruc.report.data import Tables, read_report_data
from mcfruc.report.dot_plots import DISTANCES_BY_SEQUENCE, ENCODERS_BY_SEQUENCE, METHODS_BY_SEQUENCE
from mcfruc.report.innovation_plot import INNOVATION
from mcfruc.report.overview import OVERVIEW
from mcfruc.report.panels import ALL_PANELS, SINGLE_PANELS, Choices
from mcfruc.report.search_plots import SEARCH_CURVES
from mcfruc.report.series_plots import AUTOCORRELATION, BUDGET, FRAMES
from mcfruc.report.style import encode_figure, styled
from mcfruc.results.cache import CachedCalls
from mcfruc.results.main_series import Keys
from mcfruc.results.schema import SERIES, series_stem, table_file
from mcfruc.results.tables import csv_text, fingerprint

PLOT_KINDS = (
    OVERVIEW,
    DISTANCES_BY_SEQUENCE,
    METHODS_BY_SEQUENCE,
    ENCODERS_BY_SEQUENCE,
    MODEL_FITS,
    ALL_PANELS,
    *SINGLE_PANELS,
    METHOD_CURVES,
    ENCODER_CURVES,
    STRUCTURE_CURVES,
    *METRIC_CURVES,
    *SEARCH_CURVES,
    INNOVATION,
    FRAMES,
    BUDGET,
    AUTOCORRELATION,
)

_SCALES = ("linear", "log")
_MOST_LISTED = 12
"""An error lists this many names of figures."""


class DrawnPlot(TypedDict):
    """A figure's files, and what the page says about it. The cache stores this dict as JSON."""

    files: dict[str, bytes]
    """The contents of each file, by its name in the results folder."""
    file: str
    """The name of the PNG file."""
    pdf: str
    csv: str
    """The name of the table that has the plotted numbers."""
    description: str
    """The text for a reader who cannot see the figure."""
    keys: Keys
    caption: str
    kind: str


@dataclass(frozen=True)
class Plot:
    """One figure that is yet to be drawn, with the tables that it needs."""

    kind_index: int
    """The index of its kind in PLOT_KINDS, whose functions cannot all be pickled."""
    keys: Keys
    tables: Tables

    @property
    def kind(self) -> PlotKind:
        return PLOT_KINDS[self.kind_index]

    @property
    def stem(self) -> str:
        """The files' name without its ending. That of one series' figure starts with the series."""
        subject = series_stem(self.keys)
        if not subject:
            return self.kind.name
        is_of_one_series = "method" in self.keys
        if is_of_one_series:
            return f"{subject}_{self.kind.name}"
        return f"{self.kind.name}_{subject}"

    def draw(self) -> DrawnPlot:
        with styled():
            figure = Figure()
            notes = self.kind.draw(figure, self.tables, self.keys)
            files = encode_figure(figure)
        if notes.table is not None:
            files["csv"] = csv_text(notes.table).encode()
        return {
            "files": {f"plots/{self.stem}.{ending}": data for ending, data in files.items()},
            "file": f"plots/{self.stem}.png",
            "pdf": f"plots/{self.stem}.pdf",
            "csv": table_file(self.kind.reads[0])
            if notes.table is None
            else f"plots/{self.stem}.csv",
            "description": describe_figure(figure),
            "keys": self.keys,
            "caption": notes.caption,
            "kind": self.kind.name,
        }


class ShownFigure(Figure):
    """A figure that shows itself in a notebook or a window, without pyplot having made it."""

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png")
        return png.getvalue()

    def show(self, warn: bool = True) -> None:
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda *given, **options: self)  # type: ignore[arg-type]
        pyplot.show()


def _plots(tables: Tables, spans_sequences: bool) -> Iterator[Plot]:
    """Yield every figure that can be drawn of the whole study, or of one sequence's tables."""
    for kind_index, kind in enumerate(PLOT_KINDS):
        if kind.spans_sequences == spans_sequences:
            for keys in kind.subjects(tables):
                yield Plot(kind_index, keys, tables.only(*kind.reads))


def _figure_calls(tables: Tables, spans_sequences: bool) -> CachedCalls:
    names = {
        name
        for kind in PLOT_KINDS
        if kind.spans_sequences == spans_sequences
        for name in kind.reads
    }
    fingerprints = {
        name: fingerprint(table) for name, table in tables.only(*names).tables.items() if len(table)
    }
    charts = _plots(tables, spans_sequences)
    calls = (chart.draw for chart in charts if chart.kind.is_saved(tables, chart.keys))
    return CachedCalls(("figures", spans_sequences, fingerprints, tables.breaks), calls)


def plot_calls(tables: Tables) -> list[CachedCalls]:
    """List the calls that draw the charts of the whole study, and those of each sequence."""
    by_sequence = (
        _figure_calls(part, spans_sequences=False) for part in tables.by_sequence.values()
    )
    return [_figure_calls(tables, spans_sequences=True), *by_sequence]


def _parse_choices(models: object, xscale: str | None, yscale: str | None) -> Choices:
    names = None
    if models is not None:
        parse_name = partial(values.choice, valid=MODEL_LABELS)
        names = values.several(models, "models", parse_name) if models else ()
    return Choices(
        names,
        values.choice(xscale or "linear", "xscale", _SCALES),
        values.choice(yscale or "linear", "yscale", _SCALES),
    )


def plot(
    results: str | os.PathLike[str],
    view: str = "overview",
    *,
    models: str | Iterable[str] | None = None,
    xscale: str | None = None,
    yscale: str | None = None,
    **series: str,
) -> Figure:
    """Draw one figure, for you to restyle and save. It need not be one that a run saves.

    Args:
        results: The results folder of a run, or its RunResult.
        view: A kind of figure, such as `panels` or `vs_rate`, or the name of a file in plots/
            without its ending.
        models: Which of `paper`, `best_fit` and `physical` to draw in `panels`, `vs_rate` or
            `vs_distance`. The default is the paper's formula, and [] is none.
        xscale: The horizontal scale of those three kinds: "linear" (the default) or "log".
        yscale: Their vertical scale.
        **series: Values of `sequence`, `experiment`, `structure`, `estimator`, `method` or
            `encoder` that choose among the figures of a kind. The main series comes first.

    Returns:
        The Matplotlib figure. A notebook shows it, and in a script its `show()` opens a window.

    Raises:
        InputError: A keyword is unknown or does not apply, no figure matches, a table is missing
            or damaged, or the measured tables have changed since they were fitted.

    Example:
        >>> import mcfruc
        >>> run = mcfruc.run_experiment("clip.y4m", "out", only="fruc", factors=[2, 4], bpp=0.2)
        >>> figure = mcfruc.plot(run, "vs_distance", models=["paper", "physical"])
        >>> figure.get_suptitle()
        'clip: error of half-pel interpolation'
        >>> figure.savefig("distance.svg")
    """
    wanted = check_keys(series, SERIES, "plot")
    choices = _parse_choices(models, xscale, yscale)
    tables = read_report_data(Path(results)).tables
    charts = list(_plots(tables, spans_sequences=True))
    for part in tables.by_sequence.values():
        charts += _plots(part, spans_sequences=False)
    named = [chart for chart in charts if view in (chart.kind.name, chart.stem)]
    if not named:
        kinds = dict.fromkeys(chart.kind.name for chart in charts)
        raise InputError(f"{Path(results)} has no figure '{view}'. {suggest(str(view), kinds)}")
    chart = next((match for match in named if wanted.items() <= match.keys.items()), None)
    if chart is None:
        stems = ", ".join(match.stem for match in named[:_MOST_LISTED])
        if len(named) > _MOST_LISTED:
            stems += ", …"
        raise InputError(f"{Path(results)} has no '{view}' figure for {wanted}. It has: {stems}.")
    draw = chart.kind.draw
    if chart.kind.has_choices:
        draw = partial(draw, choices=choices)
    elif (models, xscale, yscale) != (None, None, None):
        raise InputError("Only panels, vs_rate and vs_distance take models, xscale and yscale.")
    with styled():
        figure = ShownFigure(dpi=150)
        draw(figure, chart.tables, chart.keys)
        figure.draw_without_rendering()  # Ticks take their style when they are first drawn.
    return figure
