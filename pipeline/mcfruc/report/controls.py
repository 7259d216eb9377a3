"""Synthetic sequences on the page: what each one is, and its true parameters."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mcfruc.common.spelling import flag
from mcfruc.report.parameter_sheets import ParameterSheet
from mcfruc.report.repeat import program
from mcfruc.results.manifest import Manifest

_ROUNDING_NOISE = 1 / 12
"""Rounding to whole code values adds this to σw²."""


@dataclass(frozen=True)
class Control:
    """A synthetic sequence."""

    sheet: ParameterSheet
    description: str
    true_values: dict[str, float]
    """The values that it was made with, by the parameter's name."""
    command: str
    """The command that makes it again."""

    def is_inside(self, name: str) -> bool:
        """Tell whether a parameter's interval holds its true value."""
        row = self.sheet.lines[name].row
        return row.low <= self.true_values[name] <= row.high


def describe_controls(manifest: Manifest, sheets: list[ParameterSheet]) -> list[Control]:
    """Describe each sequence that `mcfruc synth` made."""
    controls = []
    for sheet in sheets:
        truth = manifest["synthetic"].get(sheet.sequence)
        if truth:
            true_values = {
                "innovation_variance": truth["innovation_variance"],
                "basic_noise": truth["basic_noise"] + _ROUNDING_NOISE,
            }
            command = _command(manifest["sequences"][sheet.sequence]["file"], truth)
            controls.append(Control(sheet, _describe(truth), true_values, command))
    return controls


def _describe(truth: Mapping[str, Any]) -> str:
    across, down = truth["velocity"]
    sentences = [f"A random image moves by ({across:g}, {down:g}) pixels per frame."]
    if any(truth["acceleration"]):
        more_across, more_down = truth["acceleration"]
        sentences.append(
            f"It gains ({more_across:g}, {more_down:g}) in each frame, whereas the paper assumes "
            "steady motion."
        )
    if truth.get("shake"):
        sentences.append(f"It shakes by up to {truth['shake']:g} pixels, at random.")
    if truth["innovation_rho"]:
        sentences.append(
            f"Its changes correlate by {truth['innovation_rho']:g} between neighbouring pixels, "
            "whereas the paper's are white."
        )
    if len(sentences) == 1:
        sentences.append("It follows the paper's signal model.")
    return " ".join(sentences)


def _command(file: str, truth: Mapping[str, Any]) -> str:
    words = [*program(), "synth", f"./{file}"]
    for name, value in truth.items():
        if isinstance(value, list):
            separator = "x" if name == "size" else ","
            text = separator.join(f"{part:.15g}" for part in value)
        else:
            text = value if isinstance(value, str) else f"{value:.15g}"
        words.append(f"{flag(name)}={text}")
    return shlex.join(words)
