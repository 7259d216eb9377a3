"""The parts of the pages: templates, formatted numbers, equations and embedded images."""

import base64
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import PIL.Image
from markupsafe import Markup, escape

from mcfruc.common.files import file_sha256
from mcfruc.fit.models import MODELS
from mcfruc.fit.models.protocol import FitContext
from mcfruc.model.physical import detail
from mcfruc.report.data import ReportData
from mcfruc.results.cache import Job
from mcfruc.results.folder import is_inside
from mcfruc.results.schema import PICTURES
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

LARGEST_PAGE = 24_000_000
"""The size in bytes beyond which a page leaves images out."""
_LONGEST_SIDE = 720
_TAG_BYTES = 600


@dataclass(frozen=True)
class Equation:
    """A model's equation for one series, as lines of text."""

    model: str
    symbolic: list[str]
    fitted: list[str]
    """The lines with numbers. A parameter that the data do not determine keeps its symbol."""
    stuck: list[str]
    """The symbols of parameters that are at a bound."""


@dataclass(eq=False)
class Image:
    """An encoded image that a page can embed."""

    data: bytes
    kind: str
    width: int
    height: int
    is_shown: bool = False

    @classmethod
    def of(cls, data: bytes) -> "Image":
        with PIL.Image.open(io.BytesIO(data)) as image:
            return cls(data, str(image.format).lower(), *image.size)

    @property
    def address(self) -> str:
        return f"data:image/{self.kind};base64,{base64.b64encode(self.data).decode()}"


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


def _format_parameter(row: Any) -> str:
    if row.status == "unidentified":
        return "not determined by the data"
    if row.status == "at_bound":
        return f"stuck at its bound, {format_number(row.value)}: not an estimate"
    return with_interval(row) + ("" if row.status == "fitted" else f", {row.status}")


def _format_formula(text: str) -> Markup:
    raised = re.sub(r"\^\(([^()]*)\)", r"<sup>\1</sup>", str(escape(text)))
    # A dot looks like a decimal point.
    raised = raised.replace("·", "\N{HAIR SPACE}×\N{HAIR SPACE}")
    return Markup(re.sub(r"σ([vqwΔ])", r"σ<sub>\1</sub>", raised))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mcfruc.report"),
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
        parameter=_format_parameter,
        formula=_format_formula,
    )
    return environment


def render_template(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(symbols=SYMBOLS, **values)


def make_equation(model: str, context: FitContext, fits: Sequence[Any]) -> Equation:
    """Write out a model's equation, from the model's rows of fits.csv."""
    values = {parameter.name: np.nan for parameter in MODELS[model].parameters(context)}
    values |= {name: value for name, (value, _) in MODELS[model].constants(context).items()}
    values |= {row.parameter: row.value for row in fits}
    values["detail"] = float(detail(context.signal()))
    symbols = {name: name for name in values} | SYMBOLS | {"detail": "σv²(1−ρ)"}
    known = {
        name: format_number(v).replace("-", "−") for name, v in values.items() if np.isfinite(v)
    }
    lines = MODELS[model].equation(context, values)
    return Equation(
        model,
        [line.format_map(symbols) for line in lines],
        [line.format_map(symbols | known) for line in lines],
        [symbols[row.parameter] for row in fits if row.status == "at_bound"],
    )


def show_what_fits(groups: Iterable[Sequence[Image]], spare_bytes: int) -> None:
    """Mark groups of images as shown, in order, until `spare_bytes` are used up.

    Each group is shown whole or not at all.
    """
    for group in groups:
        spare_bytes -= sum(len(image.data) * 4 // 3 + _TAG_BYTES for image in group)
        for image in group:
            image.is_shown = spare_bytes >= 0


def picture_jobs(data: ReportData) -> Iterator[Job]:
    """Yield a job for each sequence that makes small copies of its pictures.

    A picture that has been deleted is left out, as is a name that leads out of pictures/.
    """
    for _, rows in data.tables.of("pictures").groupby("sequence", sort=False):
        names = sorted(set(rows[list(PICTURES)].to_numpy().ravel()))
        paths = {name: data.folder / name for name in names if name.startswith("pictures/")}
        paths = {name: path for name, path in paths.items() if is_inside(name) and path.is_file()}
        hashes = {name: file_sha256(path) for name, path in paths.items()}
        yield Job(("small pictures", hashes), [partial(_small_copies, paths)])


def _small_copies(paths: dict[str, Path]) -> dict[str, bytes]:
    copies = {}
    for name, path in paths.items():
        with suppress(OSError), PIL.Image.open(path) as image:
            image.thumbnail((_LONGEST_SIDE, _LONGEST_SIDE))
            copy = image if image.mode == "L" else image.convert("RGB")
            copy.save(packed := io.BytesIO(), "JPEG", quality=88 if image.mode == "L" else 75)
            copies[name] = packed.getvalue()
    return copies
