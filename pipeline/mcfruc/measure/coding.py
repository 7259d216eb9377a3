"""The coding experiment: the residual of predicting each key frame from the one before."""

import math
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from mcfruc.common.arrays import Floats, squared_unit
from mcfruc.fruc.protocol import Window
from mcfruc.measure.correlation import LAG, inner_sums, lagged_sums
from mcfruc.measure.estimators import Estimator, NamedEstimator
from mcfruc.measure.meter import (
    Clip,
    Columns,
    DecodedKeyFrame,
    FrameStats,
    Meter,
    PooledStats,
    PredictedFrame,
    ratio,
)
from mcfruc.results.schema import CHROMA_COLUMNS

_VERSION = 7
"""Raise it with any change to what the meter records, so that the cache is not reused."""


class ResidualMeter(Meter):
    """A meter that sums each key frame's squared residual and its autocorrelation."""

    def __init__(self, clip: Clip, estimator: Estimator) -> None:
        self._clip = clip
        self._estimator = estimator
        # Both are indexed [lag down, LAG + lag across].
        self._sums = np.zeros((LAG + 1, 2 * LAG + 1), np.int64)
        self._pairs = np.zeros_like(self._sums)

    def add(self, window: Window[DecodedKeyFrame]) -> dict[str, float]:
        clip = self._clip
        _, earlier, later, _ = window
        prediction = self._estimator.predict(earlier, later)
        planes = list(map(clip.scored, (later.source, prediction.pixels, prediction.is_scored)))
        sums, pairs = lagged_sums(*planes)
        inner_squares, inner_products = inner_sums(*planes)
        self._sums += sums
        self._pairs += pairs
        figures = {
            "frame": later.index,
            "reference_mse": earlier.mse,
            "squares": int(sums[0, LAG]),
            "pixels": int(pairs[0, LAG]),
            "sum_h": int(sums[0, LAG + 1]),
            "pairs_h": int(pairs[0, LAG + 1]),
            "sum_v": int(sums[1, LAG]),
            "pairs_v": int(pairs[1, LAG]),
            "inner_squares": inner_squares,
            "inner_products": inner_products,
            "inter_pixels": cv2.countNonZero(clip.scored(prediction.is_inter)),
        }
        if prediction.range_share is not None:
            figures["range_share"] = prediction.range_share
        return figures

    def finish(self) -> FrameStats:
        return FrameStats(totals={"sums": self._sums.tolist(), "pairs": self._pairs.tolist()})


@dataclass(frozen=True)
class Residual:
    """The coding experiment with one estimator. It is both a `SeriesSpec` and a `Measurement`."""

    estimator: NamedEstimator
    experiment = "coding"

    @property
    def label(self) -> str:
        return f"coding/{self.estimator.name}"

    @property
    def version(self) -> object:
        return _VERSION, self.estimator.load().version

    @property
    def measurements(self) -> tuple["Residual"]:
        return (self,)

    @property
    def needs_vectors(self) -> bool:
        return self.estimator.load().needs_vectors

    def meter(self, clip: Clip) -> ResidualMeter:
        return ResidualMeter(clip, self.estimator.load())

    def obstacle(self, clip: Clip) -> str:
        return ""

    def key_columns(self, structure: str, distance: int) -> dict[str, Any]:
        keys = {"structure": structure, "estimator": self.estimator.name, "distance": distance}
        return keys | dict(self.estimator.load().columns)

    def columns(self, table: str, clip: Clip, stats: PooledStats) -> Columns:
        frames = stats.frames
        if table == "coding_acf":
            return _autocorrelation(stats, squared_unit(clip.depth))
        if table == "coding_frames":
            return {**self._residual_columns(clip, frames, 1), "inter_pixels": frames["pixels"]}
        totals = {name: column.sum(keepdims=True) for name, column in frames.items()}
        chroma = {name: stats.coded_mean(name) for name in CHROMA_COLUMNS}
        return {**self._residual_columns(clip, totals, len(frames["frame"])), **chroma}

    def frame_errors(self, clip: Clip, stats: PooledStats) -> Floats:
        return np.asarray(self._residual_columns(clip, stats.frames, 1)["residual_variance"])

    def predicted_frame(self, clip: Clip, window: Window[DecodedKeyFrame]) -> PredictedFrame:
        estimator = self.estimator.load()
        _, earlier, later, _ = window
        prediction = estimator.predict(earlier, later)
        pixels, is_scored = map(clip.visible, (prediction.pixels, prediction.is_scored))
        return PredictedFrame(later.source, pixels, is_scored, estimator.blocks(earlier, later))

    def _residual_columns(self, clip: Clip, sums: dict[str, Floats], count: int) -> Columns:
        """Turn sums over `count` frames into the columns of a table."""
        scored = count * math.prod(clip.scored_size)
        unit = squared_unit(clip.depth)
        variance = ratio(sums["squares"], sums["pixels"])
        return {
            "reference_mse": sums["reference_mse"] / count,
            "residual_variance": variance / unit,
            "rho_h": ratio(ratio(sums["sum_h"], sums["pairs_h"]), variance),
            "rho_v": ratio(ratio(sums["sum_v"], sums["pairs_v"]), variance),
            "inner_rho": ratio(sums["inner_products"], sums["inner_squares"]),
            "intra_share": 1 - sums["inter_pixels"] / scored if self.needs_vectors else np.nan,
            "range_share": sums.get("range_share", np.nan) / count,
        }


def _autocorrelation(stats: PooledStats, unit: int) -> Columns:
    below = ratio(stats.totals["sums"], stats.totals["pairs"]) / unit
    whole = np.concatenate([below[:0:-1, ::-1], below])  # R(−k, −l) = R(k, l).
    down, across = np.mgrid[-LAG : LAG + 1, -LAG : LAG + 1]
    return {"k": across.ravel(), "l": down.ravel(), "measured": whole.ravel()}
