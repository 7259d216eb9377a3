"""The summary table: each sequence's headline series, with its verdicts, errors and parameters."""

from dataclasses import dataclass

import numpy as np

from mcfruc.fit.verdict import FAILS, HOLDS
from mcfruc.report.data import Keys, Tables, kind_label, kinds_label
from mcfruc.report.equations import SYMBOLS
from mcfruc.report.verdicts import ACROSS_SEQUENCES, CLAIMS
from mcfruc.report.wording import format_number
from mcfruc.results.rows import ParameterRow
from mcfruc.results.schema import BASELINE, EXPERIMENTS, INTER_ONLY, OUR_MODEL, PAPER_MODEL
from mcfruc.results.summary import SHOWN_MODELS, percent

_PARAMETERS = {
    ("coding", OUR_MODEL): ("innovation_variance", "basic_noise", "fading"),
    ("coding", PAPER_MODEL): ("innovation_variance", "basic_noise"),
    ("fruc", OUR_MODEL): ("innovation_variance", "gamma", "displacement_exponent"),
    ("fruc", PAPER_MODEL): ("innovation_variance", "basic_noise", "gamma"),
}
_SIGNS = {HOLDS: "✓", FAILS: "✗"}


@dataclass(frozen=True)
class Mark:
    """A headline series' verdict on one claim."""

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
    parameters: list[str]
    errors: list[str]
    marks: list[Mark]


@dataclass(frozen=True)
class SummaryBlock:
    """The summary table's columns for one experiment."""

    label: str
    model: str
    """The model whose parameters are shown: `physical`, unless the folder lacks what it needs."""
    parameter_headings: list[str]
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
        measured = {keys["experiment"] for keys in tables.primary_series}
        blocks = [_block(tables, name) for name in EXPERIMENTS if name in measured]
        others = [keys for keys in tables.series if keys not in tables.primary_series]
        return cls(list(tables.by_sequence), blocks, list(dict.fromkeys(map(kind_label, others))))


def _block(tables: Tables, experiment: str) -> SummaryBlock:
    quality = tables.of_primary_series("fit_quality", experiment=experiment)
    model = OUR_MODEL if OUR_MODEL in set(quality["model"]) else PAPER_MODEL
    parameters = _PARAMETERS[experiment, model]
    # A headline series leaves intra blocks out only for want of one that does not.
    shows_intra = INTER_ONLY in set(quality["estimator"])
    error_headings = [*SHOWN_MODELS, BASELINE]
    if shows_intra:
        error_headings.append("intra, left out")
    cells = {}
    for keys in tables.primary_series:
        if keys["experiment"] != experiment:
            continue
        fits = {row.parameter: row for row in tables.rows("fits", keys) if row.model == model}
        errors = _held_out_errors(tables, keys)
        if shows_intra:
            errors.append(tables.intra_ranges.get(tuple(keys.values()), "-"))
        estimates = [_format_estimate(fits.get(name)) for name in parameters]
        cells[keys["sequence"]] = SummaryCells(keys, estimates, errors, _marks(tables, keys))
    symbols = [SYMBOLS[name] for name in parameters]
    return SummaryBlock(kinds_label(quality), model, symbols, error_headings, cells)


def _held_out_errors(tables: Tables, keys: Keys) -> list[str]:
    errors = {
        row.model: row.predicted_distance_error_pct for row in tables.rows("fit_quality", keys)
    }
    return [percent(errors.get(name, np.nan)) for name in (*SHOWN_MODELS, BASELINE)]


def _marks(tables: Tables, keys: Keys) -> list[Mark]:
    return [
        Mark(claim, tables.verdict(keys, claim), bool(tables.contrary_series(keys, claim)))
        for claim in CLAIMS
        if claim != ACROSS_SEQUENCES
    ]


def _format_estimate(row: ParameterRow | None) -> str:
    if row is None or row.status == "unidentified":
        return "-"
    if row.status in ("at_bound", "fixed"):
        return f"{format_number(row.value)}*"
    return format_number(row.value)
