"""The two LaTeX tables. Neither needs a package."""

import re
from collections.abc import Iterable

from mcfruc.report.parameter_sheets import ParameterSheet
from mcfruc.report.summary import Summary, SummaryBlock
from mcfruc.report.wording import format_interval, format_list, format_parameter_value
from mcfruc.results.quantities import MEAN_SLOPE, PER_FRAME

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
    "“": "``",
    "”": "''",
    "ρ": r"$\rho$",
    "α": r"$\alpha$",
    "β": r"$\beta$",
    "γ": r"$\gamma$",
}
_SPECIAL = re.compile("|".join(map(re.escape, _SPELLINGS)))
_NEGATIVE = re.compile(r"(?<![\w.])-(?=\d)")

_MEANINGS = {
    "image_variance": "picture variance",
    "image_rho": "pixel correlation",
    PER_FRAME: "innovation",
    "basic_noise": "noise",
    "gamma": "motion error factor",
    "alpha": "rate exponent",
    "beta": "distortion at 1 bpp",
}

_COLUMN_WIDTH = "7.6cm"
"""A column of LaTeX's article class is 8.1 cm wide, and one of an IEEE journal 8.9 cm."""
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
    return _row(
        [_spanning(columns, f"@{{}}p{{{width}}}@{{}}", rf"\raggedright\footnotesize {text}")]
    )


def _not_shown(labels: list[str]) -> str:
    return f"Not shown, but in fits.csv: {format_list(labels)}." if labels else ""


def parameters_latex(sheets: list[ParameterSheet]) -> str:
    """Format the paper's parameters as a `tabular` for each sequence, as wide as one column."""
    heading = "% The paper's parameters. parameters.csv says why a value is missing.\n"
    return heading + "\\par\\medskip\n".join(map(_parameter_tabular, sheets))


def _parameter_tabular(sheet: ParameterSheet) -> str:
    columns = 4
    lines = [
        r"{\renewcommand{\arraystretch}{1.15}%",
        r"\noindent\begin{tabular}{@{}l@{\hspace{0.6em}}lrr@{}}",
        r"\hline",
        _row([_spanning(columns, f"@{{}}p{{{_COLUMN_WIDTH}}}@{{}}", _escape(sheet.sequence))]),
        _row(["", "", "value", r"95\% interval"]),
        r"\hline",
    ]
    sentences = ["Variances and β are in 8-bit code values², and σq² is per frame."]
    for name, meaning in _MEANINGS.items():
        line = sheet.lines[name]
        value = format_parameter_value(line.row)
        if line.row.status == MEAN_SLOPE:
            meaning += "†"
            sentences.append("†The mean slope of a curve that is not straight.")
        if value == "-":
            sentences.append("A dash is not determined by the data.")
        numbers = map(_parameter_cell, (value, format_interval(line.row)))
        lines.append(_row([_escape(line.quantity.symbol), _escape(meaning), *numbers]))
    lines += [r"\hline", _note(columns, _COLUMN_WIDTH, dict.fromkeys(sentences)), r"\end{tabular}}"]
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
        "% The claims: error falls with rate; that fall is convex; error is linear in distance;",
        "% the residual is nearly white.",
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
