"""The interface of a fitted model, and the types that it is given."""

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
    """The quantities of a series that are measured or fixed, not fitted."""

    experiment: str
    image_variance: float
    image_rho: float
    """The correlation ρ of neighbouring pixels, or NaN if the frames are flat."""
    memory: int
    displacement_variance: float
    """The variance σΔ² of the series' search, in pixels²."""
    known_frame_variance: float
    """The variance σΔ² of the known-frame search, which γ multiplies."""
    repeats: bool = False
    """Whether the method holds the earlier key frame, so that θ is 1."""
    uses_encoder_vectors: bool = False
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
        """The picture's statistics and L, as constants of a model."""
        return {
            "image_variance": (self.image_variance, "measured"),
            "image_rho": (self.image_rho, "measured"),
            "memory": (self.memory, "fixed"),
        }


class Points(NamedTuple):
    """The points at which a model is evaluated, as an array for each coordinate."""

    distance: Floats
    position: Floats
    """The position j of the interpolated frame. Coding does not use it."""
    compression: Floats
    """The MSE of the references."""
    is_known_frame: Value = 0
    """A flag that is 1 where the value is FRUC's known-frame error, not the interpolator's."""


@dataclass(frozen=True)
class Parameter:
    """A fitted parameter, with its starting value and bounds."""

    name: str
    start: float
    low: float = 0
    high: float = np.inf
    is_variance: bool = False
    """Whether it is a variance, whose `start` is a share of the smallest measured value."""
    is_logarithmic: bool = False
    """Whether it spans decades, and so is solved for, and given its interval, as a logarithm."""
    needs_high_quality: bool = False
    """Whether it is hidden if compression makes up most of the error at every rate."""


@dataclass(frozen=True)
class Form:
    """A variant of a model, with some parameters held.

    A later form replaces an earlier one if the series has `least_distances`, and the form meets its
    `error_ratio`.
    """

    held: Mapping[str, float] = field(default_factory=dict)
    least_distances: int = 1
    error_ratio: float = 1
    """The share of the best RMS error so far that this form's must be below."""


class Model(Protocol):
    """A formula for the error, with parameters to fit. A subclass gets the defaults below."""

    @property
    def summary(self) -> str:
        """The report's sentence about the model, which follows its name."""

    def parameters(self, context: FitContext) -> tuple[Parameter, ...]: ...

    def evaluate(self, context: FitContext, values: Mapping[str, Value], points: Points) -> Floats:
        """Return the modelled error, broadcast over `values` and `points`."""

    def forms(self, context: FitContext) -> tuple[Form, ...]:
        return (Form(),)

    def constants(self, context: FitContext) -> Constants:
        return {}

    def equation(self, context: FitContext, values: Mapping[str, float]) -> list[str]:
        """Return the report's lines that give `error`, with parameters in braces, or no lines.

        M is the references' MSE, and FRUC's frame is the centre one. `detail` is σv²(1−ρ).
        """
        return []

    def weights(self, context: FitContext, points: Points) -> Floats:
        """Return each point's weight in the fit. All are 0 if the model cannot fit these points."""
        return np.ones_like(points.distance) - points.is_known_frame


def effective_distance(context: FitContext, points: Points) -> Floats:
    """Return the distance that the paper's σq² term grows with.

    That is i for coding. For FRUC it is D at the centre frame, and less beside it.
    """
    if context.is_coding:
        return points.distance
    return 4 * points.position * (points.distance - points.position) / points.distance
