"""The report's sentences, and its summary table with a row for each sequence, also as LaTeX."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mcfruc.fit.claims import TOO_LITTLE
from mcfruc.report.axes import best_quality_points, kind_label, kinds_label
from mcfruc.report.comparison_plots import comparable_series, overlap_warning
from mcfruc.report.data import Keys, Tables
from mcfruc.report.equations import SYMBOLS, format_number
from mcfruc.results.schema import BASELINE, CODING_KEYS, EXPERIMENTS, INTER_ONLY, OUR_MODEL, SERIES
from mcfruc.results.summary import SHOWN_MODELS, percent

CHECK_WORDS = {
    "compression_law_error_pct": "error of the compression law, nothing fitted (%)",
    "additive_law_error_pct": "error of adding the references' MSE, as the paper does (%)",
    "border_share": "the border's share of the growth with distance, which should be small",
    "innovation_ratio": "FRUC's σq² over that of coding by halfpel, which should be near 1",
}
_VERBS = {"holds": "holds", "fails": "fails", TOO_LITTLE: "is undecided"}

MARKED_CLAIMS = ("falls_with_rate", "convex_in_rate", "linear_in_distance")
"""The claims that have a mark in the summary table."""
_PARAMETERS = {
    ("coding", "physical"): ("innovation_variance", "basic_noise", "fading"),
    ("coding", "paper"): ("innovation_variance", "basic_noise"),
    ("fruc", "physical"): ("innovation_variance", "gamma", "displacement_exponent"),
    ("fruc", "paper"): ("innovation_variance", "basic_noise", "gamma"),
}
_MARKS = {"holds": "✓", "fails": "✗"}

_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
    **{"✓": r"$\surd$", "✗": r"$\times$", "†": r"$^\dagger$"},
    **{"σq²": r"$\sigma_q^2$", "σw²": r"$\sigma_w^2$", "γ": r"$\gamma$", "λ": r"$\lambda$"},
}


def format_count(number: int, noun: str) -> str:
    return f"{number} {noun}" + ("" if number == 1 else "s")


def _format_list(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _moving_sequences(tables: Tables) -> Tables:
    """Leave out still sequences: every model is perfect there, which would flatter the medians."""
    facts = tables.of("sequences")
    moving = tables.without(set(facts["sequence"][facts["repeats"] >= facts["frames"] - 1]))
    return moving if moving.series else tables


def _describe_agreement(verdicts: Counter[str]) -> str:
    """Word the counts, as in `holds on 2 sequences and is undecided on 1`."""
    parts: list[str] = []
    for verdict in filter(verdicts.__contains__, _VERBS):
        count = verdicts[verdict] if parts else format_count(verdicts[verdict], "sequence")
        parts.append(_VERBS[verdict] + f" on {count}" * (verdicts.total() > 1))
    return _format_list(parts)


def first_screen_sentences(tables: Tables) -> list[str]:
    """Say how far each model and the baseline miss a distance that they were not given."""
    quality = _moving_sequences(tables).of_primary_series("fit_quality")
    names = [name for name in (*SHOWN_MODELS, BASELINE) if name in set(quality["model"])]
    medians = {}
    for experiment, rows in quality.groupby("experiment"):
        errors = rows.pivot_table("predicted_distance_error_pct", "sequence", "model")
        # On the same sequences, or a model would gain by having no answer on the hard ones.
        errors = errors.reindex(columns=[n for n in names if n in set(rows["model"])]).dropna()
        if len(errors):
            medians[EXPERIMENTS[experiment].label] = errors.median()
    if not medians:
        return ["The data are too few to test a model at a distance that it was not given."]
    among = " on the median sequence" * (len(tables.by_sequence) > 1)
    forms = {
        "paper": "At a distance that it was not given, the paper's model misses by {}" + among,
        OUR_MODEL: f"Our {OUR_MODEL} model misses by {{}}",
        BASELINE: "Plain interpolation of the measurements, the baseline, misses by {}",
    }
    sentences = []
    for name in names:
        misses = [f"{percent(m[name])} for {label}" for label, m in medians.items() if name in m]
        sentences += [f"{forms[name].format(' and '.join(misses))}."] * bool(misses)
    return sentences


def _best_method(tables: Tables) -> Iterator[str]:
    """Yield a sentence on the best FRUC method, if there are several to compare."""
    points = comparable_series(tables.of("points", experiment="fruc"), "method")
    if points.empty:
        return
    best = pd.concat(best_quality_points(rows) for _, rows in points.groupby("sequence"))
    errors = best.pivot_table("value", ["sequence", "distance"], "method")
    if len(errors := errors.where(errors > 0).dropna()) and errors.shape[1] > 1:
        levels = (10 * np.log10(errors)).mean().sort_values()
        yield (
            f"Of the FRUC methods, {levels.index[0]} has the least error at the highest quality: "
            f"on average {levels.iloc[1] - levels.iloc[0]:.2f} dB less than {levels.index[1]}."
        )


def _motion_share(tables: Tables) -> Iterator[str]:
    """Yield a sentence on the share of the FRUC error that wrong motion causes, if known."""
    budget = tables.of_primary_series("error_budget").query("bpp.isna() and mse > 0")
    if budget.empty:
        return
    # One method and the same sequences at both ends, or the change could come from either.
    budget = budget[budget["method"] == (method := budget["method"].mode().iloc[0])]
    budget = budget.assign(share=(budget["motion_error"] / budget["mse"]).clip(0))
    shares = budget.pivot_table("share", "sequence", "factor")
    if len(ends := shares.iloc[:, sorted({0, shares.shape[1] - 1})].dropna()):
        listed = (
            f"{share:.0%} at a factor of {factor:g}" for factor, share in ends.median().items()
        )
        among = f" (median of {format_count(len(ends), 'sequence')})" * (
            len(tables.by_sequence) > 1
        )
        yield (
            f"Without compression, wrong motion's share of {method}'s FRUC error is "
            f"{', and '.join(listed)}{among}."
        )


def _innovation_agreement(tables: Tables) -> Iterator[str]:
    """Compare the σq² of the summary table, and give the verdicts of the stricter check."""
    fits = tables.of_primary_series("fits", model=OUR_MODEL, parameter="innovation_variance")
    fits = fits[fits["status"] == "fitted"]
    both = fits.pivot_table("value", "sequence", "experiment").reindex(columns=EXPERIMENTS).dropna()
    sentences = []
    if len(both):
        ratios = both["fruc"] / both["coding"]
        spread = f" (the median; from {ratios.min():.2f} to {ratios.max():.2f})" * (len(both) > 1)
        sentences.append(
            f"In the table of parameters, FRUC's is {ratios.median():.2f} times coding's{spread}."
        )
    if len(checks := tables.of("checks", check="innovation_ratio").dropna(subset="value")):
        outcome = _describe_agreement(Counter(checks["verdict"]))
        sentences.append(
            "The like-for-like test takes coding's from the halfpel estimator, which has FRUC's "
            f"search and uncompressed frames. There the ratio is {checks['value'].median():.2f}"
            f"{' (the median)' * (len(checks) > 1)}, and their agreement {outcome}."
        )
    if sentences:
        yield " ".join(["The paper implies one σq² for both experiments.", *sentences])


def further_findings(tables: Tables) -> Iterator[str]:
    """Yield the sentences of the section "More findings"."""
    yield from _best_method(_moving_sequences(tables))
    yield from _motion_share(_moving_sequences(tables))
    yield from _innovation_agreement(tables)
    laws = tables.of("checks").pivot_table("value", list(SERIES), "check")
    laws = laws.reindex(columns=["compression_law_error_pct", "additive_law_error_pct"]).dropna()
    if len(laws):
        ours, added = map(percent, laws.median())
        yield (
            "Given the uncompressed error and the references' measured MSE, and with nothing "
            f"fitted, our compression law misses the coded errors by {ours}. The paper's sum of "
            f"the two misses them by {added} (medians of {len(laws)} series)."
        )
    primaries = pd.DataFrame(tables.primary_series)
    if len(lags := tables.of("coding_acf", l=0).merge(primaries)):
        cell = list(CODING_KEYS)
        origin, beside = (
            lags[lags["k"] == k].set_index(cell)[["measured", "full"]] for k in (0, 1)
        )
        if len(ratios := (beside / origin.where(origin > 0)).dropna()):
            measured, modelled = ratios.median()
            yield (
                f"Neighbouring residual pixels correlate by {measured:.2f}, where the paper's "
                f"full model gives {modelled:z.2f} (medians over the cells of {kinds_label(lags)})."
            )
    yield from _bd_rate_sentences(tables)


def _bd_rate_sentences(tables: Tables) -> Iterator[str]:
    deltas = tables.of("bd_rate").dropna(subset="bd_rate_pct")
    for (anchor, encoder), rows in deltas.groupby(["anchor", "encoder"], sort=False):
        figures = [f"{rows['bd_rate_pct'].median():+.0f}% by the PSNR of the pooled MSE"]
        # Only if both medians are of the same curves.
        if (frame_mean := rows["bd_rate_frame_mean_pct"]).notna().all():
            figures.append(f"{frame_mean.median():+.0f}% by the frames' mean PSNR, as JVET has it")
        yield (
            f"The BD-rate of {encoder} against {anchor} is {', and '.join(figures)} (the median "
            f"over sequences and distances). Below 0, it needs fewer bits.{overlap_warning(rows)}"
        )


@dataclass(frozen=True)
class Verdict:
    """A primary series' verdict on one claim, with the series that decide it otherwise."""

    word: str
    contrary: list[str]

    @property
    def mark(self) -> str:
        return _MARKS.get(self.word, "?") + "†" * bool(self.contrary)


