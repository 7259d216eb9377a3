"""The parts of the pages: templates, formatted numbers and figures."""

import base64
import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from itertools import accumulate

import jinja2
import PIL.Image
from markupsafe import Markup, escape

from mcfruc.report.equations import typeset
from mcfruc.report.verdicts import CLAIMS
from mcfruc.report.wording import (
    claim_number,
    describe_range,
    describe_series,
    format_count,
    format_interval,
    format_number,
    format_parameter,
    with_interval,
)
from mcfruc.results.main_series import Keys
from mcfruc.results.rows import ParameterRow
from mcfruc.results.schema import series_stem
from mcfruc.results.summary import percent

_MOST_EMBEDDED_BYTES = 15_000_000
"""With base64 and its text, a page then stays near the size that mail allows."""


@dataclass(frozen=True)
class Image:
    """A PNG figure as a page shows it."""

    address: str
    width: int
    height: int

    @classmethod
    def of(cls, data: bytes, address: str = "") -> "Image":
        """Embed the figure, or else refer to the file at `address`."""
        with PIL.Image.open(io.BytesIO(data)) as image:
            embedded = f"data:image/png;base64,{base64.b64encode(data).decode()}"
            return cls(address or embedded, *image.size)


def page_images(files: Mapping[str, bytes]) -> dict[str, Image]:
    """Embed the first figures. Those that would make the page too large stay files beside it."""
    sizes = accumulate(map(len, files.values()))
    return {
        name: Image.of(data, "" if size <= _MOST_EMBEDDED_BYTES else name)
        for (name, data), size in zip(files.items(), sizes, strict=True)
    }


def _format_fit(row: ParameterRow) -> str:
    """Format a row of fits.csv, with its status in words."""
    if row.status == "unidentified":
        return "not determined by the data"
    if row.status == "at_bound":
        return f"stuck at its bound, {format_number(row.value)}: not an estimate"
    if row.status == "fitted":
        return with_interval(row)
    return f"{with_interval(row)}, {row.status}"


def _format_formula(text: str) -> Markup:
    """Lower the subscripts of the symbols in a sentence."""
    return Markup(re.sub(r"σ([vqwΔ])", r"σ<sub>\1</sub>", str(escape(text))))


@jinja2.pass_context
def _format_advice(context: jinja2.runtime.Context, text: str) -> Markup:
    """Format a reason or a remedy. Options between backticks become a whole command."""
    command = context.get("rerun_command", "")
    parts = []
    for place, part in enumerate(text.split("`")):
        if place % 2 == 0:
            parts.append(_format_formula(part))
        elif command and part.startswith("--"):
            parts.append(Markup('<code class="remedy">{} {}</code>').format(command, part))
        else:
            parts.append(Markup("<code>{}</code>").format(part))
    return Markup().join(parts)


def _as_sentence(text: str) -> str:
    """Give a text a capital, unless it starts with a name such as x264."""
    return text if re.match(r"\w*\d", text) else text[:1].upper() + text[1:]


def _with_break_points(name: str) -> Markup:
    """Let a name wrap after its underscores and slashes, so that it need not break in a word."""
    return Markup("<wbr>").join(re.split(r"(?<=[_/])", name))


def series_anchor(keys: Keys) -> str:
    """Return the id of a series' verdicts on the page."""
    return f"series-{series_stem(keys)}"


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
        interval=format_interval,
        fit=_format_fit,
        parameter=format_parameter,
        series_words=describe_series,
        range=describe_range,
        anchor=series_anchor,
        formula=_format_formula,
        advice=_format_advice,
        typeset=typeset,
        sentence=_as_sentence,
        name=_with_break_points,
    )
    environment.globals.update(claim_words=CLAIMS, format_count=format_count)
    return environment


def render_template(template: str, **values: object) -> str:
    return _environment().get_template(template).render(**values)
