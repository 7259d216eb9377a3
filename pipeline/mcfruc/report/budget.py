"""The measured parts of a FRUC series' errors, stacked."""

from pathlib import Path

import numpy as np

from mcfruc.fit.series import rate_levels
from mcfruc.report.curves import Plot, plot_stem, rate_unit, title
from mcfruc.report.sources import Tables
from mcfruc.report.style import COLOURS, QUANTITY, drawing

_PARTS = {
    "noise_and_innovation": ("noise and innovation", "#222222"),
    "motion_error": ("motion error", COLOURS[5]),
    "compression_error": ("compression", COLOURS[1]),
}


def draw_budget(folder: Path, tables: Tables, keys: dict[str, str]) -> list[Plot]:
    """A group of bars for each factor, with a bar for each rate. A negative part hangs below 0."""
    budget = tables.of("error_budget", **keys)
    if budget.empty:
        return []
    factors, group = np.unique(budget["factor"], return_inverse=True)
    levels, place = np.unique(rate_levels(budget), return_inverse=True)
    across, stem = group * (len(levels) + 1) + place, plot_stem(folder, keys, "budget")
    with drawing(stem, 5.4, 4.1) as figure:
        axes = figure.subplots()
        axes.use_sticky_edges = False
        above, below = np.zeros((2, len(budget)))
        for column, (label, colour) in _PARTS.items():
            part = budget[column].to_numpy()
            axes.bar(
                across, part, bottom=np.where(part < 0, below, above), color=colour, label=label
            )
            above, below = above + np.maximum(part, 0), below + np.minimum(part, 0)
        names = [f"{abs(level):.3g}" if np.isfinite(level) else "source" for level in levels[place]]
        axes.set_xticks(across, names, rotation=90, size=7)
        axes.set(xlabel=f"Target rate ({rate_unit(budget)})", ylabel=QUANTITY["fruc"])
        axes.set_title(title(keys))
        axes.grid(False, axis="x")
        gammas = budget.groupby("factor")["gamma"].max()
        top = axes.secondary_xaxis("top")
        top.set_xticks(
            np.arange(len(factors)) * (len(levels) + 1) + (len(levels) - 1) / 2,
            [f"D = {d:g}" + f"\nγ = {g:.3g}" * bool(np.isfinite(g)) for d, g in gammas.items()],
        )
        top.tick_params(length=0)
        top.spines["top"].set_visible(False)
        figure.legend(loc="outside lower center", ncols=3)
    return [Plot(stem, f"{title(keys)}, the parts of its error")]
