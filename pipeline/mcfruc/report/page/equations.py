"""A model's equation, in symbols and with its fitted numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcfruc.fit.models import MODELS
from mcfruc.fit.models.protocol import Setting
from mcfruc.model.physical import detail
from mcfruc.report.page.rendering import SYMBOLS, format_number


@dataclass(frozen=True)
class Equation:
    model: str
    symbolic: list[str]
    fitted: list[str]
    """A parameter that the data do not determine keeps its symbol."""
    stuck: list[str]
    """The symbols of parameters that are at a bound."""


def make_equation(model: str, setting: Setting, fits: Sequence[Any]) -> Equation:
    """`fits` are the model's rows of fits.csv."""
    values = {parameter.name: np.nan for parameter in MODELS[model].parameters(setting)}
    values |= {name: value for name, (value, _) in MODELS[model].constants(setting).items()}
    values |= {row.parameter: row.value for row in fits}
    values["detail"] = float(detail(setting.signal()))
    symbols = {name: name for name in values} | SYMBOLS | {"detail": "σv²(1−ρ)"}
    known = {
        name: format_number(v).replace("-", "−") for name, v in values.items() if np.isfinite(v)
    }
    lines = MODELS[model].equation(setting, values)
    return Equation(
        model,
        [line.format_map(symbols) for line in lines],
        [line.format_map(symbols | known) for line in lines],
        [symbols[row.parameter] for row in fits if row.status == "at_bound"],
    )
