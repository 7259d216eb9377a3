"""Measurements as the paper plots them: on linear axes, where convexity can be seen."""

import pandas as pd
from matplotlib.figure import Figure

from mcfruc.report.figures import view
from mcfruc.report.figures.curves import draw_curves
from mcfruc.report.style import RATE, arrange
from mcfruc.results.experiments import EXPERIMENTS


def draw_panel(
    figure: Figure, title: str, axis: str, conditions: list[tuple[str, pd.DataFrame]]
) -> pd.DataFrame:
    """A row of axes for each condition, such as `equal bpp`, with its points. Returns those."""
    grid = figure.subplots(len(conditions), sharey=True, squeeze=False)[:, 0]
    parts, legends = [], []
    for axes, (condition, points) in zip(grid, conditions, strict=True):
        points = points.assign(kbps=points["bpp"] * points["target_kbps"] / points["target_bpp"])
        if axis == "distance":
            across = "distance"
            view.set_distance_axis(axes, points)
        else:
            across = "kbps" if view.rate_unit(points) == "kbit/s" else "bpp"
            label = RATE if across == "bpp" else "Achieved rate (kbit/s)"
            axes.set(xlabel=label, xlim=(0, 1.04 * points[across].max()))
        axes.set(title=condition, ylabel=EXPERIMENTS[points["experiment"].iloc[0]].axis_label)
        legends.append(draw_curves(axes, points.sort_values(across), across, {}))
        parts.append(
            points[[*view.POINT_COLUMNS, "kbps", "value", "low", "high"]].assign(
                condition=condition
            )
        )
    table = pd.concat(parts)
    view.set_value_axis(grid[0], table, float("inf"))
    # Each distance looks the same in both rows; each rate is another in each.
    legend = {line.get_label(): line for own in legends for line in own}
    arrange(figure, title, list(legend.values()), height=1.8, gap=0.75, above=0.17)
    return table
