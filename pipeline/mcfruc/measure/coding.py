"""The coding experiment: the residual of predicting each key frame from the one before."""

import math
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from mcfruc.common.arrays import Floats, squared_unit
from mcfruc.fruc.windows import Window
from mcfruc.measure.clip import Clip
from mcfruc.measure.correlation import LAG, lagged_sums
from mcfruc.measure.estimators import ESTIMATORS, Estimator
from mcfruc.measure.meter import Columns, KeyFrame, Meter, Reading, Scene, Sums
from mcfruc.measure.pooling import ratio
from mcfruc.video.content.survey import squared_error

_VERSION = 4
"""Raise it with any change to what the meter records, so that the cache is not reused."""


class ResidualMeter(Meter):
    def __init__(self, clip: Clip, estimator: Estimator) -> None:
        self._clip, self._estimator = clip, estimator
        self._sums, self._pairs = np.zeros((2, LAG + 1, 2 * LAG + 1), np.int64)

    def add(self, window: Window[KeyFrame]) -> dict[str, float]:
        clip, (_, earlier, later, _) = self._clip, window
        prediction = self._estimator.predict(earlier, later)
        planes = later.source, prediction.pixels, prediction.is_scored
        sums, pairs = lagged_sums(*map(clip.scored, planes))
        self._sums += sums
        self._pairs += pairs
        source, pixels, is_scored = map(clip.inner, planes)
        return {
            "frame": later.index,
            "reference_mse": earlier.mse,
            "squares": int(sums[0, LAG]),
            "pixels": int(pairs[0, LAG]),
            "sum_h": int(sums[0, LAG + 1]),
            "pairs_h": int(pairs[0, LAG + 1]),
            "sum_v": int(sums[1, LAG]),
            "pairs_v": int(pairs[1, LAG]),
            "inner_squares": squared_error(source, pixels, is_scored),
            "inner_pixels": cv2.countNonZero(is_scored),
            "inter_pixels": cv2.countNonZero(clip.scored(prediction.is_inter)),
        }

    def finish(self) -> Reading:
        return {"totals": {"sums": self._sums.tolist(), "pairs": self._pairs.tolist()}}


@dataclass(frozen=True)
class Residual:
    estimator: str
    experiment = "coding"

    @property
    def label(self) -> str:
        return f"coding/{self.estimator}"

    @property
    def version(self) -> object:
        return _VERSION, ESTIMATORS[self.estimator].version

    @property
    def measurements(self) -> tuple["Residual"]:
        return (self,)

    @property
    def needs_vectors(self) -> bool:
        return ESTIMATORS[self.estimator].needs_vectors

    def meter(self, clip: Clip) -> ResidualMeter:
        return ResidualMeter(clip, ESTIMATORS[self.estimator])

    def obstacle(self, clip: Clip) -> str:
        return ""

    def keys(self, structure: str, distance: int) -> dict[str, Any]:
        keys = {"structure": structure, "estimator": self.estimator, "distance": distance}
        return keys | {"search_step": ESTIMATORS[self.estimator].search_step}

    def pool(self, table: str, clip: Clip, sums: Sums) -> Columns:
        frames = sums.frames
        if table == "coding_acf":
            return _autocorrelation(sums, squared_unit(clip.depth))
        if table == "coding_frames":
            return {**self._figures(clip, frames, 1), "inter_pixels": frames["pixels"]}
        totals = {name: column.sum(keepdims=True) for name, column in frames.items()}
        return self._figures(clip, totals, len(frames["frame"]))

    def frame_errors(self, clip: Clip, sums: Sums) -> Floats:
        return np.asarray(self._figures(clip, sums.frames, 1)["residual_variance"])

    def scene(self, clip: Clip, window: Window[KeyFrame]) -> Scene:
        estimator, (_, earlier, later, _) = ESTIMATORS[self.estimator], window
        pixels, is_scored, _ = map(clip.visible, estimator.predict(earlier, later))
        return Scene(later.source, pixels, is_scored, estimator.blocks(earlier, later))

    def _figures(self, clip: Clip, sums: dict[str, Floats], count: int) -> Columns:
        scored, unit = count * math.prod(clip.scored_size), squared_unit(clip.depth)
        variance = ratio(sums["squares"], sums["pixels"])
        return {
            "reference_mse": sums["reference_mse"] / count,
            "residual_variance": variance / unit,
            "rho_h": ratio(ratio(sums["sum_h"], sums["pairs_h"]), variance),
            "rho_v": ratio(ratio(sums["sum_v"], sums["pairs_v"]), variance),
            "intra_share": 1 - sums["inter_pixels"] / scored if self.needs_vectors else np.nan,
            "inner_residual_variance": ratio(sums["inner_squares"], sums["inner_pixels"]) / unit,
        }


def _autocorrelation(sums: Sums, unit: int) -> Columns:
    below = ratio(sums.totals["sums"], sums.totals["pairs"]) / unit
    whole = np.concatenate([below[:0:-1, ::-1], below])  # R(−k, −l) = R(k, l).
    down, across = np.mgrid[-LAG : LAG + 1, -LAG : LAG + 1]
    return {"k": across.ravel(), "l": down.ravel(), "measured": whole.ravel()}
