"""The two LaTeX tables. Each needs no package, and names the series that it does not show."""

import re
from collections.abc import Iterable

from mcfruc.report.data import Tables, kind_label
from mcfruc.report.parameter_sheets import ParameterSheet
from mcfruc.report.summary import Summary, SummaryBlock
from mcfruc.report.wording import format_list, format_parameter
from mcfruc.results.schema import OUR_MODEL, PAPER_MODEL

_SPELLINGS = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "✓": r"$\surd$",
    "✗": r"$\times$",
    "†": r"$^\dagger$",
    "σv²": r"$\sigma_v^2$",
    "σq²": r"$\sigma_q^2$",
    "σw²": r"$\sigma_w^2$",
    "²": r"$^2$",
    "n₀": r"$n_0$",
    "q₀": r"$q_0$",
    "w₀": r"$w_0$",
    "ρ": r"$\rho$",
    "α": r"$\alpha$",
    "β": r"$\beta$",
    "γ": r"$\gamma$",
    "λ": r"$\lambda$",
}
_SPECIAL = re.compile("|".join(map(re.escape, _SPELLINGS)))
_NEGATIVE = re.compile(r"(?<![\w.])-(?=\d)")

_PARAMETER_NOTE_WIDTH = "11cm"
"""This is narrower than the text of LaTeX's article class, which is 12.1 cm wide."""
_SUMMARY_NOTE_WIDTH = r"0.9\linewidth"


def _escape(text: str) -> str:
    return _SPECIAL.sub(lambda match: _SPELLINGS[match[0]], " ".join(text.split()))


def _row(cells: Iterable[str]) -> str:
    """Join cells that are already LaTeX."""
    return " & ".join(cells) + r" \\"


def _spanning(columns: int, alignment: str, text: str) -> str:
    return rf"\multicolumn{{{columns}}}{{{alignment}}}{{{text}}}"


def _note(columns: int, width: str, sentences: Iterable[str]) -> str:
    text = _escape(" ".join(sentences))
    return _row([_spanning(columns, f"p{{{width}}}", rf"\raggedright\footnotesize {text}")])


def _not_shown(labels: list[str]) -> str:
    return f"Not shown, but in fits.csv: {format_list(labels)}." if labels else ""


def parameters_latex(sheets: list[ParameterSheet], tables: Tables) -> str:
    """Format parameters.csv as a `tabular` for each sequence, so that pages can break between."""
    tabulars = []
    for sheet in sheets:
        labels = map(kind_label, tables.by_sequence[sheet.sequence].series)
        left_out = [label for label in labels if label not in sheet.sources]
        tabulars.append(_parameter_tabular(sheet, left_out))
    heading = "% The rows of parameters.csv, which says why a value is missing.\n"
    return heading + "\\par\\medskip\n".join(tabulars)


def _parameter_tabular(sheet: ParameterSheet, left_out: list[str]) -> str:
    columns = 3
    lines = [
        rf"\noindent\begin{{tabular}}{{{'l' * columns}}}",
        r"\hline",
        _row([_spanning(columns, f"p{{{_PARAMETER_NOTE_WIDTH}}}", _escape(sheet.sequence))]),
    ]
    for model, title in ((PAPER_MODEL, "the paper's model"), (OUR_MODEL, f"{OUR_MODEL} model")):
        lines += [r"\hline", _row(["", title, "unit"]), r"\hline"]
        for line in sheet.lines_of(model):
            value = _parameter_cell(format_parameter(line.row))
            unit = line.quantity.unit.replace("code values²", "").strip()
            lines.append(_row([_escape(line.quantity.symbol), value, _escape(unit)]))
    sentences = [
        "Variances, q₀, w₀ and β are in 8-bit code values². Brackets hold 95% intervals, and a "
        "dash is not determined.",
        *(f"From {source}: {format_list(symbols)}." for source, symbols in sheet.sources.items()),
        _not_shown(left_out),
    ]
    lines += [r"\hline", _note(columns, _PARAMETER_NOTE_WIDTH, sentences), r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def _parameter_cell(text: str) -> str:
    if text == "-":
        return "--"
    return _NEGATIVE.sub("$-$", text)


def summary_latex(summary: Summary) -> str:
    """Format the summary table as one `tabular`."""
    titles = [""]
    headings = ["Sequence"]
    alignment = "l"
    for block in summary.blocks:
        numbers = block.error_headings
        titles.append(_spanning(len(numbers) + 1, "c", _escape(block.label)))
        headings += [*map(_escape, numbers), "claims"]
        alignment += "r" * len(numbers) + "c"
    lines = [
        "% The error of the paper's formula with the video's parameters, and at its best fit.",
        "% Then the errors of our model and of the baseline at held-out distances.",
        "% The claims: error falls with rate; that fall is convex; error is linear in distance.",
        "% A dagger: another series of that sequence decides the claim otherwise.",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        _row(titles),
        _row(headings),
        r"\hline",
    ]
    for name in summary.sequences:
        cells = [text for block in summary.blocks for text in _summary_cells(block, name)]
        # The braces keep a name that starts with [ or * from being read as part of the \\ before.
        lines.append(_row([f"{{{_escape(name)}}}", *map(_escape, cells)]))
    lines.append(r"\hline")
    if summary.left_out:
        lines.append(_note(len(headings), _SUMMARY_NOTE_WIDTH, [_not_shown(summary.left_out)]))
    lines.append(r"\end{tabular}")
    return "\n".join(lines) + "\n"


def _summary_cells(block: SummaryBlock, sequence: str) -> list[str]:
    if sequence not in block.cells:
        return [""] * (len(block.error_headings) + 1)
    cells = block.cells[sequence]
    return [*cells.errors, " ".join(map(str, cells.marks))]
