"""The look of every figure: its colours, layout and ticks, and its encoding as PNG and PDF."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, QuadMesh
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from PIL import Image

from mcfruc.common.files import write_bytes

# Okabe and Ito's palette, without its yellow. Markers and dashes differ too, for print in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
_MARKERS = "osD^vP*X<"
DASHED = (0, (3, 2))
"""The line style of the paper's model."""
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))

INTERVAL = "interval"
"""The `gid` of the bars that show intervals."""

COLUMN = 3.5
"""The width of a journal's column, in inches."""
_DPI = 220
"""This keeps a PNG sharp on a dense screen. For print there is the PDF."""
_NEARLY_WHITE = 251
"""Making a palette tints the white background, so a level above this is set to 255 again."""
_DECADES = 3
"""The decades that a signed colour scale spans on each side of 0."""
TEXT_LINE = 0.155
"""The height of a line of text, in inches."""
_LETTER = 0.058
"""The width of a letter, in inches."""
_SETTINGS: dict[Any, Any] = {
    # A `$` in a sequence's name must stay a dollar sign.
    "text.parse_math": False,
    # Like a journal's Times. It is also embedded in a third of the time that DejaVu takes.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.title_fontsize": 8.5,
    "pdf.fonttype": 42,  # Journals refuse Type 3 fonts.
}


def curve_style(index: int) -> dict[str, Any]:
    """Return the colour and marker of the curve with this number."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def dashed_style(index: int) -> dict[str, Any]:
    return curve_style(index) | {"linestyle": _DASHES[index % len(_DASHES)]}


def ordered_style(index: int, count: int) -> dict[str, Any]:
    """Return the style of one of `count` ordered levels, which run from dark to light."""
    shade = 0.8 * index / max(count - 1, 1)  # The last fifth of the scale is too pale on white.
    return curve_style(index) | {"color": mpl.colormaps["viridis"](shade)}


@contextmanager
def styled() -> Iterator[None]:
    """Apply our settings in place of the user's. They are global, so one thread draws at a time."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_SETTINGS)
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def shorten(text: str, most: int) -> str:
    """Cut a text to `most` characters in the middle, since names tend to differ at their ends."""
    text = " ".join(text.split())
    if len(text) <= most:
        return text
    head = most // 2
    tail = most - head - 1
    return f"{text[:head]}…{text[-tail:]}"


def lay_out(
    figure: Figure,
    title: str,
    legend: Sequence[Artist] = (),
    *,
    height: float = 2.0,
    left: float = 0.56,
    gap: float = 0.55,
    above: float = 0,
    below: float = 0,
) -> None:
    """Size a figure for one column: the title, its rows of axes, and the legend below.

    Sizes are in inches, and `height` is that of one row. Fixed margins give sibling plots equal
    axes, and take a fraction of the time of an automatic layout.
    """
    lines = textwrap.wrap(title, 50, max_lines=2, placeholder="…")
    labels = [shorten(str(handle.get_label()), 44) for handle in legend]
    rows = figure.axes[0].get_subplotspec().get_geometry()[0]  # type: ignore[union-attr]
    top = 0.12 + TEXT_LINE * len(lines) + above
    bottom = 0.45 + TEXT_LINE * legend_rows(labels) + below
    total = top + rows * height + (rows - 1) * gap + bottom
    figure.set_size_inches(COLUMN, total)
    figure.subplots_adjust(
        left=left / COLUMN,
        bottom=bottom / total,
        right=0.96,
        top=1 - top / total,
        wspace=0.1,
        hspace=gap / height,
    )
    figure.suptitle("\n".join(lines), y=1 - 0.04 / total, size=9)
    for axes in figure.axes:
        mark_cut_intervals(axes)
        box = axes.get_position()
        axes.xaxis.set_label_coords(0.5, -(0.24 + below) / (box.height * total))
        axes.yaxis.set_label_coords(-(left - 0.17) / (box.width * COLUMN), 0.5)
    if legend:
        figure.legend(legend, labels, loc="lower center", **legend_layout(labels))


