"""The prediction of the paper's model that the coding residual is nearly white."""

import numpy as np

from mcfruc.fit.bootstrap import BlockDraws, half_width
from mcfruc.fit.remedies import MORE_SEQUENCES, MOVING_CLIP, more_frames, our_search
from mcfruc.fit.search_faults import search_fault
from mcfruc.fit.series import Series
from mcfruc.fit.verdict import (
    TOO_WIDE,
    Record,
    fails,
    holds,
    undecided,
    undecided_for_want_of_interval,
)

_MOST_WHITE = 0.2
"""The formula gives about 0, but a search's filter and rounding colour any residual a little."""
_LEAST_TO_FAIL = 0.3
"""The gap below this keeps noise from reversing a verdict."""

WHITENESS_RULE = (
    "The correlation of neighbouring residual pixels, without the picture's margin, at the "
    f"shortest distance and highest quality. Holds within ±{_MOST_WHITE}, if its interval is "
    f"within ±{_LEAST_TO_FAIL}. Fails beyond ±{_LEAST_TO_FAIL}, if its interval is beyond "
    f"±{_MOST_WHITE}. It is for coding alone."
)


def judge_whiteness(series: Series) -> Record:
    """Judge a series of the coding experiment by WHITENESS_RULE."""
    index = int(np.lexsort((series.points.distance, -series.levels))[0])
    point = series.only_point(index)
    if np.isnan(point.measured).all():
        return undecided("There is no residual.", MOVING_CLIP)
    correlation = float(point.column("inner_rho")[0])
    if np.isnan(correlation):
        return undecided(
            "It is measured on the video, and coding.csv has no inner_rho.", "Repeat the run."
        )
    fault = search_fault(point.rows, series.settings)
    if fault:
        return fault
    margin = _margin(point)
    if np.isnan(margin):
        return undecided_for_want_of_interval(series, value=correlation)
    low, high = np.clip([correlation - margin, correlation + margin], -1, 1).tolist()
    figures = {"value": correlation, "low": low, "high": high}
    size = abs(correlation)
    if size <= _MOST_WHITE and size + margin <= _LEAST_TO_FAIL:
        return holds(**figures)
    if size >= _LEAST_TO_FAIL and size - margin > _MOST_WHITE:
        if point.best_quality_curve(1) is None:
            reason = "The residual is correlated, but most of it is the references' compression."
            return undecided(reason, our_search(series.settings), **figures)
        return fails("Neighbouring residual pixels are correlated.", **figures)
    if _MOST_WHITE < size < _LEAST_TO_FAIL:
        reason = "The correlation is too large to be called white, and too small to fail."
        return undecided(reason, MORE_SEQUENCES, **figures)
    return undecided(TOO_WIDE, more_frames(series.settings), **figures)


def _margin(point: Series) -> float:
    """Return the half-width of the correlation's 95% interval, or NaN if it has none."""
    frames = point.frames
    if frames is None or frames.empty:
        return np.nan
    distance = frames["distance"].to_numpy()
    draws = BlockDraws.of(frames["frame"].to_numpy() - distance, distance)
    if draws is None:
        return np.nan
    # The pooled correlation weighs each frame by its sum of squares.
    weights = np.nan_to_num(frames["value"] * frames["inter_pixels"].fillna(1))
    correlations = frames["inner_rho"].to_numpy()
    changes = draws.changes(correlations, weights, np.zeros(len(frames), np.int64), 1)
    return float(half_width(changes[:, 0], draws.blocks))
