"""The paper's eleven theoretical panels: their values and their figures."""

from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mcfruc import model
from mcfruc.common import values
from mcfruc.common.arrays import Floats
from mcfruc.common.errors import Progress
from mcfruc.common.files import json_bytes, make_folder, write_bytes
from mcfruc.common.spelling import option_name
from mcfruc.model.parameters import Value
from mcfruc.report.style import curve_style, draw_lag_map, drawing, signed_colours
from mcfruc.results.schema import EXPERIMENTS
from mcfruc.results.tables import csv_text

_LAG = 5
"""The autocorrelation is drawn up to this lag, in pixels, as the measured one is."""
_RATES = np.array([0.1, 0.2, 0.5, 1.0])
"""A panel with several rates has a curve for each of these, in bits per pixel."""
_ENERGIES = np.array([0.5, 1, 2, 4])
"""A panel with several motions has a curve for each of these multiples of the motion energy."""
_DISTANCES = {"coding": np.array([1, 2, 3, 4, 5, 6]), "fruc": np.array([2, 4, 6, 8])}

_LABELS = {
    "bpp": "Rate (bits per pixel)",
    "distance_s": "Temporal distance (s)",
    "distance": "Distance (frames)",
    "motion_energy": "Motion energy\n(code values²/s)",
}


@dataclass(frozen=True)
class TheorySettings:
    """The model's parameters for the panels, as the options of `mcfruc theory` give them."""

    image_variance: float
    image_rho: float
    memory: int
    basic_noise: float
    alpha: float
    beta: float
    step: float
    gamma: float
    motion_energy: float
    fps: float
    bpp: float
    exact: bool

    def __post_init__(self) -> None:
        for name in ("fps", "bpp"):
            values.number(getattr(self, name), option_name(name))
        for name in ("motion_energy", "basic_noise"):
            values.number(getattr(self, name), option_name(name), zero=True)

    def model_inputs(
        self, bpp: Value, motion_energy: Value
    ) -> tuple[model.Signal, model.Noise, model.Displacement]:
        signal = model.Signal(
            innovation_variance=model.innovation_variance(motion_energy, self.fps),
            image_variance=self.image_variance,
            image_rho=self.image_rho,
            memory=self.memory,
        )
        compression = model.empirical_compression_noise(bpp, self.alpha, self.beta)
        noise = model.Noise.compressed(compression, self.basic_noise)
        return signal, noise, model.Displacement.from_step(self.step)


@dataclass(frozen=True)
class TheoryPanel:
    """One theoretical panel, with its plotted values."""

    name: str
    title: str
    table: pd.DataFrame
    across: str
    """The column on the horizontal axis; `k` for a map of lags."""
    curves: str = ""
    """The column that tells curves apart."""


def compute_panels(settings: TheorySettings) -> list[TheoryPanel]:
    return [
        *_lag_panels(settings),
        *_curve_panels(settings, "coding"),
        *_curve_panels(settings, "fruc"),
    ]


def _lag_panels(settings: TheorySettings) -> list[TheoryPanel]:
    down, across = np.mgrid[-_LAG : _LAG + 1, -_LAG : _LAG + 1].reshape(2, -1)
    inputs = settings.model_inputs(settings.bpp, settings.motion_energy)
    full, separable, markov = (
        form(*inputs, 1, across, down, exact=settings.exact)
        for form in (
            model.coding_autocorrelation,
            model.separable_autocorrelation,
            model.markov_autocorrelation,
        )
    )
    variance = float(model.coding_variance(*inputs, 1, exact=settings.exact)) or np.nan

    def panel(name: str, title: str, value: Floats) -> TheoryPanel:
        table = {"k": across, "l": down, "value": value, "normalised": value / variance}
        return TheoryPanel(f"acf_{name}", title, pd.DataFrame(table), "k")

    return [
        panel("full", "Residual autocorrelation: full model", full),
        panel("separable", "Residual autocorrelation: separable model", separable),
        panel("separable_difference", "|separable − full|", np.abs(separable - full)),
        panel("markov", "Residual autocorrelation: Markov model", markov),
        panel("markov_difference", "|Markov − full|", np.abs(markov - full)),
    ]


def _curve_panels(settings: TheorySettings, experiment: str) -> list[TheoryPanel]:
    def table(bpp: Value, distances: Floats, energy: Value) -> pd.DataFrame:
        rate, distance, motion = (grid.ravel() for grid in np.meshgrid(bpp, distances, energy))
        inputs = settings.model_inputs(rate, motion)
        if experiment == "coding":
            value = model.coding_variance(*inputs, distance, exact=settings.exact)
        else:
            value = model.fruc_mse(
                *inputs, distance, distance / 2, gamma=settings.gamma, exact=settings.exact
            )
        columns = {"bpp": rate, "distance": distance, "distance_s": distance / settings.fps}
        return pd.DataFrame({**columns, "motion_energy": motion, "value": value})

    distances = _DISTANCES[experiment]
    energy = settings.motion_energy
    name = {"coding": "Coding", "fruc": "FRUC"}[experiment]
    return [
        TheoryPanel(
            f"{experiment}_vs_rate",
            f"{name}: error against rate",
            table(np.arange(10, 101, 2) / 100, distances, energy),
            "bpp",
            "distance",
        ),
        TheoryPanel(
            f"{experiment}_vs_distance_by_rate",
            f"{name}: error against distance, by rate",
            table(_RATES, distances, energy),
            "distance_s",
            "bpp",
        ),
        TheoryPanel(
            f"{experiment}_vs_distance_by_motion",
            f"{name}: error against distance, by motion energy",
            table(settings.bpp, distances, np.unique(_ENERGIES * energy)),
            "distance_s",
            "motion_energy",
        ),
    ]


def write_theory(folder: Path, settings: TheorySettings, progress: Progress) -> None:
    """Write NAME.csv, NAME.png and NAME.pdf for each panel, and the settings as JSON."""
    computed = compute_panels(settings)
    make_folder(folder)
    write_bytes(folder / "parameters.json", json_bytes(asdict(settings)))
    for number, panel in enumerate(computed, 1):
        write_bytes(folder / f"{panel.name}.csv", csv_text(panel.table).encode())
        with drawing(folder / panel.name, 5.6, 4) as figure:
            axes = figure.subplots()
            axes.set_title(panel.title)
            (_draw_curves if panel.curves else _draw_map)(axes, panel)
        progress("Drawing", number / len(computed))


def _draw_curves(axes: Axes, panel: TheoryPanel) -> None:
    for index, (level, rows) in enumerate(panel.table.groupby(panel.curves)):
        marks = max(1, len(rows) // 6)
        axes.plot(
            rows[panel.across],
            rows["value"],
            label=f"{level:g}",
            markevery=marks,
            **curve_style(index),
        )
    axes.set(
        xlabel=_LABELS[panel.across], ylabel=EXPERIMENTS[panel.name.partition("_")[0]].axis_label
    )
    axes.set_ylim(bottom=0)
    axes.legend(title=_LABELS[panel.curves], loc="upper left", bbox_to_anchor=(1, 1))


def _draw_map(axes: Axes, panel: TheoryPanel) -> None:
    # The Markov model is shown normalised, as in the paper.
    column = "normalised" if panel.name == "acf_markov" else "value"
    unit = "Share of the variance" if column == "normalised" else "Code values²"
    colours = signed_colours(panel.table[column].abs().max())
    colours = {"cmap": "viridis"} if panel.name.endswith("difference") else colours
    mesh = draw_lag_map(axes, panel.table, column, **colours)
    axes.figure.colorbar(mesh, label=unit, format="%g")