def legend_layout(labels: list[str]) -> dict[str, Any]:
    """Return the keywords of a compact legend that fits the width of one column."""
    spacing = {"handlelength": 2, "handletextpad": 0.4, "columnspacing": 0.9}
    margins = {"labelspacing": 0.3, "borderaxespad": 0, "borderpad": 0.2}
    return {"ncols": math.ceil(len(labels) / legend_rows(labels)), **spacing, **margins}


def mark_cut_intervals(axes: Axes) -> None:
    """Put an arrowhead where an interval leaves the plot, so that it does not seem to end there."""
    for bars in list(axes.collections):
        if not isinstance(bars, LineCollection) or bars.get_gid() != INTERVAL:
            continue
        bottom, top = axes.get_ylim()
        ends = [end for bar in bars.get_segments() for end in bar]
        above = [x for x, y in ends if y > top]
        below = [x for x, y in ends if y < bottom]
        for places, edge, marker in ((above, top, "^"), (below, bottom, "v")):
            if places:
                heights = np.full(len(places), edge)
                look: dict[str, Any] = {"color": bars.get_color(), "linewidths": 0}
                axes.scatter(places, heights, s=14, marker=marker, clip_on=False, **look)


def legend_rows(labels: list[str]) -> int:
    """Return the fewest rows with which the legend's columns fit side by side."""
    for rows in range(1, len(labels)):
        longest = (max(map(len, labels[at : at + rows])) for at in range(0, len(labels), rows))
        if sum(0.35 + _LETTER * letters for letters in longest) <= COLUMN:
            return rows
    return len(labels)


def encode_figure(figure: Figure) -> dict[str, bytes]:
    """Encode the figure as `png` and as `pdf`, laid out once for both."""
    png = io.BytesIO()
    pdf = io.BytesIO()
    figure.set_dpi(_DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    figure.set_layout_engine("none")
    # With a palette it takes a third of the space, so a page can hold hundreds.
    pixels = np.asarray(canvas.buffer_rgba())[..., :3]  # type: ignore[no-untyped-call]
    image = Image.fromarray(pixels).quantize(256, Image.Quantize.FASTOCTREE)
    palette = image.getpalette() or []
    image.putpalette([255 if value > _NEARLY_WHITE else value for value in palette])
    image.save(png, "PNG", dpi=(_DPI, _DPI))
    figure.savefig(pdf, format="pdf", dpi=300, metadata={"CreationDate": None})
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}


@contextmanager
def drawing(stem: Path, width: float, height: float) -> Iterator[Figure]:
    """Yield a figure of this size in inches, and save it as STEM.png and STEM.pdf."""
    with styled():
        figure = Figure((width, height), layout="constrained")
        yield figure
        for ending, data in encode_figure(figure).items():
            write_bytes(Path(f"{stem}.{ending}"), data)


def plain_log_ticks(axis: Axis, least: float, most: float, most_ticks: int = 8) -> None:
    """Label a logarithmic axis with ordinary numbers, however little it spans."""
    choices = (1, 1.2, 1.5, 2, 3, 4, 5, 6, 8), (1, 2, 5), (1, 3)
    decades = np.log10(most / least)
    subs = next((choice for choice in choices if len(choice) * decades <= most_ticks), (1,))
    axis.set_major_locator(LogLocator(subs=subs, numticks=12))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def signed_colours(peak: float) -> dict[str, Any]:
    """Return a colour scale that is logarithmic on both sides of 0.

    On a linear scale, the peak at lag 0 would hide all else.
    """
    top = 10.0 ** np.ceil(np.log10(peak if peak > 0 else 1))
    norm = SymLogNorm(top / 10**_DECADES, vmin=-top, vmax=top, linscale=0.5)
    return {"norm": norm, "cmap": "RdBu_r"}


def draw_lag_map(axes: Axes, table: pd.DataFrame, column: str, **colours: Any) -> QuadMesh:
    grid = table.pivot(index="l", columns="k", values=column)
    axes.grid(False)
    axes.set(xlabel="Horizontal lag k (pixels)", ylabel="Vertical lag l (pixels)", aspect=1)
    return axes.pcolormesh(grid.columns, grid.index, grid.to_numpy(), **colours)
