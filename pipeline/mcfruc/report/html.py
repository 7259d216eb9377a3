"""The parts of the pages: templates, formatted numbers and embedded images."""

import base64
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import jinja2
import PIL.Image
from markupsafe import Markup, escape

from mcfruc.common.files import file_sha256
from mcfruc.report.data import Keys, ReportData, kind_label
from mcfruc.report.equations import typeset
from mcfruc.report.verdicts import CLAIMS, verdict_word
from mcfruc.report.wording import (
    claim_number,
    format_count,
    format_interval,
    format_number,
    format_parameter,
    with_interval,
)
from mcfruc.results.cache import CachedCalls
from mcfruc.results.folder import is_inside
from mcfruc.results.rows import ParameterRow
from mcfruc.results.schema import PICTURES, series_stem
from mcfruc.results.summary import percent

LARGEST_PAGE = 24_000_000
"""The size in bytes beyond which a page leaves images out."""
_LONGEST_SIDE = 720
"""The page's copy of a picture is shrunk to this many pixels, about the width of its column."""
_TAG_BYTES = 600
"""The markup around an embedded image takes about this many bytes."""
_GREY_QUALITY = 88
"""The JPEG quality of a grey picture, whose fine errors must stay visible."""
_COLOUR_QUALITY = 75
"""A coloured picture takes more bytes, so it gets JPEG's usual quality."""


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


def _with_code(text: str) -> Markup:
    """Set the parts of a sentence that stand between backticks as code."""
    return Markup(re.sub(r"`([^`]*)`", r"<code>\1</code>", str(escape(text))))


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
        verdict_word=verdict_word,
        series_label=kind_label,
        anchor=series_anchor,
        formula=_format_formula,
        code=_with_code,
        typeset=typeset,
        sentence=lambda text: text[:1].upper() + text[1:],
        name=_with_break_points,
    )
    environment.globals.update(claim_words=CLAIMS, format_count=format_count)
    return environment


def render_template(template: str, **values: object) -> str:
    return _environment().get_template(template).render(**values)


def show_what_fits(groups: Iterable[Sequence[Image]], spare_bytes: int) -> None:
    """Mark groups of images as shown, in order, until `spare_bytes` are used up.

    Each group is shown whole or not at all.
    """
    for group in groups:
        # Base64 takes four bytes for every three.
        spare_bytes -= sum(len(image.data) * 4 // 3 + _TAG_BYTES for image in group)
        for image in group:
            image.is_shown = spare_bytes >= 0


def picture_calls(data: ReportData) -> Iterator[CachedCalls]:
    """Yield a call for each sequence that makes small copies of its pictures.

    A picture that has been deleted is left out, as is a name that leads out of pictures/.
    """
    for _, rows in data.tables.of("pictures").groupby("sequence", sort=False):
        names = sorted(set(rows[list(PICTURES)].to_numpy().ravel()))
        paths = {name: data.folder / name for name in names if name.startswith("pictures/")}
        paths = {name: path for name, path in paths.items() if is_inside(name) and path.is_file()}
        hashes = {name: file_sha256(path) for name, path in paths.items()}
        yield CachedCalls(("small pictures", hashes), [partial(_small_copies, paths)])


def _small_copies(paths: dict[str, Path]) -> dict[str, bytes]:
    copies = {}
    for name, path in paths.items():
        with suppress(OSError), PIL.Image.open(path) as image:
            image.thumbnail((_LONGEST_SIDE, _LONGEST_SIDE))
            packed = io.BytesIO()
            if image.mode == "L":
                image.save(packed, "JPEG", quality=_GREY_QUALITY)
            else:
                image.convert("RGB").save(packed, "JPEG", quality=_COLOUR_QUALITY)
            copies[name] = packed.getvalue()
    return copies
