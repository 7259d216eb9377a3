"""The paper's model, as published or in its exact form."""

from collections.abc import Mapping
from dataclasses import dataclass

from mcfruc import model
from mcfruc.common.arrays import Floats
from mcfruc.fit.models.protocol import Constants, FitContext, Form, Model, Parameter, Points
from mcfruc.model.parameters import Value


def model_inputs(
    context: FitContext, values: Mapping[str, Value], compression: Floats
) -> tuple[model.Signal, model.Noise, model.Displacement]:
    """Make the first three arguments of the paper's formulas from a fit's parameters."""
    error = context.displacement_variance
    noise = model.Noise.compressed(compression, values["basic_noise"])
    return (
        context.signal(values["innovation_variance"]),
        noise,
        model.Displacement(x=error, y=error),
    )


@dataclass(frozen=True)
class PaperModel(Model):
    exact: bool
    gamma: float | None = None
    """The value at which γ is held, or None to fit it."""

    @property
    def summary(self) -> str:
        if self.exact:
            return "corrects one step of the paper's FRUC derivation, and extends it beyond i = L."
        return "is as published, and derived for distances up to L."

    def parameters(self, context: FitContext) -> tuple[Parameter, ...]:
        variances = (
            Parameter("innovation_variance", 0.2, is_variance=True),
            Parameter("basic_noise", 0.1, is_variance=True),
        )
        gamma = Parameter("gamma", 2, 1, 200)
        return variances if context.is_coding else (*variances, gamma)

    def forms(self, context: FitContext) -> tuple[Form, ...]:
        return (Form() if self.gamma is None else Form({"gamma": self.gamma}),)

    def constants(self, context: FitContext) -> Constants:
        return context.image | {"displacement_variance": (context.displacement_variance, "fixed")}

    def equation(self, context: FitContext, values: Mapping[str, float]) -> list[str]:
        if self.exact:
            return []
        picture = "{detail} + {memory}·{innovation_variance} + {basic_noise} + M"
        lines = ["G = 4·{displacement_variance}·(" + picture + ")"]
        if context.is_coding:
            return [*lines, "error = G + 2·i·{innovation_variance} + 2·{basic_noise} + M"]
        total = "{gamma}·G + D·{innovation_variance} + 2·{basic_noise} + M"
        return [*lines, f"error = {total}" if context.repeats else f"error = ({total})/2"]

    def evaluate(self, context: FitContext, values: Mapping[str, Value], points: Points) -> Floats:
        inputs = model_inputs(context, values, points.compression)
        if context.is_coding:
            return model.coding_variance(*inputs, points.distance, exact=self.exact)
        theta = 1.0 if context.repeats else 1 - points.position / points.distance
        return model.fruc_mse(
            *inputs,
            points.distance,
            points.position,
            theta=theta,
            gamma=values["gamma"],
            exact=self.exact,
        )
