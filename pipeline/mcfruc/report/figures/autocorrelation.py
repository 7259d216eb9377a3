"""The measured autocorrelation of a residual beside its models."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcfruc.fit.series import cell_rates
from mcfruc.report.figures import view
from mcfruc.report.figures.lag_map import signed_colours
from mcfruc.report.figures.view import Drawn, View
from mcfruc.report.sources import Keys, Tables
from mcfruc.report.style import arrange, dashed_look
from mcfruc.results.schema import ACF_MODELS


def _origin(tables: Tables, keys: Keys) -> pd.DataFrame:
    """Lag 0 at the shortest distance and the middle rate; coding_acf.csv has every cell."""
    origins = tables.of("coding_acf", k=0, l=0, **keys)
    origins = view.shortest_distance_points(origins[origins["measured"] > 0])
    return origins.iloc[np.argsort(cell_rates(origins))[(len(origins) - 1) // 2 :][:1]]


def _series_with_acf(tables: Tables) -> Iterator[Keys]:
    # At the shortest distance the structures hardly differ, so one of them is enough.
    first: dict[tuple[str, str], Keys] = {}
    for keys in tables.series:
        first.setdefault((keys["estimator"], keys["encoder"]), keys)
    return (keys for keys in first.values() if keys["estimator"] and len(_origin(tables, keys)))


def _draw_acf(figure: Figure, tables: Tables, keys: Keys) -> Drawn:
    origin = _origin(tables, keys)
    (distance,), (rate,), (qp,) = origin["distance"], cell_rates(origin), origin["qp"]

    def in_cell(name: str) -> pd.DataFrame:
        table = tables.of(name, distance=distance, **keys)
        return table[np.isclose(cell_rates(table), rate, rtol=1e-6, equal_nan=True)]

    cell, errors = in_cell("coding_acf"), in_cell("acf_quality")
    shown = [name for name in ("measured", *ACF_MODELS) if cell[name].notna().any()]
    siblings = (_origin(tables, other)[shown].to_numpy(float) for other in _series_with_acf(tables))
    peak = float(max(np.nanmax(values) for values in siblings))
    maps, cut = figure.subplots(2, height_ratios=(1, 2))
    row, legend = cell[cell["l"] == 0].sort_values("k"), []
    for index, column in enumerate(shown):
        legend += cut.plot(row["k"], row[column], label=_acf_label(column), **dashed_look(index))
    cut.set(xlabel="Horizontal lag k (pixels)", ylabel="R(k, 0) (code values²)")
    cut.set_ylim(min(row[shown].min().min(), 0) - 0.05 * peak, 1.05 * peak)
    level = view.level_label(rate, "bpp") if np.isnan(qp) else view.level_label(qp, "QP")
    where = f"i = {distance:g}, {level}"
    arrange(
        figure,
        view.figure_title(keys, f"{view.kind_label(keys)}, {where}"),
        legend,
        height=1.2,
        gap=0.4,
    )
    _draw_maps(maps, cell, shown, peak)
    misses = errors[errors["model"].isin(shown)].dropna(subset="rms_error")
    listed = ", ".join(
        f"{_acf_label(one.model)} {one.rms_error:.1%}" for one in misses.itertuples()
    )
    return Drawn(
        f"The residual's autocorrelation R(k, l) at {where}: over all lags from −5 to 5, and along "
        "one row." + f" RMS error as a share of the variance: {listed}." * bool(listed)
    )


def _acf_label(column: str) -> str:
    return column.replace("markov", "Markov")


def _draw_maps(axes: Axes, cell: pd.DataFrame, columns: list[str], peak: float) -> None:
    """Side by side in one mesh, which draws several times faster than an axes for each."""
    grids = [cell.pivot(index="l", columns="k", values=name).to_numpy() for name in columns]
    rows, width = grids[0].shape
    strip = np.hstack([np.pad(grid, ((0, 0), (0, 1)), constant_values=np.nan) for grid in grids])
    mesh = axes.pcolormesh(strip[:, :-1], **(colours := signed_colours(peak)))
    axes.set(aspect=1, anchor="N", yticks=[rows / 2], yticklabels=["R(k, l)"], frame_on=False)
    axes.set_xticks(
        np.arange(len(grids)) * (width + 1) + width / 2, map(_acf_label, columns), size=8.5
    )
    axes.tick_params(length=0)
    axes.grid(False)
    scale = axes.inset_axes((0.2, -0.55, 0.6, 0.13))
    top = colours["norm"].vmax
    ticks = [-top, -top / 100, 0, top / 100, top]
    axes.figure.colorbar(mesh, scale, orientation="horizontal", ticks=ticks, format="%g")
    scale.minorticks_off()


AUTOCORRELATION = View(
    "acf", _series_with_acf, _draw_acf, ("points", "coding_acf", "acf_quality"), rank=4
)
