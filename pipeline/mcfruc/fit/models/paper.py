"""The paper's model, as published."""

from collections.abc import Mapping
from dataclasses import dataclass

from mcfruc import model
from mcfruc.common.arrays import Floats
from mcfruc.fit.models.protocol import Constants, FitContext, Model, Parameter, Points
from mcfruc.model.parameters import Value


def _displacement_variance(context: FitContext) -> float:
    """Return σΔ². In FRUC it is that of the search that sees the frame, which γ multiplies."""
    return context.displacement_variance if context.is_coding else context.known_frame_variance


def model_inputs(
    context: FitContext, values: Mapping[str, Value], compression: Floats
) -> tuple[model.Signal, model.Noise, model.Displacement]:
    """Make the first three arguments of the paper's formulas from a fit's parameters."""
    error = _displacement_variance(context)
    noise = model.Noise.compressed(compression, values["basic_noise"])
    return (
        context.signal(values["innovation_variance"]),
        noise,
        model.Displacement(x=error, y=error),
    )


@dataclass(frozen=True)
class PaperModel(Model):
    is_fitted: bool = False
    """Whether its coefficients are fitted to the errors, in place of the sequence's parameters."""

    @property
    def summary(self) -> str:
        if self.is_fitted:
            return "is the same formula with whatever coefficients fit the errors best."
        return "is the published formula with the sequence's own parameters, fitted to no error."

    def parameters(self, context: FitContext) -> tuple[Parameter, ...]:
        variances = (
            Parameter("innovation_variance", 0.2, is_variance=True),
            Parameter("basic_noise", 0.1, is_variance=True),
        )
        gamma = Parameter("gamma", 2, 1)
        return variances if context.is_coding else (*variances, gamma)

    def constants(self, context: FitContext) -> Constants:
        return context.image | {"displacement_variance": (_displacement_variance(context), "fixed")}

    def equation(self, context: FitContext, values: Mapping[str, float]) -> list[str]:
        picture = "{detail} + {memory}·{innovation_variance} + {basic_noise} + M"
        lines = ["G = 4·{displacement_variance}·(" + picture + ")"]
        if context.is_coding:
            return [*lines, "error = G + 2·i·{innovation_variance} + 2·{basic_noise} + M"]
        total = "{gamma}·G + D·{innovation_variance} + 2·{basic_noise} + M"
        return [*lines, f"error = {total}" if context.repeats else f"error = ({total})/2"]

    def evaluate(self, context: FitContext, values: Mapping[str, Value], points: Points) -> Floats:
        inputs = model_inputs(context, values, points.compression)
        if context.is_coding:
            return model.coding_variance(*inputs, points.distance)
        theta = 1.0 if context.repeats else 1 - points.position / points.distance
        return model.fruc_mse(
            *inputs, points.distance, points.position, theta=theta, gamma=values["gamma"]
        )
