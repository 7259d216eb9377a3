"""What a model is given, and what it must offer."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from mcfruc import model
from mcfruc.common.arrays import Floats
from mcfruc.model.parameters import Value
from mcfruc.results.schema import EXPERIMENTS, ExperimentKind

Constants = dict[str, tuple[float, str]]
"""The value and status of each parameter that is not fitted."""


@dataclass(frozen=True)
class FitContext:
    """What is measured or fixed for a series, not fitted."""

    experiment: str
    image_variance: float
    image_rho: float
    """NaN if the frames are flat."""
    memory: int
    displacement_variance: float
    """Of the series' own search."""
    known_frame_variance: float
    """σΔ² of the known-frame search, which γ multiplies."""
    repeats: bool = False
    """Whether the method holds the earlier key frame, so that θ is 1."""
    is_encoders_own: bool = False
    """Whether the vectors were chosen by an encoder, which weighs their cost too."""

    @property
    def is_coding(self) -> bool:
        return self.experiment == "coding"

    @property
    def kind(self) -> ExperimentKind:
        return EXPERIMENTS[self.experiment]

    def signal(self, innovation_variance: Value = 0, memory: Value | None = None) -> model.Signal:
        return model.Signal(
            innovation_variance=innovation_variance,
            image_variance=self.image_variance,
            image_rho=float(np.nan_to_num(self.image_rho)),
            memory=self.memory if memory is None else memory,
        )

    @property
    def image(self) -> Constants:
        return {
            "image_variance": (self.image_variance, "measured"),
            "image_rho": (self.image_rho, "measured"),
            "memory": (self.memory, "fixed"),
        }


class Points(NamedTuple):
    distance: Floats
    position: Floats
    """j; not used for coding."""
    compression: Floats
    is_known_frame: Value = 0
    """1 where the value is FRUC's known-frame error, not the interpolator's."""


@dataclass(frozen=True)
class Parameter:
    name: str
    start: float
    low: float = 0
    high: float = np.inf
    is_variance: bool = False
    """If so, `start` is a share of the smallest measured value."""
    is_logarithmic: bool = False
    """For one that spans decades: it is solved for, and given its interval, as a logarithm."""
    needs_high_quality: bool = False
    """Whether it is hidden if compression makes up most of the error at every rate."""


@dataclass(frozen=True)
class Form:
    """A model with some parameters held. A later form replaces an earlier one if it earns that."""

    held: Mapping[str, float] = field(default_factory=dict)
    least_distances: int = 1
    error_ratio: float = 1
    """Its RMS error must be below this share of the best so far."""


class Model(Protocol):
    """A model that names this class as its base gets the defaults below."""

    @property
    def summary(self) -> str:
        """One sentence for the report."""

    def parameters(self, context: FitContext) -> tuple[Parameter, ...]: ...

    def evaluate(self, context: FitContext, values: Mapping[str, Value], points: Points) -> Floats:
        """Broadcasts over `values` and `points`."""

    def forms(self, context: FitContext) -> tuple[Form, ...]:
        return (Form(),)

    def constants(self, context: FitContext) -> Constants:
        return {}

    def equation(self, context: FitContext, values: Mapping[str, float]) -> list[str]:
        """For the report: lines that give `error`, with parameters in braces, or none.

        M is the references' MSE, and FRUC's frame is the centre one. `detail` is σv²(1−ρ).
        """
        return []

    def weights(self, context: FitContext, points: Points) -> Floats:
        """Of each point's error in the fit. All are 0 if the model cannot be fitted to these."""
        return np.ones_like(points.distance) - points.is_known_frame


def effective_distance(context: FitContext, points: Points) -> Floats:
    """For FRUC, D at the centre frame and less beside it, as the paper's σq² term has it."""
    if context.is_coding:
        return points.distance
    return 4 * points.position * (points.distance - points.position) / points.distance
