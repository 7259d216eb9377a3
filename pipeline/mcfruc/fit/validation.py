"""Leaving out one distance, or one rate, at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mcfruc.common.arrays import Floats, Integers, Mask
from mcfruc.fit.reading_off import baseline_at, compression_at
from mcfruc.fit.series import Series

FEWEST_LEVELS = 3


@dataclass(frozen=True)
class Folds:
    """The levels of one axis."""

    masks: Mask
    """[level, point]: the points that each fold leaves out."""
    compression: Floats
    """Each point's MSE of the references, as read off the other levels."""

    @property
    def is_enough(self) -> bool:
        return len(self.masks) >= FEWEST_LEVELS

    @property
    def is_inside(self) -> Mask:
        """The points that have a level on each side."""
        return np.asarray(self.masks[1:-1].any(axis=0))

    @property
    def own(self) -> tuple[Integers, Integers]:
        """Picks, from [level, point], what was found for each point without it."""
        return self.masks.argmax(axis=0), np.arange(self.masks.shape[1])


@dataclass(frozen=True)
class HeldOut:
    """Each point's value as predicted without its level. NaN if it cannot be."""

    folds: Folds
    given_mse: Floats
    """From the measured MSE of its references."""
    given_rate: Floats
    """From its rate alone, as `predict` has to."""


def make_folds(series: Series) -> dict[str, Folds]:
    """Under `distance` and `rate`."""
    folds = {}
    for axis, key in (("distance", series.points.distance), ("rate", series.levels)):
        masks = key == np.unique(key[np.isfinite(series.measured)])[:, None]
        folds[axis] = Folds(masks, _from_other_levels(series, masks, compression_at))
    return folds


def validate_baseline(series: Series, folds: dict[str, Folds]) -> dict[str, HeldOut]:
    """The baseline has no use for the references' MSE, so its two predictions are the same."""
    found = {axis: _from_other_levels(series, folds[axis].masks, baseline_at) for axis in folds}
    return {axis: HeldOut(folds[axis], values, values) for axis, values in found.items()}


def _from_other_levels(
    series: Series, masks: Mask, read_off: Callable[[Series, float, float, Mask], float]
) -> Floats:
    if len(masks) < FEWEST_LEVELS:
        return np.full(len(series.rows), np.nan)
    places = zip(series.points.distance, series.column("bpp"), masks.argmax(axis=0), strict=True)
    return np.array([read_off(series, at, rate, ~masks[own]) for at, rate, own in places])


def mean_error_pct(predicted: Floats, measured: Floats, among: Mask | bool = True) -> float:
    """NaN if any point lacks a prediction: a mean over the easy ones would flatter."""
    errors = np.abs(predicted / measured - 1)[np.isfinite(measured) & among]
    return 100 * float(errors.mean()) if len(errors) else np.nan
