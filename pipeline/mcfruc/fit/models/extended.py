"""The extended model, an empirical one: a power of the distance, and compression that masks it."""

from collections.abc import Mapping

from mcfruc import model
from mcfruc.common.arrays import Floats
from mcfruc.fit.models.protocol import (
    FitContext,
    Form,
    Model,
    Parameter,
    Points,
    effective_distance,
)
from mcfruc.model.parameters import Value


class ExtendedModel(Model):
    summary = "is an empirical curve, with a power of the distance."

    def parameters(self, context: FitContext) -> tuple[Parameter, ...]:
        return (
            Parameter("motion_error", 0.4, is_variance=True),
            Parameter("distance_exponent", 1, 0, 4),
            Parameter("noise_floor", 0.2, is_variance=True),
            Parameter("compression_gain", 0.9, 0, 10),
            Parameter("masking_exponent", 1.1, 0.5, 3),
        )

    def forms(self, context: FitContext) -> tuple[Form, ...]:
        # With both the floor and the exponent free, the curve passes through any three distances
        # and predicts a fourth badly. So it is a power law or a line, unless more is called for.
        return (
            Form({"noise_floor": 0}),
            Form({"distance_exponent": 1}, least_distances=3),
            Form(least_distances=4, error_ratio=0.5),
        )

    def equation(self, context: FitContext, values: Mapping[str, float]) -> list[str]:
        distance = context.kind.distance_symbol
        return [
            "U = {noise_floor} + {motion_error}·" + distance + "^({distance_exponent})",
            "n = {masking_exponent}",
            "error = (U^(n) + ({compression_gain}·M)^(n))^(1/n)",
        ]

    def evaluate(self, context: FitContext, values: Mapping[str, Value], points: Points) -> Floats:
        return model.extended_error(
            effective_distance(context, points), points.compression, **values
        )
