"""Comparisons with a row for each sequence, which stay readable with fifty."""

from collections import Counter
from collections.abc import Callable, Iterator

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcfruc.report.figures import view
from mcfruc.report.figures.rivals import rivals
from mcfruc.report.figures.view import Drawn, View
from mcfruc.report.sources import Keys, Tables
from mcfruc.report.style import arrange, look, plain_log_ticks, shortened
from mcfruc.results.experiments import EXPERIMENTS

_ROW = 0.15
"""In inches."""


def _dots(
    figure: Figure, title: str, rows: pd.DataFrame, value: str, labels: pd.Series, unit: str
) -> Axes:
    """A marker for each label, in a row for each sequence, from the least to the largest."""
    order = rows.groupby("sequence", sort=False)[value].mean().sort_values(kind="stable").index
    axes, legend = figure.subplots(), []
    for index, (label, own) in enumerate(rows.groupby(labels, sort=False)):
        place = order.get_indexer(own["sequence"])
        legend += axes.plot(
            own[value], place, ls="", fillstyle="none", ms=4.5, label=label, **look(index)
        )
    names = [shortened(name, 22) for name in order]
    axes.set_yticks(range(len(order)), names, size=8)
    axes.set(ylim=(len(order) - 0.4, -0.6), xlabel=unit)
    left = 0.25 + 0.058 * max(map(len, names))
    arrange(figure, title, legend, height=_ROW * max(len(order) + 0.2, 4), left=left)
    if rows[value].min() > 0 and value == "value":
        axes.set(xscale="log", xlim=(rows[value].min() / 1.2, rows[value].max() * 1.2))
        plain_log_ticks(axes.xaxis, *axes.get_xlim(), most_ticks=6)
    return axes


def _each_sequence(
    points: pd.DataFrame, choose: Callable[[pd.DataFrame], pd.DataFrame]
) -> pd.DataFrame:
    chosen = pd.concat(choose(own) for _, own in points.groupby("sequence", sort=False))
    return chosen[[*view.POINT_COLUMNS, "value", "low", "high"]]


def _qualities(rows: pd.DataFrame) -> str:
    return " or ".join(
        dict.fromkeys(view.quality_label(own) for _, own in rows.groupby("sequence"))
    )


def _experiments(tables: Tables) -> Iterator[Keys]:
    counts = Counter(keys["experiment"] for keys in tables.headlines)
    return ({"experiment": name} for name in sorted(counts) if counts[name] > 1)


def _draw_distances(figure: Figure, tables: Tables, keys: Keys) -> Drawn:
    experiment = keys["experiment"]
    rows = _each_sequence(tables.of_headlines("points", **keys), view.best_quality_points)
    rows = rows.sort_values("distance", kind="stable")
    labels = rows["distance"].map(f"{EXPERIMENTS[experiment].distance_symbol} = {{:g}}".format)
    title = f"{view.kinds_label(rows)}, {_qualities(rows)}"
    _dots(figure, title, rows, "value", labels, EXPERIMENTS[experiment].axis_label)
    error = EXPERIMENTS[experiment].error_name
    caption = f"Each sequence at its highest quality: the {error} at each distance."
    return Drawn(caption, rows)


def _method_rows(tables: Tables) -> pd.DataFrame:
    points = rivals(tables.of("points", experiment="fruc"), "method")
    if points["sequence"].nunique() < 2:
        return points[:0]
    return _each_sequence(
        points, lambda own: view.shortest_distance_points(view.best_quality_points(own))
    )


def _draw_methods(figure: Figure, tables: Tables, _: Keys) -> Drawn:
    rows = _method_rows(tables)
    factors = " or ".join(f"{factor:g}" for factor in rows["distance"].unique())
    title = f"FRUC methods, D = {factors}, {_qualities(rows)}"
    _dots(figure, title, rows, "value", rows["method"], EXPERIMENTS["fruc"].axis_label)
    return Drawn("The methods on each sequence, at the smallest factor. Left is better.", rows)


def _encoder_rows(tables: Tables) -> pd.DataFrame:
    return view.shortest_distance_points(tables.of("bd_rate").dropna(subset="bd_rate_pct"))


def _draw_encoders(figure: Figure, tables: Tables, _: Keys) -> Drawn:
    rows = _encoder_rows(tables)
    labels = rows["encoder"] + " against " + rows["anchor"]
    title = f"Encoders, distance {rows['distance'].iloc[0]:g}"
    axes = _dots(figure, title, rows, "bd_rate_pct", labels, "BD-rate (%)")
    axes.locator_params("x", nbins=5)
    axes.axvline(0, color="#444444", linewidth=0.6)
    return Drawn("The extra bits that each encoder needs for equal PSNR. Left is better.", rows)


def _if_any(rows: Callable[[Tables], pd.DataFrame]) -> Callable[[Tables], list[Keys]]:
    return lambda tables: [{}] if len(rows(tables)) else []


DISTANCES_BY_SEQUENCE = View("compare_sequences", _experiments, _draw_distances, ("points",), True)
METHODS_BY_SEQUENCE = View(
    "compare_methods", _if_any(_method_rows), _draw_methods, ("points",), True
)
ENCODERS_BY_SEQUENCE = View(
    "compare_encoders", _if_any(_encoder_rows), _draw_encoders, ("bd_rate",), True
)
