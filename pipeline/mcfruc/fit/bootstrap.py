"""A block bootstrap over time. A series' points share frames, so they draw the same blocks."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import stdtrit

from mcfruc.common.arrays import Floats, Integers

if TYPE_CHECKING:
    from mcfruc.fit.series import Series

REPLICATES = 200
"""This many replicates give a standard deviation to within about 5%."""
NORMAL_QUANTILE = 1.96
"""The multiple of a known standard deviation that a 95% interval reaches."""
FEWEST_BLOCKS = 3
"""With two blocks, Student's t would make every interval too wide to be of use."""
_MOST_BLOCKS = 8
"""A long clip gets longer blocks and not more, so that slow changes of content count too."""
_FRAMES_PER_BLOCK = 12
"""Neighbouring frames have like errors, so a block should be at least this long."""
_MOST_LOG_SPREAD = 4
"""Replicates that fall further below their estimate would blow up an interval of logarithms."""
_SEED = 1404_3290
"""A fixed seed gives equal tables equal intervals, and makes all series draw the same blocks."""


@dataclass(frozen=True)
class Resamples:
    """The bootstrap replicates of a series' measurements, each as [replicate, point].

    An entry is NaN where a replicate drew none of a point's frames.
    """

    values: Floats
    compression: Floats
    known_frame: Floats
    blocks: int

    def margin(self, replicates: Floats) -> Floats:
        """Return the half-width of a statistic's 95% interval, from its replicates on axis 0."""
        return half_width(replicates, self.blocks)


def half_width(replicates: Floats, blocks: int) -> Floats:
    """Return the half-width of a statistic's 95% interval, from its replicates on axis 0.

    A few long blocks keep the dependence between frames, but they understate the spread. The
    factor √(blocks / (blocks − 1)) and Student's t make up for that. The result is NaN unless more
    than half of the replicates have a value.
    """
    is_known = np.isfinite(replicates)
    if is_known.all():  # A masked array would take several times as long.
        deviation = replicates.std(axis=0)
    else:
        deviation = np.ma.filled(np.ma.masked_invalid(replicates).std(axis=0), np.nan)
    spread = deviation * np.sqrt(blocks / (blocks - 1))
    is_enough = is_known.sum(axis=0) > len(replicates) / 2
    return np.where(is_enough, student_t(blocks - 1) * spread, np.nan)


def interval(value: float, replicates: Floats, blocks: int, margin: float) -> tuple[float, float]:
    """Return the 95% interval of a quantity that cannot be negative, widened by a further `margin`.

    It is taken on a logarithmic scale if the quantity is clearly above 0.
    """
    spread = float(np.hypot(half_width(replicates, blocks), margin))
    if value > margin and (replicates > value / _MOST_LOG_SPREAD).all():
        factor = np.exp(np.hypot(half_width(np.log(replicates), blocks), margin / value))
        return float(value / factor), float(value * factor)
    return float(np.maximum(value - spread, 0)), value + spread


def student_t(freedom: float) -> float:
    """Return the multiple of a standard error that a 95% interval reaches."""
    return float(stdtrit(freedom, 0.975))


def logarithm(values: Floats) -> Floats:
    """Return the natural logarithm, or NaN for a value that is not above 0."""
    return np.log(np.where(values > 0, values, np.nan))


@dataclass(frozen=True)
class BlockDraws:
    """The blocks of time of some scored frames, and how often each replicate draws them."""

    block: Integers
    """The block of each scored frame."""
    draws: Integers
    """The counts, as [replicate, block]."""

    @classmethod
    def of(
        cls, first: Floats, distance: Floats, frames_per_block: int = _FRAMES_PER_BLOCK
    ) -> "BlockDraws | None":
        """Draw for pairs of key frames, or return None if they are too few for three blocks."""
        span = int((first + distance).max() - first.min())
        blocks = min(max(span // frames_per_block, FEWEST_BLOCKS), _MOST_BLOCKS)
        # A block must be as long as the longest distance.
        blocks = min(blocks, span // int(distance.max()))
        if blocks < FEWEST_BLOCKS:
            return None
        # A scored frame belongs to the block that holds the middle of its pair of key frames.
        block = ((first + distance / 2 - first.min()) * blocks // span).astype(int)
        random = np.random.default_rng(_SEED)
        return cls(block, random.multinomial(blocks, [1 / blocks] * blocks, REPLICATES))

    @property
    def blocks(self) -> int:
        return int(self.draws.shape[1])

    def changes(self, value: Floats, weight: Floats, point: Integers, points: int) -> Floats:
        """Return how each point's weighted mean changes in each replicate: [replicate, point]."""
        weight = np.where(np.isfinite(value), weight, 0)
        sums, weights = np.zeros((2, self.blocks, points))
        np.add.at(sums, (self.block, point), np.nan_to_num(value) * weight)
        np.add.at(weights, (self.block, point), weight)
        with np.errstate(invalid="ignore"):
            change = (self.draws @ sums) / (self.draws @ weights) - sums.sum(0) / weights.sum(0)
        # A point that lies in too few blocks, as cuts can make it, would look certain.
        change[:, np.count_nonzero(weights, axis=0) < FEWEST_BLOCKS] = np.nan
        return np.asarray(change)


def resample(series: "Series", frames_per_block: int = _FRAMES_PER_BLOCK) -> Resamples | None:
    """Draw the bootstrap replicates of a series.

    Return None without per-frame values, or if the clip is too short to hold three blocks.
    """
    if series.frames is None:
        return None
    frames = series.frames
    point = series.point_of_each(series.frames)
    is_used = (point >= 0) & frames[["frame", "compression_mse"]].notna().all(axis=1).to_numpy()
    frames = frames[is_used]
    point = point[is_used]
    if not len(point):
        return None
    distance = frames["distance"].to_numpy()
    is_coding = series.context.is_coding
    since_key_frame = distance if is_coding else frames["position"].to_numpy()
    first = frames["frame"].to_numpy() - since_key_frame
    draws = BlockDraws.of(first, distance, frames_per_block)
    if draws is None:
        return None

    def replicates(column: str, weight: Floats) -> Floats:
        """Return a column of the series, plus the change of its mean in each replicate."""
        change = draws.changes(frames[column].to_numpy(), weight, point, len(series.rows))
        return np.asarray(np.maximum(series.column(column) + change, 0))

    ones = np.ones(len(point))
    pixels = frames["inter_pixels"].fillna(1).to_numpy() if is_coding else ones
    return Resamples(
        values=replicates("value", pixels),
        compression=replicates("compression_mse", ones),
        known_frame=replicates("known_frame_mse", ones),
        blocks=draws.blocks,
    )
