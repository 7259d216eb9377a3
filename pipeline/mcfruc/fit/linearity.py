"""The paper's claim that the error grows linearly with the distance, judged by its bend."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcfruc import model
from mcfruc.common.arrays import Floats, Integers, Mask
from mcfruc.fit.bend import MOST_STRAIGHT_BEND, bend_of
from mcfruc.fit.bootstrap import resample
from mcfruc.fit.models.protocol import effective_distance
from mcfruc.fit.remedies import (
    MORE_SEQUENCES,
    MOVING_CLIP,
    more_distances,
    more_frames,
    more_rates,
    our_search,
    run_with,
)
from mcfruc.fit.search_faults import search_fault
from mcfruc.fit.series import MOST_INTRA_CHANGE, Series
from mcfruc.fit.verdict import (
    TOO_WIDE,
    Record,
    fails,
    holds,
    undecided,
    undecided_for_want_of_interval,
)

FEW_PHASES = "Without all phases, the distances score different frames."
"""An earlier encoder's frame types repeat, so one phase may hit only a clip's best frames."""

_FEWEST_DISTANCES = 3
"""A bend compares two slopes, which takes three distances."""

_LEAST_BEND_TO_FAIL = 0.3
"""A curve fails from this bend on. The gap below it keeps noise from reversing a verdict."""
_MATERIAL_BEND = 0.5
"""The bend of a parabola at D = 2, 4 and 6. The claim holds only if the interval excludes it."""

_NEGLIGIBLE_BEND = 0.05
"""An allowance for the signal model that is smaller than this is not mentioned in the verdict."""

_GROWTH_SLACK = 1.1
"""The factor by which noise may make the error seem to outgrow the signal model."""

_FRAMES_PER_BLOCK = 6
"""The bend is less alike in neighbouring frames than the error is, so its blocks can be shorter."""

LINEARITY_RULE = (
    "The bend at the highest quality: the slope over the longer distances less that over the "
    "shorter, as a share of the overall slope. Only distances up to L count, if there are three. "
    "Otherwise the bend that the paper's own signal model has beyond L is taken off "
    "before the limits apply. "
    f"Holds within ±{MOST_STRAIGHT_BEND}, if its interval is within ±{_MATERIAL_BEND}. Fails "
    f"beyond ±{_LEAST_BEND_TO_FAIL} if its interval excludes 0, or if the error falls. Needs all "
    "phases, and three distances at which the references' MSE is at most half of the error. If "
    "intra blocks are left out, their share must not move by more than "
    f"{100 * MOST_INTRA_CHANGE:.0f} points over the distances."
)


def is_judged_distance(distances: Floats, memory: int) -> Mask:
    """Mark the distances that the claim is judged on: those up to L, if there are enough."""
    is_within = distances <= memory
    if len(set(distances[is_within])) >= _FEWEST_DISTANCES:
        return is_within
    return np.ones(len(distances), bool)


@dataclass(frozen=True)
class _Curve:
    """The points of a series that the claim is judged on, by rising distance."""

    series: Series
    indices: Integers

    @property
    def errors(self) -> Floats:
        return self.series.measured[self.indices]

    def bend(self, errors: Floats) -> Floats:
        """Return the bend of errors that are given as [..., point]. It is NaN unless they rise."""
        distances = effective_distance(self.series.context, self.series.points)[self.indices]
        return bend_of(distances, errors)

    @cached_property
    def allowed_bend(self) -> float:
        """The bend that the paper's own signal model has at these distances."""
        growth = self._signal_growth()
        # The signal model is this growth on top of noise, so it cannot rise faster than this.
        if self.errors[-1] / self.errors[0] > _GROWTH_SLACK * growth[-1] / growth[0]:
            return 0
        return float(np.nan_to_num(self.bend(growth)))

    def excess(self, bend: float) -> float:
        """Return the part of a bend that the paper's own signal model does not have."""
        # Any bend between 0 and the signal model's own is allowed.
        least_allowed = min(self.allowed_bend, 0)
        most_allowed = max(self.allowed_bend, 0)
        return bend - float(np.clip(bend, least_allowed, most_allowed))

    def _signal_growth(self) -> Floats:
        """Return the signal model's exact error for σq² = 1, with no other source of error."""
        signal = self.series.context.signal(1)
        distances = self.series.points.distance[self.indices]
        if self.series.context.is_coding:
            return model.physical_coding_variance(signal, 0, distances)
        positions = self.series.points.position[self.indices]
        return model.known_frame_mse(signal, 0, distances, positions)


