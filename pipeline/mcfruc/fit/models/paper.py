"""The paper's model, as published or in its exact form."""

from collections.abc import Mapping
from dataclasses import dataclass

from mcfruc import model
from mcfruc.common.arrays import Floats
from mcfruc.fit.models.protocol import Constants, Form, Model, Parameter, Points, Setting
from mcfruc.model.parameters import Value


def model_inputs(
    setting: Setting, values: Mapping[str, Value], compression: Floats
) -> tuple[model.Signal, model.Noise, model.Displacement]:
    error = setting.displacement_variance
    noise = model.Noise.compressed(compression, values["basic_noise"])
    return (
        setting.signal(values["innovation_variance"]),
        noise,
        model.Displacement(x=error, y=error),
    )


@dataclass(frozen=True)
class PaperModel(Model):
    exact: bool
    gamma: float | None = None
    """Held at this value if it is given."""

    @property
    def summary(self) -> str:
        if self.exact:
            return "corrects one step of the paper's FRUC derivation, and extends it beyond i = L."
        return "is as published, and derived for distances up to L."

    def parameters(self, setting: Setting) -> tuple[Parameter, ...]:
        variances = (
            Parameter("innovation_variance", 0.2, is_variance=True),
            Parameter("basic_noise", 0.1, is_variance=True),
        )
        gamma = Parameter("gamma", 2, 1, 200)
        return variances if setting.is_coding else (*variances, gamma)

    def forms(self, setting: Setting) -> tuple[Form, ...]:
        return (Form() if self.gamma is None else Form({"gamma": self.gamma}),)

    def constants(self, setting: Setting) -> Constants:
        return setting.image | {"displacement_variance": (setting.displacement_variance, "fixed")}

    def equation(self, setting: Setting, values: Mapping[str, float]) -> list[str]:
        if self.exact:
            return []
        picture = "{detail} + {memory}·{innovation_variance} + {basic_noise} + M"
        lines = ["G = 4·{displacement_variance}·(" + picture + ")"]
        if setting.is_coding:
            return [*lines, "error = G + 2·i·{innovation_variance} + 2·{basic_noise} + M"]
        total = "{gamma}·G + D·{innovation_variance} + 2·{basic_noise} + M"
        return [*lines, f"error = {total}" if setting.repeats else f"error = ({total})/2"]

    def evaluate(self, setting: Setting, values: Mapping[str, Value], points: Points) -> Floats:
        given = model_inputs(setting, values, points.compression)
        if setting.is_coding:
            return model.coding_variance(*given, points.distance, exact=self.exact)
        theta = 1.0 if setting.repeats else 1 - points.position / points.distance
        place = points.distance, points.position
        return model.fruc_mse(*given, *place, theta=theta, gamma=values["gamma"], exact=self.exact)
