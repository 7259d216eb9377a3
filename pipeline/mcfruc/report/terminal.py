"""The text that ends a run in the terminal: the parameters, and then the headline verdicts."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mcfruc.fit.verdict import HOLDS
from mcfruc.report import search_term
from mcfruc.report.accuracy import accuracy_sentences
from mcfruc.report.data import read_tables
from mcfruc.report.parameter_sheets import ParameterSheet, parameter_sheets
from mcfruc.report.repeat import what_reproduce_adds
from mcfruc.report.verdicts import CLAIMS, Explanation, Headline, headlines, verdict_word
from mcfruc.report.wording import format_parameter, name_sequences, with_interval
from mcfruc.results.manifest import read_manifest
from mcfruc.results.quantities import MEAN_SLOPE, PER_FRAME, QUANTITIES

WIDTH = 100
"""The most columns that a line takes."""

_CONTINUED = " \\"
"""A shell reads on in the next line if a line ends in this."""

_MOST_NAMED = 4
"""A reason names up to this many sequences, and counts any more."""
_MOST_EXPLANATIONS = 3
"""A claim gets at most this many lines of reasons, so that a large study still fits a screen."""


@dataclass(frozen=True)
class TextTable:
    headings: list[str]
    rows: list[list[str]]


def closing_summary(folder: Path) -> Iterator[str | TextTable]:
    """Yield the paragraphs and tables that sum up a fitted folder, in the order of printing."""
    tables = read_tables(
        folder, "sequences", "points", "claims", "checks", "fit_quality", "parameters"
    )
    yield _wrap(" ".join(accuracy_sentences(tables)))
    missing = what_reproduce_adds(read_manifest(folder), (folder / "pictures.csv").exists())
    if missing:
        yield _wrap(missing)
    steps = search_term.step_comparisons(tables)
    if steps:
        yield from _search_term(steps)
    sheets = parameter_sheets(tables.of("parameters"))
    yield "The paper's parameters, with 95% intervals:"
    yield _table(sheets, ("image_variance", "image_rho", PER_FRAME, "basic_noise"))
    yield _table(sheets, ("gamma", "alpha", "beta"))
    yield _wrap(_key_to_tables(sheets))
    for headline in headlines(tables):
        yield "\n".join(_verdict_lines(headline))


def _wrap(text: str, indent: int = 0, hanging: int = 0) -> str:
    """Wrap a paragraph. A command between backticks is continued so that a shell can take it."""
    has_command = "`" in text
    lines = textwrap.wrap(
        text,
        WIDTH - len(_CONTINUED) if has_command else WIDTH,
        initial_indent=" " * indent,
        subsequent_indent=" " * (indent + hanging),
        break_on_hyphens=False,
    )
    backticks = 0
    for number, line in enumerate(lines[:-1]):
        backticks += line.count("`")
        ends_inside_command = backticks % 2 == 1
        if ends_inside_command:
            lines[number] += _CONTINUED
    return "\n".join(lines)


def _search_term(steps: list[search_term.StepComparison]) -> Iterator[str | TextTable]:
    """Yield the table of the search term, and each reason why a verdict in it does not hold."""
    yield _wrap(search_term.INTRODUCTION)
    rows = []
    reasons = []
    for step in steps:
        check = step.check
        word = verdict_word(check.verdict)
        rows.append([check.sequence, step.searches, with_interval(check), word])
        if check.verdict != HOLDS:
            reasons.append(f"{word.capitalize()}: {check.reason} {check.remedy}")
    yield TextTable(["sequence", "searches", "ratio", "verdict"], rows)
    if reasons:
        yield "\n".join(_wrap(reason, hanging=2) for reason in dict.fromkeys(reasons))


def _table(sheets: list[ParameterSheet], names: tuple[str, ...]) -> TextTable:
    headings = ["sequence"]
    for name in names:
        symbol = QUANTITIES[name].symbol
        headings.append(f"{symbol} per frame" if name == PER_FRAME else symbol)
    rows = [
        [sheet.sequence, *(format_parameter(sheet.lines[name].row) for name in names)]
        for sheet in sheets
    ]
    return TextTable(headings, rows)


def _key_to_tables(sheets: list[ParameterSheet]) -> str:
    sentences = ["Variances are in 8-bit code values²."]
    rows = [sheet.lines[PER_FRAME].row for sheet in sheets]
    if any(row.status == MEAN_SLOPE for row in rows):
        sentences.append("A mean slope is that of a curve that is not straight.")
    for reason in dict.fromkeys(row.reason for row in rows if row.reason):
        names = [sheet.sequence for sheet in sheets if sheet.lines[PER_FRAME].row.reason == reason]
        sentences.append(f"There is no σq² for {name_sequences(names, _MOST_NAMED)}. {reason}")
    sentences.append("parameters.csv has the reason for each dash, and notes on the values.")
    return " ".join(sentences)


def _verdict_lines(headline: Headline) -> Iterator[str]:
    yield _wrap(f"The paper's claims, by {headline.label}:")
    for claim, finding in headline.findings.items():
        yield _wrap(f"{CLAIMS[claim]}: {finding}", indent=2, hanging=4)
        unsettled = [part for part in finding.explanations if part.word != HOLDS]
        for explanation in unsettled[:_MOST_EXPLANATIONS]:
            yield _wrap(_explain(explanation, len(finding.explanations) > 1), indent=4, hanging=2)
        if len(unsettled) > _MOST_EXPLANATIONS:
            yield _wrap("claims.csv has the reasons for the others.", indent=4)


def _explain(explanation: Explanation, names_sequences: bool) -> str:
    text = f"{explanation.reason} {explanation.remedy}"
    if names_sequences:
        names = name_sequences(explanation.sequences, _MOST_NAMED)
        return f"{explanation.word.capitalize()} on {names}: {text}"
    return text
