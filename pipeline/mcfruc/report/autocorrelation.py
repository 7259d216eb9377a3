"""The measured autocorrelation of a residual beside its models."""

from pathlib import Path

import numpy as np
import pandas as pd

from mcfruc.fit.series import cell_rates
from mcfruc.report.curves import Plot, level_label, plot_stem, title
from mcfruc.report.lag_map import draw_lag_map, signed_colours
from mcfruc.report.sources import Tables
from mcfruc.report.style import drawing, look
from mcfruc.results.schema import ACF_MODELS

_NAMES = {
    "measured": "measured",
    "full": "full",
    "separable": "separable",
    "markov": "Markov",
    "coloured": "coloured",
}


def draw_autocorrelation(folder: Path, tables: Tables, keys: dict[str, str]) -> list[Plot]:
    """For the shortest distance and the middle rate; coding_acf.csv has every cell."""
    lags = tables.of("coding_acf", **keys)
    if lags.empty or (origins := lags.query("k == 0 and l == 0 and measured > 0")).empty:
        return []
    origins = origins[origins["distance"] == origins["distance"].min()]
    chosen = origins.iloc[np.argsort(cell_rates(origins))[[(len(origins) - 1) // 2]]]
    distance, (rate,), (qp,) = chosen["distance"].iloc[0], cell_rates(chosen), chosen["qp"]

    def in_cell(table: pd.DataFrame) -> pd.DataFrame:
        at_rate = np.isclose(cell_rates(table), rate, rtol=1e-6, equal_nan=True)
        return table[(table["distance"] == distance) & at_rate]

    cell, errors = in_cell(lags), in_cell(tables.of("acf_quality", **keys))
    level = level_label(rate, "bpp") if np.isnan(qp) else level_label(qp, "QP")
    where = f"distance {distance:g}, {level}"
    shown = [name for name in _NAMES if cell[name].notna().any()]
    peak, stem = float(cell[shown].abs().max().max()), plot_stem(folder, keys, "acf")
    with drawing(stem, 5.4, 4.6) as figure:
        figure.suptitle(f"{title(keys)}\nResidual autocorrelation at {where}", fontsize=9.5)
        grid = figure.add_gridspec(2, height_ratios=(3, 4))
        top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        maps, cut = top.subplots(1, len(shown), sharey=True), bottom.subplots()
        row = cell[cell["l"] == 0].sort_values("k")
        for index, (column, axes) in enumerate(zip(shown, np.ravel(maps), strict=True)):
            mesh = draw_lag_map(axes, cell, column, **signed_colours(peak))
            axes.set(title=_NAMES[column], xlabel="k", ylabel="" if index else "Lag l (pixels)")
            error = errors.loc[errors["model"] == column, "rms_error"].mean()
            label = _NAMES[column] + (f": {error:.1%}" if column in ACF_MODELS else "")
            line = "--" if column == "separable" else "-"
            cut.plot(row["k"], row[column], label=label, linestyle=line, **look(index))
        bar = top.colorbar(mesh, ax=maps, format="%g", shrink=0.7, aspect=12)
        bar.set_ticks(list(bar.get_ticks()[::2]))
        cut.set(xlabel="Horizontal lag k (pixels)", ylabel="R(k, 0) (code values²)")
        cut.legend(title="RMS error over all lags,\nas a share of R(0, 0)", loc="upper right")
    return [Plot(stem, f"{title(keys)}, residual autocorrelation at {where}")]
