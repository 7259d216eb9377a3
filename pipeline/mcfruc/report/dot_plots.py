"""The comparisons across sequences, which give each sequence a row of markers."""

from collections import Counter
from collections.abc import Callable, Iterator

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcfruc.fit.bd_rate import LEAST_OVERLAP_DB
from mcfruc.report.axes import (
    PlotKind,
    PlotNotes,
    best_quality_points,
    on_request,
    quality_label,
    shortest_distance_points,
)
from mcfruc.report.comparison_plots import PLOTTED_COLUMNS, comparable_series
from mcfruc.report.data import Tables
from mcfruc.report.style import curve_style, lay_out, plain_log_ticks, shorten
from mcfruc.report.wording import describe_kinds
from mcfruc.results.main_series import Keys
from mcfruc.results.schema import EXPERIMENTS, SERIES

_ROW_HEIGHT = 0.15
"""The height of a sequence's row in a dot plot, in inches."""


def _draw_dot_plot(
    figure: Figure, title: str, rows: pd.DataFrame, value: str, labels: pd.Series, unit: str
) -> Axes:
    """Draw a marker for each label, in a row for each sequence, from the least to the largest."""
    order = rows.groupby("sequence", sort=False)[value].mean().sort_values(kind="stable").index
    axes = figure.subplots()
    legend = []
    for index, (label, group) in enumerate(rows.groupby(labels, sort=False)):
        place = order.get_indexer(group["sequence"])
        legend += axes.plot(
            group[value], place, ls="", fillstyle="none", ms=4.5, label=label, **curve_style(index)
        )
    names = [shorten(name, 22) for name in order]
    axes.set_yticks(range(len(order)), names, size=8)
    axes.set(ylim=(len(order) - 0.4, -0.6), xlabel=unit)
    left = 0.25 + 0.058 * max(map(len, names))
    lay_out(figure, title, legend, height=_ROW_HEIGHT * max(len(order) + 0.2, 4), left=left)
    if rows[value].min() > 0 and value == "value":
        axes.set(xscale="log", xlim=(rows[value].min() / 1.2, rows[value].max() * 1.2))
        plain_log_ticks(axes.xaxis, *axes.get_xlim(), most_ticks=6)
    return axes


def _choose_per_sequence(
    points: pd.DataFrame, choose: Callable[[pd.DataFrame], pd.DataFrame]
) -> pd.DataFrame:
    chosen = pd.concat(choose(rows) for _, rows in points.groupby("sequence", sort=False))
    return chosen[PLOTTED_COLUMNS]


def _qualities_label(rows: pd.DataFrame) -> str:
    return " or ".join(dict.fromkeys(quality_label(group) for _, group in rows.groupby("sequence")))


def _experiments_to_compare(tables: Tables) -> Iterator[Keys]:
    counts = Counter(keys["experiment"] for keys in tables.main_series)
    return ({"experiment": name} for name in sorted(counts) if counts[name] > 1)


def _draw_distances(figure: Figure, tables: Tables, keys: Keys) -> PlotNotes:
    experiment = keys["experiment"]
    rows = _choose_per_sequence(tables.of_main_series("points", **keys), best_quality_points)
    rows = rows.sort_values("distance", kind="stable")
    labels = rows["distance"].map(f"{EXPERIMENTS[experiment].distance_symbol} = {{:g}}".format)
    kinds = describe_kinds(rows[list(SERIES)].to_dict("records"))
    title = f"{kinds}, {_qualities_label(rows)}"
    _draw_dot_plot(figure, title, rows, "value", labels, EXPERIMENTS[experiment].axis_label)
    error = EXPERIMENTS[experiment].error_name
    caption = f"Each sequence at its highest quality: the {error} at each distance."
    return PlotNotes(caption, rows)


def method_rows(tables: Tables) -> pd.DataFrame:
    """Return each method's point at the highest quality and smallest factor, by sequence."""
    points = comparable_series(tables.of("points", experiment="fruc"), "method")
    if points.empty:
        return points
    return _choose_per_sequence(
        points, lambda rows: shortest_distance_points(best_quality_points(rows))
    )


def _draw_methods(figure: Figure, tables: Tables, _: Keys) -> PlotNotes:
    rows = method_rows(tables)
    factors = " or ".join(f"{factor:g}" for factor in rows["distance"].unique())
    title = f"FRUC methods, D = {factors}, {_qualities_label(rows)}"
    _draw_dot_plot(figure, title, rows, "value", rows["method"], EXPERIMENTS["fruc"].axis_label)
    return PlotNotes("The methods on each sequence, at the smallest factor. Left is better.", rows)


def encoder_rows(tables: Tables) -> pd.DataFrame:
    return shortest_distance_points(tables.of("bd_rate").dropna(subset="bd_rate_pct"))


def overlap_warning(deltas: pd.DataFrame) -> str:
    """Return a sentence on the BD-rates whose curves share little of their range, if any do."""
    narrow = deltas[deltas["overlap_db"] < LEAST_OVERLAP_DB]
    if narrow.empty:
        return ""
    return (
        f" Warning: in {len(narrow)} of {len(deltas)} comparisons the curves overlap by less than "
        f"{LEAST_OVERLAP_DB} dB, down to {narrow['overlap_db'].min():.1f} dB. Add rates."
    )


def _draw_encoders(figure: Figure, tables: Tables, _: Keys) -> PlotNotes:
    rows = encoder_rows(tables)
    labels = rows["encoder"] + " against " + rows["anchor"]
    title = f"Encoders, distance {rows['distance'].iloc[0]:g}"
    axes = _draw_dot_plot(figure, title, rows, "bd_rate_pct", labels, "BD-rate (%)")
    axes.locator_params("x", nbins=5)
    axes.axvline(0, color="#444444", linewidth=0.6)
    caption = "The extra bits that each encoder needs for equal PSNR. Left is better."
    return PlotNotes(caption + overlap_warning(rows), rows)


DISTANCES_BY_SEQUENCE = PlotKind(
    "compare_sequences",
    _experiments_to_compare,
    _draw_distances,
    ("points",),
    spans_sequences=True,
    is_saved=on_request,
)
METHODS_BY_SEQUENCE = PlotKind(
    "compare_methods",
    lambda tables: [{}] if method_rows(tables)["sequence"].nunique() > 1 else [],
    _draw_methods,
    ("points",),
    spans_sequences=True,
)
ENCODERS_BY_SEQUENCE = PlotKind(
    "compare_encoders",
    lambda tables: [{}] if len(encoder_rows(tables)) else [],
    _draw_encoders,
    ("bd_rate",),
    spans_sequences=True,
)
