"""How every figure looks, and how it is saved."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from mcfruc.common.files import write_bytes

# Okabe and Ito's palette, without its yellow. Markers differ too, for print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
_MARKERS = "osD^vP*X<"

RATE = "Achieved rate (bits per coded pixel)"
QUANTITY = {"coding": "Residual variance (code values²)", "fruc": "FRUC MSE (code values²)"}

_REPEATABLE = {"png": {"Software": None}, "pdf": {"CreationDate": None}}
_SETTINGS: dict[Any, Any] = {
    # A `$` in a sequence's name must stay a dollar sign.
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.title_fontsize": 8,
    "pdf.fonttype": 42,  # Journals refuse Type 3 fonts.
    "savefig.dpi": 130,
}


def look(index: int) -> dict[str, Any]:
    """The colour and marker of the curve with this number."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


@contextmanager
def drawing(stem: Path, width: float, height: float) -> Iterator[Figure]:
    """Yield a figure of this size in inches, and save it as STEM.png and STEM.pdf."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_SETTINGS)
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = Figure((width, height), layout="constrained")
        yield figure
        figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
        figure.set_layout_engine(None)  # Laying out again for each format takes half the time.
        for ending, metadata in _REPEATABLE.items():
            # Through memory: on a full disk, the PDF writer's own error hides the cause.
            picture = io.BytesIO()
            figure.savefig(picture, format=ending, metadata=metadata)
            write_bytes(Path(f"{stem}.{ending}"), picture.getvalue())


def plain_log_ticks(axis: Axis, least: float, most: float) -> None:
    """Label a logarithmic axis with ordinary numbers, however little it spans."""
    span = most / least
    subs = (1,) if span > 2000 else (1, 2, 5) if span > 6 else (1, 1.5, 2, 3, 4, 5, 6, 8)
    axis.set_major_locator(LogLocator(subs=subs, numticks=12))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(LogLocator(subs=()))
    axis.set_minor_formatter(NullFormatter())
