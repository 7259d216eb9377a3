"""The numbers of the paper's eleven theoretical panels."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mcfruc import model
from mcfruc.common import values
from mcfruc.common.arrays import Floats
from mcfruc.model.parameters import Value

_LAG = 5
_RATES = np.array([0.1, 0.2, 0.5, 1.0])
_ENERGIES = np.array([0.5, 1, 2, 4])
_DISTANCES = {"coding": np.array([1, 2, 3, 4, 5, 6]), "fruc": np.array([2, 4, 6, 8])}


@dataclass(frozen=True)
class TheorySettings:
    """As the options of `mcfruc theory` describe them."""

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
            values.number(getattr(self, name), f"--{name}")
        for name in ("motion_energy", "basic_noise"):
            values.number(getattr(self, name), f"--{name.replace('_', '-')}", zero=True)

    def given(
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
class Panel:
    name: str
    title: str
    table: pd.DataFrame
    across: str
    """The column on the horizontal axis; `k` for a map of lags."""
    curves: str = ""
    """The column that tells curves apart."""


def panels(settings: TheorySettings) -> list[Panel]:
    return [*_lag_panels(settings), *_curves(settings, "coding"), *_curves(settings, "fruc")]


def _lag_panels(settings: TheorySettings) -> list[Panel]:
    down, across = np.mgrid[-_LAG : _LAG + 1, -_LAG : _LAG + 1].reshape(2, -1)
    given = settings.given(settings.bpp, settings.motion_energy)
    full, separable, markov = (
        form(*given, 1, across, down, exact=settings.exact)
        for form in (
            model.coding_autocorrelation,
            model.separable_autocorrelation,
            model.markov_autocorrelation,
        )
    )
    variance = float(model.coding_variance(*given, 1, exact=settings.exact)) or np.nan

    def panel(name: str, title: str, value: Floats) -> Panel:
        table = {"k": across, "l": down, "value": value, "normalised": value / variance}
        return Panel(f"acf_{name}", title, pd.DataFrame(table), "k")

    return [
        panel("full", "Residual autocorrelation: full model", full),
        panel("separable", "Residual autocorrelation: separable model", separable),
        panel("separable_difference", "|separable − full|", np.abs(separable - full)),
        panel("markov", "Residual autocorrelation: Markov model", markov),
        panel("markov_difference", "|Markov − full|", np.abs(markov - full)),
    ]


def _curves(settings: TheorySettings, experiment: str) -> list[Panel]:
    def table(bpp: Value, distances: Floats, energy: Value) -> pd.DataFrame:
        rate, distance, motion = (grid.ravel() for grid in np.meshgrid(bpp, distances, energy))
        given = settings.given(rate, motion)
        if experiment == "coding":
            value = model.coding_variance(*given, distance, exact=settings.exact)
        else:
            value = model.fruc_mse(
                *given, distance, distance / 2, gamma=settings.gamma, exact=settings.exact
            )
        columns = {"bpp": rate, "distance": distance, "distance_s": distance / settings.fps}
        return pd.DataFrame({**columns, "motion_energy": motion, "value": value})

    distances, energy = _DISTANCES[experiment], settings.motion_energy
    name = {"coding": "Coding", "fruc": "FRUC"}[experiment]
    return [
        Panel(
            f"{experiment}_vs_rate",
            f"{name}: error against rate",
            table(np.arange(10, 101, 2) / 100, distances, energy),
            "bpp",
            "distance",
        ),
        Panel(
            f"{experiment}_vs_distance_by_rate",
            f"{name}: error against distance, by rate",
            table(_RATES, distances, energy),
            "distance_s",
            "bpp",
        ),
        Panel(
            f"{experiment}_vs_distance_by_motion",
            f"{name}: error against distance, by motion energy",
            table(settings.bpp, distances, np.unique(_ENERGIES * energy)),
            "distance_s",
            "motion_energy",
        ),
    ]
