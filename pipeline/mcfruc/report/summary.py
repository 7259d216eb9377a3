"""The summary table: each sequence's main series, with its verdicts and errors."""

from dataclasses import dataclass

import numpy as np

from mcfruc.report.data import Tables, kind_label
from mcfruc.report.verdicts import CLAIMS
from mcfruc.report.wording import describe_kinds
from mcfruc.results.main_series import Keys
from mcfruc.results.schema import (
    BASELINE,
    BEST_FIT,
    EXPERIMENTS,
    FAILS,
    HOLDS,
    INTER_ONLY,
    OUR_MODEL,
    PAPER_MODEL,
)
from mcfruc.results.summary import percent

_ERRORS = {
    "predicted": (PAPER_MODEL, "error_pct"),
    "best fit": (BEST_FIT, "error_pct"),
    OUR_MODEL: (OUR_MODEL, "predicted_distance_error_pct"),
    BASELINE: (BASELINE, "predicted_distance_error_pct"),
}
"""The model and the column of fit_quality.csv under each heading."""
_SIGNS = {HOLDS: "✓", FAILS: "✗"}


@dataclass(frozen=True)
class Mark:
    """A main series' verdict on one claim."""

    claim: str
    verdict: str
    has_contrary: bool
    """Whether another series of that sequence decides the claim otherwise."""

    def __str__(self) -> str:
        sign = _SIGNS.get(self.verdict, "?")
        return f"{sign}†" if self.has_contrary else sign


@dataclass(frozen=True)
class SummaryCells:
    """One sequence's cells under one experiment."""

    series: Keys
    errors: list[str]
    marks: list[Mark]


@dataclass(frozen=True)
class SummaryBlock:
    """The summary table's columns for one experiment."""

    label: str
    error_headings: list[str]
    cells: dict[str, SummaryCells]
    """The cells of each sequence that has this experiment, by its name."""


@dataclass(frozen=True)
class Summary:
    """The summary table: a row for each sequence, and a block of columns for each experiment."""

    sequences: list[str]
    blocks: list[SummaryBlock]
    left_out: list[str]
    """The kinds of series that the run has, but the table does not show."""

    @classmethod
    def of(cls, tables: Tables) -> "Summary":
        measured = {keys["experiment"] for keys in tables.main_series}
        blocks = [_block(tables, name) for name in EXPERIMENTS if name in measured]
        others = [keys for keys in tables.series if keys not in tables.main_series]
        return cls(list(tables.by_sequence), blocks, list(dict.fromkeys(map(kind_label, others))))


def _block(tables: Tables, experiment: str) -> SummaryBlock:
    quality = tables.of_main_series("fit_quality", experiment=experiment)
    # A main series leaves intra blocks out only for want of one that does not.
    shows_intra = INTER_ONLY in set(quality["estimator"])
    error_headings = list(_ERRORS)
    if shows_intra:
        error_headings.append("intra, left out")
    cells = {}
    for keys in tables.main_series:
        if keys["experiment"] != experiment:
            continue
        errors = _errors(tables, keys)
        if shows_intra:
            errors.append(tables.intra_ranges.get(tuple(keys.values()), "-"))
        cells[keys["sequence"]] = SummaryCells(keys, errors, _marks(tables, keys))
    kinds = describe_kinds(row.series for row in cells.values())
    label = f"{EXPERIMENTS[experiment].label}: {kinds}"
    return SummaryBlock(label, error_headings, cells)


def _errors(tables: Tables, keys: Keys) -> list[str]:
    rows = {row.model: row for row in tables.rows("fit_quality", keys)}
    return [percent(getattr(rows.get(model), column, np.nan)) for model, column in _ERRORS.values()]


def _marks(tables: Tables, keys: Keys) -> list[Mark]:
    return [
        Mark(claim, tables.verdict(keys, claim), bool(tables.contrary_series(keys, claim)))
        for claim in CLAIMS
        if tables.claim(keys, claim)
    ]