@dataclass(frozen=True)
class SummaryColumns:
    """The summary table's columns for one experiment."""

    experiment: str
    label: str
    model: str
    """The model whose parameters are shown: `physical`, unless the folder lacks what it needs."""
    shows_intra: bool
    """Whether a primary series leaves intra blocks out, for want of one that does not."""

    @property
    def headings(self) -> list[str]:
        symbols = (SYMBOLS[name] for name in _PARAMETERS[self.experiment, self.model])
        return [*symbols, *SHOWN_MODELS, BASELINE, *["intra, left out"] * self.shows_intra]

    def cells(self, tables: Tables, keys: Keys | None) -> tuple[list[str], list[Verdict]]:
        """Return a series' formatted numbers, and its verdict on each of MARKED_CLAIMS."""
        if keys is None:
            return [""] * len(self.headings), []
        fits = {row.parameter: row for row in tables.rows("fits", keys) if row.model == self.model}
        texts = [
            _format_estimate(fits.get(name)) for name in _PARAMETERS[self.experiment, self.model]
        ]
        quality = tables.rows("fit_quality", keys)
        errors = {row.model: row.predicted_distance_error_pct for row in quality}
        texts += [percent(errors.get(name, np.nan)) for name in (*SHOWN_MODELS, BASELINE)]
        texts += [tables.intra_ranges.get(tuple(keys.values()), "-")] * self.shows_intra
        return texts, [_verdict(tables, keys, claim) for claim in MARKED_CLAIMS]


