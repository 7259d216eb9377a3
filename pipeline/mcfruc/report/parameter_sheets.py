"""parameters.csv arranged for reading: for each sequence, a line for each parameter."""

from dataclasses import dataclass

import pandas as pd

from mcfruc.report.data import kind_label
from mcfruc.results.quantities import PER_FRAME, PER_SECOND, QUANTITIES, Quantity
from mcfruc.results.rows import CitedRow


@dataclass(frozen=True)
class ParameterLine:
    """One parameter of one sequence, in both models."""

    quantity: Quantity
    rows: dict[str, CitedRow]
    """Its row of parameters.csv for each model that has it, by the model's name."""

    @property
    def source(self) -> str:
        """The series that it came from, which is the same for both models. It may be empty."""
        row = next(iter(self.rows.values()))
        return kind_label(row._asdict()) if row.experiment else ""


@dataclass(frozen=True)
class ParameterSheet:
    """The parameters of one sequence."""

    sequence: str
    lines: dict[str, ParameterLine]
    """The lines by the parameter's name."""

    @property
    def sources(self) -> dict[str, list[str]]:
        """The symbols of the parameters that each series gave, by its label."""
        symbols: dict[str, dict[str, None]] = {}
        for line in self.lines.values():
            if line.source:
                symbols.setdefault(line.source, {})[line.quantity.symbol] = None
        return {source: list(given) for source, given in symbols.items()}

    @property
    def reasons(self) -> dict[str, list[str]]:
        """The parameters that are empty, by the reason for that."""
        return self._by_text("reason")

    @property
    def notes(self) -> dict[str, list[str]]:
        """The parameters that have a note, by that note."""
        return self._by_text("note")

    def _by_text(self, column: str) -> dict[str, list[str]]:
        """Group the parameters, named as in `γ (paper)`, by their text in this column."""
        groups: dict[str, list[str]] = {}
        for name, line in self.lines.items():
            for model, row in line.rows.items():
                text = getattr(row, column)
                label = line.quantity.symbol
                if name == PER_SECOND:
                    if text == getattr(self.lines[PER_FRAME].rows[model], column):
                        continue
                    label += " per second"
                if len(line.rows) > 1:
                    label += f" ({model})"
                if text:
                    groups.setdefault(text, []).append(label)
        return groups


def parameter_sheets(parameters: pd.DataFrame) -> list[ParameterSheet]:
    """Arrange the rows of parameters.csv by sequence."""
    sheets: dict[str, ParameterSheet] = {}
    for row in parameters.itertuples():
        if row.sequence not in sheets:
            lines = {name: ParameterLine(quantity, {}) for name, quantity in QUANTITIES.items()}
            sheets[row.sequence] = ParameterSheet(row.sequence, lines)
        sheets[row.sequence].lines[row.parameter].rows[row.model] = row
    return list(sheets.values())