def judge_linearity(series: Series) -> Record:
    """Judge a series by LINEARITY_RULE."""
    if not series.has_all_phases:
        return undecided(FEW_PHASES, run_with("phases", "all"))
    if series.unequal_pixels:
        return undecided(series.unequal_pixels, our_search(series.settings))
    indices = series.best_quality_curve(_FEWEST_DISTANCES, distinct=True)
    if indices is None:
        return _undecided_for_want_of_curve(series)
    is_judged = is_judged_distance(series.points.distance[indices], series.context.memory)
    curve = _Curve(series, indices[is_judged])
    fault = search_fault(
        series.at_distances(series.points.distance[curve.indices]), series.settings
    )
    if fault:
        return fault
    bend = float(curve.bend(curve.errors))
    if series.frames is None:  # With summary tables alone, the number is all there is to go by.
        if np.isnan(bend):
            return fails("The error does not rise with the distance.")
        return _judge_bend(curve, value=bend)
    resamples = resample(series, _FRAMES_PER_BLOCK)
    if resamples is None:
        return undecided_for_want_of_interval(series, value=bend)
    drawn = resamples.values[:, curve.indices]
    if np.isnan(bend):
        return _judge_fall(curve, float(resamples.margin(drawn[:, 0] - drawn[:, -1])))
    margin = float(resamples.margin(curve.bend(drawn)))
    return _judge_bend(curve, value=bend, low=bend - margin, high=bend + margin)


def _judge_bend(curve: _Curve, **figures: float) -> Record:
    """Judge a measured bend, and name the allowance for the signal model wherever it matters."""
    record = _judge_excess(curve, **figures)
    if abs(curve.excess(figures["value"]) - figures["value"]) < _NEGLIGIBLE_BEND:
        return record
    allowance = (
        f"The paper's own signal model bends by {curve.allowed_bend:.1f} at these distances, and "
        "only the rest is judged."
    )
    return record | {"reason": f"{record.get('reason', '')} {allowance}".strip()}


def _judge_excess(curve: _Curve, **figures: float) -> Record:
    """Judge a bend from its `value`, and from its interval, `low` to `high`, if it has one."""
    value = curve.excess(figures["value"])
    low = curve.excess(figures["low"]) if "low" in figures else value
    high = curve.excess(figures["high"]) if "high" in figures else value
    excludes_material_bend = low >= -_MATERIAL_BEND and high <= _MATERIAL_BEND
    excludes_line = low > 0 or high < 0
    if abs(value) <= MOST_STRAIGHT_BEND and excludes_material_bend:
        return holds(**figures)
    if abs(value) >= _LEAST_BEND_TO_FAIL and excludes_line:
        way = "steepens" if value > 0 else "flattens"
        return fails(f"The curve {way} at the longer distances.", **figures)
    if excludes_material_bend and excludes_line:
        reason = "The curve bends slightly: too much to be called straight, and too little to fail."
        return undecided(reason, MORE_SEQUENCES, **figures)
    return undecided(TOO_WIDE, more_frames(curve.series.settings), **figures)


def _judge_fall(curve: _Curve, margin: float) -> Record:
    """Judge a curve that ends no higher than it starts, and so has no bend."""
    if curve.errors[0] - curve.errors[-1] >= margin:
        return fails("The error does not rise with the distance.")
    remedy = more_frames(curve.series.settings)
    return undecided("The error neither rises nor surely falls.", remedy)


def _undecided_for_want_of_curve(series: Series) -> Record:
    if len(set(series.points.distance)) < _FEWEST_DISTANCES:
        remedy = more_distances(series.settings, series.context.experiment)
        return undecided("It needs three distances.", remedy)
    if series.is_still:
        return undecided("The frames do not change.", MOVING_CLIP)
    if len(set(series.points.distance[np.isfinite(series.measured)])) < _FEWEST_DISTANCES:
        return undecided("It needs three distances with an error above 0.", MOVING_CLIP)
    if not series.is_distinct.any():
        return undecided(
            "Another series has the same measurements, and is judged on them.",
            "See that series' verdict.",
        )
    return undecided(
        "No rate has three distances at which compression is at most half of the error.",
        our_search(series.settings) if series.context.is_coding else more_rates(series.settings),
    )
