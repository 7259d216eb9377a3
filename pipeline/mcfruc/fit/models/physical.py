"""The physical model.

Its q₀, w₀ and h stand where the paper has σq², σw² and γ. They have names of their own, since they
are fitted to one search's errors, and so take in its rounding and the picture's border.
"""

from collections.abc import Mapping

import numpy as np

from mcfruc import model
from mcfruc.common.arrays import Floats
from mcfruc.fit.models.protocol import Constants, FitContext, Form, Model, Parameter, Points
from mcfruc.model.parameters import Value
from mcfruc.model.physical import MASKING_EXPONENT

_ENDLESS = 10**6
"""A memory L, in frames, that no distance reaches."""
_DECISIVE = 30
"""A weight so large that such points are in effect fitted first, and the others afterwards."""


class PhysicalModel(Model):
    summary = (
        "is our refinement, fitted to the errors. It lets innovations fade, motion error grow with "
        "distance, and compression mask the rest."
    )

    def parameters(self, context: FitContext) -> tuple[Parameter, ...]:
        if context.is_coding:
            specific = Parameter("fading", 0.1, 0, 5), Parameter("compression_gain", 1, 0, 10)
        else:
            gain = Parameter("displacement_gain", 3, 0.01, 10**7, is_logarithmic=True)
            specific = gain, Parameter("displacement_exponent", 1, -4, 12)
        return (
            Parameter("initial_growth", 0.2, is_variance=True, needs_high_quality=True),
            Parameter("noise_floor", 0.1, is_variance=True, needs_high_quality=True),
            *specific,
            Parameter("masking_exponent", MASKING_EXPONENT, 0.5, 10),
            Parameter("memory_applies", 0, 0, 1),
        )

    def forms(self, context: FitContext) -> tuple[Form, ...]:
        line = Form({"memory_applies": 0, "fading": 0})
        fading = Form({"memory_applies": 0}, least_distances=3, error_ratio=0.999)
        # Real video rarely shows the corner at L, so it must be plain to count.
        window = Form({"memory_applies": 1, "fading": 0}, least_distances=3, error_ratio=0.5)
        return (line, fading, window) if context.is_coding else (line, window)

    def constants(self, context: FitContext) -> Constants:
        if context.is_coding:
            return context.image
        return context.image | {"displacement_variance": (context.known_frame_variance, "fixed")}

    def equation(self, context: FitContext, values: Mapping[str, float]) -> list[str]:
        has_window = values["memory_applies"] > 0.5
        if context.is_coding:
            if values["fading"]:
                renewed = "(1 − exp(−{fading}·i))/{fading}"
            elif has_window:
                renewed = "min(i, {memory})"
            else:
                renewed = "i"
            lines = ["U = 2·{noise_floor} + 2·{initial_growth}·" + renewed]
            search = "" if context.uses_encoder_vectors else "/√(1 + M/(8·{detail}))"
            passed_on = "({compression_gain}·M" + search + ")"
        else:
            renewed = "(2·min(D/2, {memory}) − min(D, {memory})/2)" if has_window else "D/2"
            growth = "{displacement_gain}·(D/2)^({displacement_exponent})"
            lines = [
                "K = 1.5·{noise_floor} + {initial_growth}·" + renewed,
                "m = (" + growth + " − 1)·2·{displacement_variance}·{detail}",
                "S = {image_variance}/10",
                "U = K + S·ln(1 + max(m, 0)/S) + min(m, 0)",
            ]
            passed_on = "M"
        masking = "n = {masking_exponent} + M/(4·{detail})"
        return [*lines, masking, f"error = (U^(n) + {passed_on}^(n))^(1/n)"]

    def weights(self, context: FitContext, points: Points) -> Floats:
        if context.is_coding:
            return np.where(points.compression == 0, _DECISIVE, 1.0)
        if not np.any(points.is_known_frame):  # Without those errors, it cannot be fitted to FRUC.
            return np.zeros_like(points.distance)
        return np.where(points.is_known_frame, _DECISIVE, 1.0)

    def evaluate(self, context: FitContext, values: Mapping[str, Value], points: Points) -> Floats:
        memory = np.where(values["memory_applies"] > 0.5, context.memory, _ENDLESS)
        signal = context.signal(values["initial_growth"], memory)
        noise = values["noise_floor"]
        if context.is_coding:
            error = model.physical_coding_variance(
                signal, noise, points.distance, fading=values["fading"]
            )
        else:
            step = context.known_frame_variance
            error = model.physical_fruc_mse(
                signal,
                noise,
                model.Displacement(x=step, y=step),
                points.distance,
                points.position,
                gamma=np.where(points.is_known_frame, 1, values["displacement_gain"]),
                displacement_exponent=values["displacement_exponent"] * (1 - points.is_known_frame),
            )
        return model.compressed_error(
            error,
            points.compression,
            signal,
            searched=context.is_coding and not context.uses_encoder_vectors,
            masking_exponent=values["masking_exponent"],
            compression_gain=values.get("compression_gain", 1),
        )
