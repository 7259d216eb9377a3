"""The sentences that sum up what a run compares. Each speaks of the points that its figure has."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from mcfruc.report.axes import coded_points, met_rate_points, quality_label
from mcfruc.report.comparison_plots import structure_points
from mcfruc.report.data import Tables
from mcfruc.report.dot_plots import encoder_rows, method_rows, overlap_warning
from mcfruc.report.search_term import step_comparisons
from mcfruc.results.rates import rate_levels


def comparison_sentences(tables: Tables) -> list[str]:
    """Compare the run's encoders, methods, structures and search steps, if it has several."""
    return [
        *_encoders(tables),
        *_methods(tables.without_still_sequences()),
        *_structures(tables),
        *_steps(tables),
    ]


def _over_sequences(values: pd.Series, form: str) -> str:
    """Format one value, or the median of several with their range."""
    if len(values) == 1:
        return form.format(values.item())
    least, median, most = map(form.format, values.quantile([0, 0.5, 1]))
    return f"{median} (the median of {len(values)} sequences, from {least} to {most})"


def _encoders(tables: Tables) -> Iterator[str]:
    for (anchor, encoder), rows in encoder_rows(tables).groupby(["anchor", "encoder"], sort=False):
        yield (
            f"At distance {rows['distance'].iloc[0]:g}, the BD-rate of {encoder} against {anchor} "
            f"is {_over_sequences(rows['bd_rate_pct'], '{:+.0f}%')}. Below 0, it needs fewer "
            f"bits.{overlap_warning(rows)}"
        )


def _methods(tables: Tables) -> Iterator[str]:
    rows = method_rows(tables)
    errors = rows.pivot_table("value", "sequence", "method")
    errors = errors.where(errors > 0).dropna()
    if errors.empty or len(errors.columns) < 2:
        return
    decibels = 10 * np.log10(errors)
    best, second = decibels.sub(decibels.min(axis=1), axis=0).median().sort_values().index[:2]
    factors = " or ".join(f"{factor:g}" for factor in rows["distance"].unique())
    yield (
        f"At D = {factors} and the highest quality, {best} is the best FRUC method. Its gain over "
        f"{second} is {_over_sequences(decibels[second] - decibels[best], '{:z.2f} dB')}."
    )


def _structures(tables: Tables) -> Iterator[str]:
    points = met_rate_points(coded_points(structure_points(tables)))
    points = points[points["distance"] > 1]  # At distance 1 the structures are one encode.
    if points.empty:
        return
    points = points[rate_levels(points) == rate_levels(points).max()]
    errors = points.pivot_table("value", ["distance", "sequence"], "structure")
    errors = errors.reindex(columns=["drop", "gop"]).where(lambda table: table > 0).dropna()
    if errors.empty:
        return
    distance = errors.index.get_level_values("distance").max()
    change = 100 * (errors["gop"] / errors["drop"] - 1)[distance]
    yield (
        f"At i = {distance:g} and {quality_label(points)}, B-frames in place of dropped frames "
        f"change the residual's variance by {_over_sequences(change, '{:+.0f}%')}."
    )


def _steps(tables: Tables) -> Iterator[str]:
    verdicts = Counter(step.check.verdict for step in step_comparisons(tables))
    if verdicts:
        counts = ", ".join(f"{word} in {count}" for word, count in verdicts.most_common())
        yield f"The paper's term for the search's step, by pairs of searches: {counts}."
