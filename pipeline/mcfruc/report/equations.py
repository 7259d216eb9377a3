"""The models' equations with their fitted numbers, typeset as MathML, which needs no script."""

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from markupsafe import Markup

from mcfruc.fit.models import MODELS
from mcfruc.fit.models.protocol import FitContext
from mcfruc.model.physical import detail
from mcfruc.report.wording import format_number
from mcfruc.results.rows import ParameterRow

SYMBOLS = {
    "image_variance": "σv²",
    "image_rho": "ρ",
    "memory": "L",
    "displacement_variance": "σΔ²",
    "innovation_variance": "σq²",
    "basic_noise": "σw²",
    "gamma": "γ",
    "initial_growth": "q₀",
    "displacement_gain": "h",
    "fading": "λ",
    "displacement_exponent": "p",
    "masking_exponent": "n₀",
    "compression_gain": "g",
    "noise_floor": "w₀",
}
_AS_PYTHON = {
    "σv²(1−ρ)": "(σv²·(1−ρ))",
    "²": "_2",
    "₀": "_0",
    "·": "*",
    "−": "-",
    "^": "**",
    "√": "sqrt",
}


@dataclass(frozen=True)
class Equation:
    """A model's equation for one series, as lines of text."""

    model: str
    symbolic: list[str]
    fitted: list[str]
    """The lines with numbers. A parameter that the data do not determine keeps its symbol."""
    stuck: list[str]
    """The symbols of parameters that are at a bound."""


def make_equation(
    model: str, context: FitContext, fits: Sequence[ParameterRow], as_symbols: Sequence[str] = ()
) -> Equation:
    """Write out a model's equation, from the model's rows of fits.csv."""
    values = {parameter.name: np.nan for parameter in MODELS[model].parameters(context)}
    values |= {name: value for name, (value, _) in MODELS[model].constants(context).items()}
    values |= {row.parameter: row.value for row in fits}
    values["detail"] = float(detail(context.signal()))
    symbols = {name: name for name in values} | SYMBOLS | {"detail": "σv²(1−ρ)"}
    known = {
        name: format_number(v).replace("-", "−")
        for name, v in values.items()
        if np.isfinite(v) and name not in as_symbols
    }
    lines = MODELS[model].equation(context, values)
    return Equation(
        model,
        [line.format_map(symbols) for line in lines],
        [line.format_map(symbols | known) for line in lines],
        [symbols[row.parameter] for row in fits if row.status == "at_bound"],
    )


@lru_cache(1024)  # Every sequence repeats the symbolic lines.
def typeset(line: str) -> Markup:
    """Typeset one line of an equation. Its notation is so near to Python's that `ast` parses it."""
    for notation, python in _AS_PYTHON.items():
        line = line.replace(notation, python)
    left, right = (_mathml(ast.parse(side.strip(), mode="eval").body) for side in line.split("="))
    return Markup(f'<math displaystyle="true">{left}<mo>=</mo>{right}</math>')


def _mathml(node: ast.expr) -> str:
    """Return one element of MathML for an expression."""
    match node:
        case ast.Constant(value=float(number) | int(number)):
            return f"<mn>{np.format_float_positional(number, trim='-')}</mn>"
        case ast.Name(id=name):
            sigma = re.fullmatch("σ(.)_2", name)
            if sigma:
                return f"<msubsup><mi>σ</mi><mi>{sigma[1]}</mi><mn>2</mn></msubsup>"
            base, _, index = name.partition("_")
            return f"<msub><mi>{base}</mi><mn>{index}</mn></msub>" if index else f"<mi>{name}</mi>"
        case ast.UnaryOp(operand=operand):
            return f"<mrow><mo>−</mo>{_factor(operand)}</mrow>"
        case ast.Call(func=ast.Name(id="sqrt"), args=[argument]):
            return f"<msqrt>{_mathml(argument)}</msqrt>"
        case ast.Call(func=ast.Name(id=name), args=arguments):
            listed = _in_brackets("<mo>,</mo>".join(map(_mathml, arguments)))
            return f"<mrow><mi>{name}</mi>{listed}</mrow>"
        case ast.BinOp(left=left, op=ast.Div(), right=right):
            return f"<mfrac>{_mathml(left)}{_mathml(right)}</mfrac>"
        case ast.BinOp(left=left, op=ast.Pow(), right=right):
            base = _mathml(left) if isinstance(left, ast.Name) else _in_brackets(_mathml(left))
            return f"<msup>{base}{_mathml(right)}</msup>"
        case ast.BinOp(left=left, op=ast.Mult(), right=right):
            # Two numbers need a sign between them, and a dot would look like a decimal point.
            second = _factor(right)
            has_number = re.match(r"(<m(row|frac)>)*<mn>", second)
            sign = "<mo>×</mo>" if has_number else '<mspace width="0.17em"></mspace>'
            first = _mathml(left) if isinstance(left, ast.UnaryOp) else _factor(left)
            return f"<mrow>{first}{sign}{second}</mrow>"
        case ast.BinOp(left=left, op=ast.Add(), right=right):
            return f"<mrow>{_mathml(left)}<mo>+</mo>{_mathml(right)}</mrow>"
        case ast.BinOp(left=left, op=ast.Sub(), right=right):
            return f"<mrow>{_mathml(left)}<mo>−</mo>{_factor(right)}</mrow>"
    raise ValueError(f"An equation holds {ast.unparse(node)}, which cannot be typeset.")


def _factor(node: ast.expr) -> str:
    is_sum = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)
    return _in_brackets(_mathml(node)) if is_sum or isinstance(node, ast.UnaryOp) else _mathml(node)


def _in_brackets(mathml: str) -> str:
    # Without a mathematics font, brackets would also stretch round a mere subscript.
    start = "<mo>" if "<mfrac>" in mathml else '<mo stretchy="false">'
    return f"<mrow>{start}(</mo>{mathml}{start})</mo></mrow>"
