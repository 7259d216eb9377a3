"""The three models that are fitted, behind one interface. The formulas are `mcfruc.model`'s."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from mcfruc import model
from mcfruc.arrays import Floats
from mcfruc.model.parameters import Value


@dataclass(frozen=True)
class Setting:
    """What is measured or fixed for a series, not fitted."""

    experiment: str
    image_variance: float
    image_rho: float
    """NaN if the frames are flat."""
    memory: int
    displacement_variance: float
    repeats: bool = False
    """Whether the method holds the earlier key frame, so that θ is 1."""


class Points(NamedTuple):
    distance: Floats
    position: Floats
    """j; not used for coding."""
    compression: Floats


@dataclass(frozen=True)
class Parameter:
    name: str
    start: float
    low: float = 0
    high: float = np.inf
    is_variance: bool = False
    """If so, `start` is a share of the smallest measured value."""


@dataclass(frozen=True)
class Form:
    """A model with some parameters held. A later form replaces an earlier one if it earns that."""

    held: Mapping[str, float] = field(default_factory=dict)
    least_distances: int = 1
    error_ratio: float = 1
    """Its RMS error must be below this share of the best so far."""


class Model(Protocol):
    @property
    def forms(self) -> tuple[Form, ...]: ...

    def parameters(self, setting: Setting) -> tuple[Parameter, ...]: ...

    def constants(self, setting: Setting) -> dict[str, tuple[float, str]]:
        """The value and status of each parameter that is not fitted."""

    def evaluate(self, setting: Setting, values: Mapping[str, Value], points: Points) -> Floats:
        """Broadcasts over `values` and `points`."""


def effective_distance(setting: Setting, points: Points) -> Floats:
    """For FRUC, D at the centre frame and less beside it, as the paper's σq² term has it."""
    if setting.experiment == "coding":
        return points.distance
    return 4 * points.position * (points.distance - points.position) / points.distance


def model_inputs(
    setting: Setting, values: Mapping[str, Value], compression: Floats
) -> tuple[model.Signal, model.Noise, model.Displacement]:
    signal = model.Signal(
        innovation_variance=values["innovation_variance"],
        image_variance=setting.image_variance,
        image_rho=float(np.nan_to_num(setting.image_rho)),
        memory=setting.memory,
    )
    error = setting.displacement_variance
    noise = model.Noise.compressed(compression, values["basic_noise"])
    return signal, noise, model.Displacement(x=error, y=error)


@dataclass(frozen=True)
class PaperModel:
    exact: bool
    forms: tuple[Form, ...] = (Form(),)

    def parameters(self, setting: Setting) -> tuple[Parameter, ...]:
        variances = (
            Parameter("innovation_variance", 0.2, is_variance=True),
            Parameter("basic_noise", 0.1, is_variance=True),
        )
        gamma = Parameter("gamma", 2, 1, 200)
        return (*variances, gamma) if setting.experiment == "fruc" else variances

    def constants(self, setting: Setting) -> dict[str, tuple[float, str]]:
        return {
            "image_variance": (setting.image_variance, "measured"),
            "image_rho": (setting.image_rho, "measured"),
            "memory": (setting.memory, "fixed"),
            "displacement_variance": (setting.displacement_variance, "fixed"),
        }

    def evaluate(self, setting: Setting, values: Mapping[str, Value], points: Points) -> Floats:
        given = model_inputs(setting, values, points.compression)
        if setting.experiment == "coding":
            return model.coding_variance(*given, points.distance, exact=self.exact)
        theta = 1.0 if setting.repeats else 1 - points.position / points.distance
        place = points.distance, points.position
        return model.fruc_mse(*given, *place, theta=theta, gamma=values["gamma"], exact=self.exact)


@dataclass(frozen=True)
class ExtendedModel:
    # With both the floor and the exponent free, the curve passes through any three distances and
    # predicts a fourth badly. So it is a power law or the paper's line, unless more is called for.
    forms: tuple[Form, ...] = (
        Form({"noise_floor": 0}),
        Form({"distance_exponent": 1}, least_distances=3),
        Form(least_distances=4, error_ratio=0.5),
    )

    def parameters(self, setting: Setting) -> tuple[Parameter, ...]:
        return (
            Parameter("motion_error", 0.4, is_variance=True),
            Parameter("distance_exponent", 1, 0, 4),
            Parameter("noise_floor", 0.2, is_variance=True),
            Parameter("compression_gain", 0.9, 0, 10),
            Parameter("masking_exponent", 1.1, 0.5, 3),
        )

    def constants(self, setting: Setting) -> dict[str, tuple[float, str]]:
        return {}

    def evaluate(self, setting: Setting, values: Mapping[str, Value], points: Points) -> Floats:
        return model.extended_error(
            effective_distance(setting, points), points.compression, **values
        )


MODELS: dict[str, Model] = {
    "paper": PaperModel(exact=False),
    "exact": PaperModel(exact=True),
    "extended": ExtendedModel(),
}
