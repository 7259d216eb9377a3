"""parameters.csv arranged for reading: for each sequence, a line for each parameter."""

from dataclasses import dataclass

import pandas as pd

from mcfruc.report.wording import describe_series
from mcfruc.results.quantities import PER_FRAME, PER_SECOND, QUANTITIES, Quantity
from mcfruc.results.rows import CitedRow


@dataclass(frozen=True)
class ParameterLine:
    """One parameter of one sequence."""

    quantity: Quantity
    row: CitedRow
    """Its row of parameters.csv. Every model that lists it has the same value."""

    @property
    def source(self) -> str:
        """The series that it came from. It is empty for what is measured on the frames."""
        return describe_series(self.row._asdict()) if self.row.experiment else ""


@dataclass(frozen=True)
class ParameterSheet:
    """The parameters of one sequence."""

    sequence: str
    lines: dict[str, ParameterLine]
    """The lines by the parameter's name."""

    def lines_of(self, model: str) -> list[ParameterLine]:
        """List the parameters that belong to a model."""
        return [line for line in self.lines.values() if line.quantity.models[0] == model]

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
        """Group the parameters' symbols by their text in this column."""
        groups: dict[str, list[str]] = {}
        for name, line in self.lines.items():
            text = getattr(line.row, column)
            label = line.quantity.symbol
            if name == PER_SECOND:
                if text == getattr(self.lines[PER_FRAME].row, column):
                    continue
                label += " per second"
            if text:
                groups.setdefault(text, []).append(label)
        return groups


def parameter_sheets(parameters: pd.DataFrame) -> list[ParameterSheet]:
    """Arrange the rows of parameters.csv by sequence."""
    sheets: dict[str, ParameterSheet] = {}
    for row in parameters.itertuples():
        sheet = sheets.setdefault(row.sequence, ParameterSheet(row.sequence, {}))
        sheet.lines.setdefault(row.parameter, ParameterLine(QUANTITIES[row.parameter], row))
    return list(sheets.values())
