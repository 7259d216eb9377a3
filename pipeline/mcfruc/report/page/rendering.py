"""Filling a template, and how numbers are written."""

import re
from functools import cache
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup, escape

from mcfruc.results.summary import percent

SYMBOLS = {
    "image_variance": "σv²",
    "image_rho": "ρ",
    "memory": "L",
    "displacement_variance": "σΔ²",
    "innovation_variance": "σq²",
    "basic_noise": "σw²",
    "gamma": "γ",
    "fading": "λ",
    "displacement_exponent": "p",
    "masking_exponent": "n₀",
    "compression_gain": "g",
    "motion_error": "b",
    "distance_exponent": "p",
    "noise_floor": "a",
    "alpha": "α",
    "beta": "β",
}


def format_number(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.0f}" if abs(value) >= 999 else f"{value:.3g}"


def with_interval(row: Any) -> str:
    has_interval = np.isfinite(row.low) and np.isfinite(row.high)
    interval = f" ({format_number(row.low)} to {format_number(row.high)})" if has_interval else ""
    return format_number(row.value) + interval


def claim_number(row: Any) -> str:
    if np.isnan(row.value):
        return "-"
    shares = {"falls_with_rate": "steps fall", "convex_in_rate": "triples are convex"}
    if row.claim in shares:
        return f"{row.value:.0%} of {shares[row.claim]}"
    return f"bend {with_interval(row)}"


def _parameter(row: Any) -> str:
    if row.status == "unidentified":
        return "not determined by the data"
    if row.status == "at_bound":
        return f"stuck at its bound, {format_number(row.value)}: not an estimate"
    return with_interval(row) + ("" if row.status == "fitted" else f", {row.status}")


def _formula(text: str) -> Markup:
    raised = re.sub(r"\^\(([^()]*)\)", r"<sup>\1</sup>", str(escape(text)))
    raised = raised.replace(
        "·", "\N{HAIR SPACE}×\N{HAIR SPACE}"
    )  # A dot looks like a decimal point.
    return Markup(re.sub(r"σ([vqwΔ])", r"σ<sub>\1</sub>", raised))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mcfruc.report.page", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=format_number,
        percent=percent,
        with_interval=with_interval,
        claim_number=claim_number,
        parameter=_parameter,
        formula=_formula,
    )
    return environment


def render_template(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(symbols=SYMBOLS, **values)
