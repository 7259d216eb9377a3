"""The table with a row for each sequence, for the page and as LaTeX."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcfruc.fit.verdicts import TOO_LITTLE
from mcfruc.report.figures.view import kinds
from mcfruc.report.page.rendering import SYMBOLS, number
from mcfruc.report.sources import Keys, Tables
from mcfruc.results.schema import BASELINE, MEASURED
from mcfruc.results.summary import percent

CLAIMS = ("falls_with_rate", "convex_in_rate", "linear_in_distance")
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
    **{"✓": r"$\surd$", "✗": r"$\times$"},
    **{"σq²": r"$\sigma_q^2$", "σw²": r"$\sigma_w^2$", "γ": r"$\gamma$", "λ": r"$\lambda$"},
}


@dataclass(frozen=True)
class Block:
    """The columns of one experiment."""

    experiment: str
    label: str
    model: str
    """Whose parameters are shown: `physical`, unless the folder lacks what it needs."""
    rival: str
    """Whose error stands beside the paper's."""

    @property
    def headings(self) -> list[str]:
        symbols = (SYMBOLS[name] for name in _PARAMETERS[self.experiment, self.model])
        return [*symbols, "paper", self.rival, "no model"]

    def cells(self, tables: Tables, keys: Keys | None) -> tuple[list[str], list[str]]:
        """The numbers, and the verdict on each of CLAIMS."""
        if keys is None:
            return [""] * len(self.headings), []
        fits = {row.parameter: row for row in tables.rows("fits", keys) if row.model == self.model}
        found = map(fits.get, _PARAMETERS[self.experiment, self.model])
        texts = list(map(_estimate, found))
        quality = tables.rows("fit_quality", keys)
        errors = {row.model: row.heldout_distance_error_pct for row in quality}
        texts += [percent(errors.get(name, np.nan)) for name in ("paper", self.rival, BASELINE)]
        verdicts = {row.claim: row.verdict for row in tables.rows("claims", keys)}
        return texts, [verdicts.get(claim, TOO_LITTLE) for claim in CLAIMS]


@dataclass(frozen=True)
class Summary:
    blocks: list[Block]
    rows: dict[str, list[tuple[list[str], list[str]]]]
    """By sequence, the cells of each block."""

    @classmethod
    def of(cls, tables: Tables) -> "Summary":
        blocks = []
        for experiment in MEASURED:
            if len(quality := tables.of_headlines("fit_quality", experiment=experiment)):
                has_physical = "physical" in set(quality["model"])
                models = ("physical", "physical") if has_physical else ("paper", "extended")
                blocks.append(Block(experiment, kinds(quality), *models))
        rows = {}
        for name, own in tables.by_sequence.items():
            headlines = {keys["experiment"]: keys for keys in own.headlines}
            rows[name] = [block.cells(tables, headlines.get(block.experiment)) for block in blocks]
        return cls(blocks, rows)


def _estimate(row: Any) -> str:
    if row is None or row.status not in ("fitted", "at_bound"):
        return "-"
    return number(row.value) + ("*" if row.status == "at_bound" else "")


def mark(verdict: str) -> str:
    return _MARKS.get(verdict, "?")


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
                for text in (*texts, " ".join(map(mark, verdicts)))
            ),
        ]
        for name, cells in summary.rows.items()
    ]
    lines = [
        "% Fitted parameters (* is stuck at a bound), then the errors at held-out distances.",
        "% The claims: error falls with rate; that fall is convex; error is linear in distance.",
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