@dataclass(frozen=True)
class Summary:
    """The summary table: a row for each sequence, and a block of columns for each experiment."""

    blocks: list[SummaryColumns]
    rows: dict[str, list[tuple[list[str], list[Verdict]]]]
    """The cells of each block, by sequence."""

    @classmethod
    def of(cls, tables: Tables) -> "Summary":
        blocks = []
        for experiment in EXPERIMENTS:
            if len(quality := tables.of_primary_series("fit_quality", experiment=experiment)):
                model = OUR_MODEL if OUR_MODEL in set(quality["model"]) else "paper"
                shows_intra = INTER_ONLY in set(quality["estimator"])
                blocks.append(SummaryColumns(experiment, kinds_label(quality), model, shows_intra))
        rows = {}
        for name, part in tables.by_sequence.items():
            primaries = {keys["experiment"]: keys for keys in part.primary_series}
            rows[name] = [block.cells(tables, primaries.get(block.experiment)) for block in blocks]
        return cls(blocks, rows)


def _verdict(tables: Tables, primary: Keys, claim: str) -> Verdict:
    contrary = tables.contrary_series(primary, claim)
    remarks = [f"{tables.verdict(keys, claim)} for {kind_label(keys)}" for keys in contrary]
    return Verdict(tables.verdict(primary, claim), remarks)


def _format_estimate(row: Any) -> str:
    if row is None or row.status not in ("fitted", "at_bound"):
        return "-"
    return format_number(row.value) + ("*" if row.status == "at_bound" else "")


def _escape_latex(text: str) -> str:
    pattern = "|".join(map(re.escape, _LATEX))
    return re.sub(pattern, lambda match: _LATEX[match[0]], " ".join(text.split()))


def latex_table(summary: Summary) -> str:
    """Format the summary as a `tabular` that needs no package."""
    spans = [len(block.headings) + 1 for block in summary.blocks]
    titles = (f"{block.label}, {block.model} model" for block in summary.blocks)
    header = [
        [
            "",
            *(
                rf"\multicolumn{{{n}}}{{c}}{{{_escape_latex(t)}}}"
                for n, t in zip(spans, titles, strict=True)
            ),
        ],
        ["Sequence", *(_escape_latex(h) for b in summary.blocks for h in (*b.headings, "claims"))],
    ]
    body = [
        [
            name,
            *(
                text
                for texts, verdicts in cells
                for text in (*texts, " ".join(verdict.mark for verdict in verdicts))
            ),
        ]
        for name, cells in summary.rows.items()
    ]
    lines = [
        "% Fitted parameters (* is stuck at a bound), then the errors at held-out distances.",
        "% The claims: error falls with rate; that fall is convex; error is linear in distance.",
        "% A dagger: another series of that sequence decides the claim otherwise.",
        rf"\begin{{tabular}}{{l{''.join('r' * (span - 1) + 'c' for span in spans)}}}",
        r"\hline",
        *(" & ".join(row) + r" \\" for row in header),
        r"\hline",
        *(
            f"{{{_escape_latex(name)}}} & " + " & ".join(map(_escape_latex, cells)) + r" \\"
            for name, *cells in body
        ),
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
