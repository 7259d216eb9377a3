"""The text that ends a run in the terminal: the verdicts, the parameters, the formula's range."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mcfruc.report import search_term
from mcfruc.report.accuracy import formula_accuracy, formula_ranges
from mcfruc.report.comparisons import comparison_sentences
from mcfruc.report.data import Tables
from mcfruc.report.parameter_sheets import ParameterSheet, parameter_sheets
from mcfruc.report.verdicts import CLAIMS, Headline, headlines
from mcfruc.report.wording import describe_range, format_parameter, with_interval
from mcfruc.results.quantities import MEAN_SLOPE, PER_FRAME, QUANTITIES
from mcfruc.results.schema import EXPERIMENTS
from mcfruc.results.summary import FAIR_PCT
from mcfruc.results.tables import read_tables

WIDTH = 100
"""The most columns that a line takes."""

_TABLES = (
    "sequences",
    "points",
    "claims",
    "checks",
    "fit_quality",
    "parameters",
    "formula_range",
    "bd_rate",
)


@dataclass(frozen=True)
class TextTable:
    """A table, with any text above and below it."""

    headings: list[str]
    rows: list[list[str]]
    title: str = ""
    note: str = ""


def closing_summary(folder: Path) -> Iterator[str | TextTable]:
    """Yield the paragraphs and tables that sum up a fitted folder, in the order of printing."""
    tables = Tables(read_tables(folder, _TABLES), breaks={})
    comparisons = comparison_sentences(tables)
    if comparisons:
        yield "\n".join(map(_wrap, comparisons))
    steps = search_term.step_comparisons(tables)
    if steps:
        yield _step_table(steps)
    yield _verdict_table(headlines(tables))
    sheets = parameter_sheets(tables.of("parameters"))
    title = "The paper's parameters, with 95% intervals. Variances are in 8-bit code values²."
    yield _parameter_table(sheets, ("image_variance", "image_rho", PER_FRAME, "basic_noise"), title)
    yield _parameter_table(sheets, ("gamma", "alpha", "beta"), note=_key_to_parameters(sheets))
    yield _range_table(tables)


def _wrap(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_on_hyphens=False)


def _step_table(steps: list[search_term.StepComparison]) -> TextTable:
    rows = [
        [step.check.sequence, step.searches, with_interval(step.check), step.check.verdict]
        for step in steps
    ]
    headings = ["sequence", "searches", "ratio", "verdict"]
    note = "details/checks.csv has the reasons."
    return TextTable(headings, rows, _wrap(search_term.INTRODUCTION), note)


def _verdict_table(found: list[Headline]) -> TextTable:
    rows = []
    disputed = 0
    for claim, words in CLAIMS.items():
        findings = [headline.findings.get(claim) for headline in found]
        if not any(findings):
            continue
        cells = [", ".join(finding.parts.values()) if finding else "" for finding in findings]
        for place, finding in enumerate(findings):
            if finding and finding.contrary:
                cells[place] += " †"
                disputed += 1
        rows.append([words, *cells])
    note = "claims.csv has the reasons."
    if disputed:
        note += " † Another series of the run decides otherwise somewhere."
    return TextTable(["the paper's claims", *(part.label for part in found)], rows, note=note)


def _parameter_table(
    sheets: list[ParameterSheet], names: tuple[str, ...], title: str = "", note: str = ""
) -> TextTable:
    headings = ["sequence"]
    for name in names:
        symbol = QUANTITIES[name].symbol
        headings.append(f"{symbol} per frame" if name == PER_FRAME else symbol)
    rows = [
        [sheet.sequence, *(format_parameter(sheet.lines[name].row) for name in names)]
        for sheet in sheets
    ]
    return TextTable(headings, rows, title, note)


def _key_to_parameters(sheets: list[ParameterSheet]) -> str:
    sentences = ["parameters.csv has notes, and each dash's reason."]
    if any(sheet.lines[PER_FRAME].row.status == MEAN_SLOPE for sheet in sheets):
        sentences.insert(0, "A mean slope is that of a curve that bends.")
    return " ".join(sentences)


def _range_table(tables: Tables) -> TextTable:
    ranges = formula_ranges(tables)
    experiments = [name for name in EXPERIMENTS if any(name in row for row in ranges.values())]
    rows = [
        [sequence, *(describe_range(row[name]) if name in row else "" for name in experiments)]
        for sequence, row in ranges.items()
    ]
    return TextTable(
        ["sequence", *(EXPERIMENTS[name].label for name in experiments)],
        rows,
        title=f"Where the paper's formula is within {FAIR_PCT}% of the measurements:",
        note=_wrap(formula_accuracy(tables)),
    )
