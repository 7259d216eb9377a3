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
from mcfruc.report.wording import format_list, format_parameter, name_sequences, with_interval
from mcfruc.results.manifest import read_manifest
from mcfruc.results.quantities import PER_FRAME, QUANTITIES, WHICH_TO_CITE
from mcfruc.results.schema import OUR_MODEL, PAPER_MODEL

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
    yield _wrap(f"The parameters, with 95% intervals. {WHICH_TO_CITE}")
    yield _table(sheets, (PAPER_MODEL,), ("image_variance", "image_rho", "alpha", "beta"))
    yield _table(sheets, (OUR_MODEL, PAPER_MODEL), (PER_FRAME, "basic_noise", "gamma"))
    yield _wrap(_describe_sources(sheets))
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


def _table(
    sheets: list[ParameterSheet], models: tuple[str, ...], names: tuple[str, ...]
) -> TextTable:
    """Tabulate these parameters. Several models get a row each, and a column that names them."""
    names_models = len(models) > 1
    headings = ["sequence", "model"] if names_models else ["sequence"]
    for name in names:
        symbol = QUANTITIES[name].symbol
        headings.append(f"{symbol} per frame" if name == PER_FRAME else symbol)
    rows = []
    for sheet in sheets:
        for model in models:
            start = [sheet.sequence, model] if names_models else [sheet.sequence]
            rows.append(start + [format_parameter(sheet.lines[n].rows[model]) for n in names])
    return TextTable(headings, rows)


def _describe_sources(sheets: list[ParameterSheet]) -> str:
    sources = list(dict.fromkeys(source for sheet in sheets for source in sheet.sources))
    return (
        f"These are from {format_list(sources)}. Variances are in 8-bit code values². A dash is "
        "not determined by the data. parameters.csv says why, and has the other parameters and "
        "the notes to read before citing one."
    )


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
