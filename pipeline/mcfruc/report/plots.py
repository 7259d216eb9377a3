"""The figures of a results folder: which there are, as files, and as a figure to restyle."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from mcfruc.common.errors import InputError, suggest
from mcfruc.common.files import checked_keys
from mcfruc.report.axes import PlotKind
from mcfruc.report.comparison_plots import (
    DISTANCES_BY_SEQUENCE,
    ENCODER_CURVES,
    ENCODERS_BY_SEQUENCE,
    METHOD_CURVES,
    METHODS_BY_SEQUENCE,
    MODEL_FITS,
    OVERVIEW,
)
from mcfruc.report.data import Keys, Tables, read_report_data
from mcfruc.report.series_plots import (
    AGAINST_DISTANCE,
    AGAINST_RATE,
    AUTOCORRELATION,
    BUDGET,
    FRAMES,
)
from mcfruc.report.style import encode_figure, styled
from mcfruc.results.cache import Job
from mcfruc.results.schema import SERIES, series_stem
from mcfruc.results.tables import csv_text, fingerprint

PLOT_KINDS = (
    OVERVIEW,
    DISTANCES_BY_SEQUENCE,
    METHODS_BY_SEQUENCE,
    ENCODERS_BY_SEQUENCE,
    MODEL_FITS,
    METHOD_CURVES,
    ENCODER_CURVES,
    FRAMES,
    AGAINST_RATE,
    AGAINST_DISTANCE,
    BUDGET,
    AUTOCORRELATION,
)


@dataclass(frozen=True)
class Plot:
    place: int
    """In VIEWS, whose functions cannot all be pickled."""
    keys: Keys
    tables: Tables

    @property
    def view(self) -> PlotKind:
        return PLOT_KINDS[self.place]

    @property
    def stem(self) -> str:
        parts = [self.view.name, series_stem(self.keys)]
        return "_".join(filter(None, parts[::-1] if "method" in self.keys else parts))

    def draw(self) -> dict[str, Any]:
        """Draw the chart. Return its `files` by their names, and what the page says about it."""
        with styled():
            drawn = self.view.draw(figure := Figure(), self.tables, self.keys)
            files = encode_figure(figure)
        if drawn.table is not None:
            files["csv"] = csv_text(drawn.table).encode()
        return {
            "files": {f"plots/{self.stem}.{ending}": data for ending, data in files.items()},
            "file": f"plots/{self.stem}.png",
            "keys": self.keys,
            "caption": drawn.caption,
            "rank": self.view.rank,
        }


def _plots(tables: Tables, is_of_study: bool) -> Iterator[Plot]:
    for place, view in enumerate(PLOT_KINDS):
        for keys in view.subjects(tables) if view.is_of_study == is_of_study else ():
            yield Plot(place, keys, tables.only(*view.reads))


def _job(tables: Tables, is_of_study: bool) -> Job:
    names = {name for view in PLOT_KINDS if view.is_of_study == is_of_study for name in view.reads}
    read = {name: fingerprint(own) for name, own in tables.only(*names).tables.items() if len(own)}
    calls = (chart.draw for chart in _plots(tables, is_of_study))
    return Job(("figures", is_of_study, read, tables.cuts), calls)


def plot_jobs(tables: Tables) -> list[Job]:
    """List one job for the charts of the whole study, and one for each sequence's."""
    by_sequence = (_job(part, is_of_study=False) for part in tables.by_sequence.values())
    return [_job(tables, is_of_study=True), *by_sequence]


def plot(results: str | os.PathLike[str], view: str = "overview", **series: str) -> Figure:
    """One figure of the report, as a Matplotlib figure to restyle and save. Nothing is written.

    `results` is a folder or a RunResult. `view` is a kind of figure, such as `vs_rate`, or the
    name of a file in plots/ without its ending. Keywords such as `sequence="ice"` or
    `method="curved"` choose among the figures of a kind; of several, the first is taken.
    """
    wanted = checked_keys(series, SERIES, "plot")
    tables = read_report_data(Path(results)).tables
    charts = list(_plots(tables, is_of_study=True))
    charts += (one for own in tables.by_sequence.values() for one in _plots(own, False))
    named = [chart for chart in charts if view in (chart.view.name, chart.stem)]
    if not named:
        choices = dict.fromkeys(chart.view.name for chart in charts)
        raise InputError(f"{Path(results)} has no figure '{view}'. {suggest(str(view), choices)}")
    chart = next((one for one in named if wanted.items() <= one.keys.items()), None)
    if chart is None:
        stems = ", ".join(one.stem for one in named[:12]) + ", …" * (len(named) > 12)
        raise InputError(f"{Path(results)} has no '{view}' figure for {wanted}. It has: {stems}.")
    with styled():
        chart.view.draw(figure := Figure(dpi=150), chart.tables, chart.keys)
        figure.draw_without_rendering()  # Ticks take their style when they are first drawn.
    return figure
