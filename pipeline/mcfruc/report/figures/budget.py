"""The measured parts of a FRUC series' errors, stacked."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mcfruc.fit.series import rate_levels
from mcfruc.report.figures import view
from mcfruc.report.figures.view import Drawn, View
from mcfruc.report.sources import Keys, Tables
from mcfruc.report.style import COLOURS, arrange
from mcfruc.results.experiments import EXPERIMENTS

_BUDGET_PARTS = {
    "noise_and_innovation": ("noise and innovation", "#222222"),
    "motion_error": ("motion error", "#B4DBF2"),
    "compression_error": ("compression", COLOURS[1]),
}


def _series_with_budget(tables: Tables) -> Iterator[Keys]:
    return (keys for keys in tables.series if len(tables.of("error_budget", **keys)))


def _draw_budget(figure: Figure, tables: Tables, keys: Keys) -> Drawn:
    """A group of bars for each factor, with a bar for each rate."""
    budget, axes = tables.of("error_budget", **keys), figure.subplots()
    factors, group = np.unique(budget["factor"], return_inverse=True)
    levels, place = np.unique(rate_levels(budget), return_inverse=True)
    across, (above, below), legend = (
        group * (len(levels) + 1) + place,
        np.zeros((2, len(budget))),
        [],
    )
    for column, (label, colour) in _BUDGET_PARTS.items():
        part = budget[column].to_numpy()
        axes.bar(across, part, bottom=np.where(part < 0, below, above), color=colour)
        above, below = above + np.maximum(part, 0), below + np.minimum(part, 0)
        legend.append(Patch(color=colour, label=label))
    names = [f"{abs(level):.4g}" if np.isfinite(level) else "source" for level in levels[place]]
    axes.set_xticks(across, names, rotation=90, size=8)
    siblings = tables.of("error_budget")[list(_BUDGET_PARTS)]
    least, most = siblings.clip(upper=0).sum(axis=1).min(), siblings.clip(0).sum(axis=1).max()
    axes.set(ylabel=EXPERIMENTS["fruc"].axis_label, ylim=(1.05 * least, 1.05 * most or 1))
    axes.grid(False, axis="x")
    for number, factor in enumerate(factors):
        middle = number * (len(levels) + 1) + (len(levels) - 1) / 2
        axes.text(
            middle, 1.02, f"D = {factor:g}", ha="center", transform=axes.get_xaxis_transform()
        )
    axes.set_xlabel(unit if (unit := view.rate_unit(budget)) == "QP" else f"Target rate ({unit})")
    arrange(figure, view.figure_title(keys), legend, above=0.15, below=0.25)
    gammas = budget.dropna(subset="gamma").itertuples()
    listed = ", ".join(f"{row.gamma:.3g} at D = {row.factor}" for row in gammas)
    return Drawn(
        "The error, split into three measured parts. A part that lowers the error hangs below 0."
        + f" The measured γ is {listed}; the paper's figures use 2. "
        "A fitted γ differs, since each model has its own formula for motion error." * bool(listed)
    )


BUDGET = View("budget", _series_with_budget, _draw_budget, ("error_budget",), rank=3)
