"""The figure of the curve from which a sequence's σq² and σw² come."""

import numpy as np
from matplotlib.figure import Figure

from mcfruc.report.axes import PlotKind, PlotNotes, figure_title, set_distance_axis
from mcfruc.report.data import Tables
from mcfruc.report.style import DASHED, curve_style, lay_out
from mcfruc.results.main_series import Keys
from mcfruc.results.schema import EXPERIMENTS, PAPER_MODEL


def _sequence_with_curve(tables: Tables) -> list[Keys]:
    curve = tables.of("innovation").dropna(subset="residual_variance")
    return [{"sequence": curve["sequence"].iloc[0]}] if len(curve) > 1 else []


def _draw_curve(figure: Figure, tables: Tables, keys: Keys) -> PlotNotes:
    curve = tables.of("innovation")
    values = tables.of("fits", model=PAPER_MODEL).groupby("parameter")["value"].first()
    axes = figure.subplots()
    legend = axes.plot(
        curve["distance"], curve["residual_variance"], label="measured", **curve_style(0)
    )
    ends = np.array([0, min(values["memory"], curve["distance"].max())])
    line = 2 * values["basic_noise"] + 2 * ends * values["innovation_variance"]
    if np.isfinite(line).all():
        legend += axes.plot(ends, line, color="#444444", linestyle=DASHED, label="the paper's line")
    set_distance_axis(axes, curve.assign(experiment="coding"))
    axes.set(ylabel=EXPERIMENTS["coding"].axis_label, xlim=(0, None), ylim=(0, None))
    lay_out(figure, figure_title(keys, "what no translation explains"), legend)
    return PlotNotes(
        "The error that is left when each block of the uncompressed frames is moved to its best "
        "match. The line's slope is 2σq², and its value at distance 0 is 2σw²."
    )


def _is_saved(tables: Tables, keys: Keys) -> bool:
    """A sequence gets six figures. If frames are left out, the one that shows them is the sixth."""
    return not tables.breaks[keys["sequence"]].left_out


INNOVATION = PlotKind(
    "innovation", _sequence_with_curve, _draw_curve, ("innovation", "fits"), is_saved=_is_saved
)
