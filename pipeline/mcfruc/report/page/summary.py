"""The table with a row for each sequence, for the page and as LaTeX."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcfruc.report.figures.view import kind_label, kinds_label
from mcfruc.report.page.rendering import SYMBOLS, format_number
from mcfruc.report.sources import Keys, Tables
from mcfruc.results.experiments import EXPERIMENTS
from mcfruc.results.schema import BASELINE, INTER_ONLY, OUR_MODEL
from mcfruc.results.summary import SHOWN_MODELS, percent

MARKED_CLAIMS = ("falls_with_rate", "convex_in_rate", "linear_in_distance")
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


@dataclass(frozen=True)
class Verdict:
    """A headline series' verdict on one claim, with the series that decide it otherwise."""

    word: str
    contrary: list[str]

    @property
    def mark(self) -> str:
        return _MARKS.get(self.word, "?") + "†" * bool(self.contrary)


@dataclass(frozen=True)
class Block:
    """The columns of one experiment."""

    experiment: str
    label: str
    model: str
    """Whose parameters are shown: `physical`, unless the folder lacks what it needs."""
    shows_intra: bool
    """It is true if a series leaves intra blocks out, for want of one that does not."""

    @property
    def headings(self) -> list[str]:
        symbols = (SYMBOLS[name] for name in _PARAMETERS[self.experiment, self.model])
        return [*symbols, *SHOWN_MODELS, "no model", *["intra, left out"] * self.shows_intra]

    def cells(self, tables: Tables, keys: Keys | None) -> tuple[list[str], list[Verdict]]:
        """The numbers, and the verdict on each of CLAIMS."""
        if keys is None:
            return [""] * len(self.headings), []
        fits = {row.parameter: row for row in tables.rows("fits", keys) if row.model == self.model}
        texts = [_estimate(fits.get(name)) for name in _PARAMETERS[self.experiment, self.model]]
        quality = tables.rows("fit_quality", keys)
        errors = {row.model: row.predicted_distance_error_pct for row in quality}
        texts += [percent(errors.get(name, np.nan)) for name in (*SHOWN_MODELS, BASELINE)]
        texts += [tables.intra_ranges.get(tuple(keys.values()), "-")] * self.shows_intra
        return texts, [_verdict(tables, keys, claim) for claim in MARKED_CLAIMS]


@dataclass(frozen=True)
class Summary:
    blocks: list[Block]
    rows: dict[str, list[tuple[list[str], list[Verdict]]]]
    """By sequence, the cells of each block."""

    @classmethod
    def of(cls, tables: Tables) -> "Summary":
        blocks = []
        for experiment in EXPERIMENTS:
            if len(quality := tables.of_headlines("fit_quality", experiment=experiment)):
                model = OUR_MODEL if OUR_MODEL in set(quality["model"]) else "paper"
                shows_intra = INTER_ONLY in set(quality["estimator"])
                blocks.append(Block(experiment, kinds_label(quality), model, shows_intra))
        rows = {}
        for name, own in tables.by_sequence.items():
            headlines = {keys["experiment"]: keys for keys in own.headlines}
            rows[name] = [block.cells(tables, headlines.get(block.experiment)) for block in blocks]
        return cls(blocks, rows)


def _verdict(tables: Tables, headline: Keys, claim: str) -> Verdict:
    contrary = tables.contrary(headline, claim)
    remarks = [f"{tables.verdict(keys, claim)} for {kind_label(keys)}" for keys in contrary]
    return Verdict(tables.verdict(headline, claim), remarks)


def _estimate(row: Any) -> str:
    if row is None or row.status not in ("fitted", "at_bound"):
        return "-"
    return format_number(row.value) + ("*" if row.status == "at_bound" else "")


def _latex(text: str) -> str:
    pattern = "|".join(map(re.escape, _LATEX))
    return re.sub(pattern, lambda found: _LATEX[found[0]], " ".join(text.split()))


def latex_table(summary: Summary) -> str:
    """A `tabular` that needs no package."""
    spans = [len(block.headings) + 1 for block in summary.blocks]
    titles = (f"{block.label}, {block.model} model" for block in summary.blocks)
    header = [
        [
            "",
            *(
                rf"\multicolumn{{{n}}}{{c}}{{{_latex(t)}}}"
                for n, t in zip(spans, titles, strict=True)
            ),
        ],
        ["Sequence", *(_latex(h) for b in summary.blocks for h in (*b.headings, "claims"))],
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
            f"{{{_latex(name)}}} & " + " & ".join(map(_latex, cells)) + r" \\"
            for name, *cells in body
        ),
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
