"""A figure in words, for a reader who cannot see it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcfruc.report.wording import format_list, format_number

_MOST_CURVES = 6
"""More curves than this are too many to listen to, so only the first and the last are told."""


def describe_figure(figure: Figure) -> str:
    """Describe a drawn figure from its own title, axes, curves and legend."""
    sentences = [" ".join(figure.get_suptitle().split())]
    for axes in figure.axes:
        sentences += [_describe_axes(axes), *_describe_curves(axes)]
    legends = [axes.get_legend() for axes in figure.axes]
    for legend in filter(None, figure.legends + legends):
        sentences.append(f"The legend lists {format_list([t.get_text() for t in legend.texts])}")
    return " ".join(f"{sentence}." for sentence in sentences if sentence)


def _describe_axes(axes: Axes) -> str:
    upwards = " ".join(axes.get_ylabel().split())
    across = axes.get_xlabel()
    if upwards and across:
        return f"{upwards} against {_within_sentence(across)}"
    if across and axes.get_shared_y_axes().get_siblings(axes) == [axes] and axes.lines:
        return f"The horizontal axis is {_within_sentence(across)}"
    return ""


def _within_sentence(label: str) -> str:
    """Lower a label's capital, unless it starts an abbreviation."""
    return label if label[:2].isupper() else label[0].lower() + label[1:]


def _describe_curves(axes: Axes) -> list[str]:
    """Say where each named curve starts and ends, and how far it goes beyond those values."""
    sentences = []
    for line in axes.lines:
        name = str(line.get_label())
        points = np.asarray(line.get_xydata(), float)
        across, values = points[np.isfinite(points).all(axis=1)].T
        is_curve = len(values) > 1 and np.all(np.diff(across) > 0)
        # Matplotlib starts the name of an unnamed line with an underscore. In a dot plot, whose
        # rows are sequences, the horizontal axis holds the values.
        if name.startswith("_") or not is_curve or axes.yaxis_inverted():
            continue
        sentence = f"For {name}, it goes from {format_number(values[0])}"
        if values.max() > max(values[0], values[-1]):
            sentence += f" over a peak of {format_number(values.max())}"
        sentences.append(f"{sentence} to {format_number(values[-1])}")
    if len(sentences) > _MOST_CURVES:
        return [sentences[0], sentences[-1]]
    return sentences
