"""The coding experiment: the residual of predicting each key frame from the one before."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import cv2
import numpy as np

from mcfruc.codec import h264_luma
from mcfruc.codec.protocol import Blocks
from mcfruc.common.arrays import Floats, Plane, squared_unit
from mcfruc.fruc.protocol import Window
from mcfruc.measure.correlation import LAG, lagged_sums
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
from mcfruc.motion import MOTION_VERSION
from mcfruc.motion.block_search import SearchTarget
from mcfruc.results.schema import CHROMA_COLUMNS, INTER_ONLY, WHOLE_PICTURE
from mcfruc.video.statistics import squared_error


class Prediction(NamedTuple):
    """The prediction of one frame. The planes may be larger than the visible picture."""

    pixels: Plane
    is_scored: Plane
    """This mask is 1 on the pixels that count towards the residual."""
    is_inter: Plane
    """This mask is 0 where the encoder chose an intra block, and 1 elsewhere."""


class Estimator(Protocol):
    """A way to predict a key frame from the one before."""

    version: object
    """It is part of the cache key, so it must change whenever the prediction does."""
    needs_vectors: bool
    """It is true if the estimator reads the encoder's own vectors, and so needs an encode."""
    search_step: float
    """The step of the motion search, in pixels."""

    def predict(self, earlier: DecodedKeyFrame, later: DecodedKeyFrame) -> Prediction:
        """Predict `later` from the decoded `earlier`."""

    def blocks(self, earlier: DecodedKeyFrame, later: DecodedKeyFrame) -> Blocks:
        """List the vectors of that prediction, for pictures."""


class StreamVectors:
    """The encoder's own prediction, rebuilt from its vectors. Intra blocks are not scored."""

    version: object = 1, MOTION_VERSION
    needs_vectors, search_step = True, 0.25

    def predict(self, earlier: DecodedKeyFrame, later: DecodedKeyFrame) -> Prediction:
        pixels, is_inter = h264_luma.predict_luma(earlier.decoded, later.blocks)
        return Prediction(pixels, is_inter, is_inter)

    def blocks(self, earlier: DecodedKeyFrame, later: DecodedKeyFrame) -> Blocks:
        return later.blocks


class HalfPelSearch:
    """The paper's theoretical setting: a search of our own, over the whole frame."""

    version: object = MOTION_VERSION
    needs_vectors, search_step = False, 0.5

    def predict(self, earlier: DecodedKeyFrame, later: DecodedKeyFrame) -> Prediction:
        if later.searched is None:
            later.searched = earlier.predict(SearchTarget.of(later.source))
        everywhere = np.ones(later.searched.shape, np.uint8)
        return Prediction(later.searched, everywhere, everywhere)

    def blocks(self, earlier: DecodedKeyFrame, later: DecodedKeyFrame) -> Blocks:
        return SearchTarget.of(later.source).blocks(earlier.prepared.luma)


class FilledStreamVectors:
    """The encoder's own prediction, with our search's in its intra blocks.

    An encoder codes more blocks as intra at longer distances. With those filled in, every distance
    scores the same pixels.
    """

    version: object = 1, StreamVectors.version, HalfPelSearch.version
    needs_vectors, search_step = True, StreamVectors.search_step

    def predict(self, earlier: DecodedKeyFrame, later: DecodedKeyFrame) -> Prediction:
        height, width = later.source.shape
        pixels, _, is_inter = (p[:height, :width] for p in StreamVectors().predict(earlier, later))
        if not is_inter.all():
            np.copyto(pixels, HalfPelSearch().predict(earlier, later).pixels, where=is_inter == 0)
        return Prediction(np.ascontiguousarray(pixels), np.ones(pixels.shape, np.uint8), is_inter)

    def blocks(self, earlier: DecodedKeyFrame, later: DecodedKeyFrame) -> Blocks:
        # The search's blocks lie on the grid of H.264's macroblocks, which are intra as a whole.
        is_inter = StreamVectors().predict(earlier, later).is_inter
        searched = HalfPelSearch().blocks(earlier, later)
        return np.vstack([later.blocks, searched[is_inter[searched[:, 1], searched[:, 0]] == 0]])


ESTIMATORS: dict[str, Estimator] = {
    INTER_ONLY: StreamVectors(),
    WHOLE_PICTURE: FilledStreamVectors(),
    "halfpel": HalfPelSearch(),
}


_VERSION = 5
"""Raise it with any change to what the meter records, so that the cache is not reused."""


class ResidualMeter(Meter):
    """A meter that sums each key frame's squared residual and its autocorrelation."""

    def __init__(self, clip: Clip, estimator: Estimator) -> None:
        self._clip, self._estimator = clip, estimator
        self._sums, self._pairs = np.zeros((2, LAG + 1, 2 * LAG + 1), np.int64)

    def add(self, window: Window[DecodedKeyFrame]) -> dict[str, float]:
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

    def finish(self) -> FrameStats:
        return {"totals": {"sums": self._sums.tolist(), "pairs": self._pairs.tolist()}}


@dataclass(frozen=True)
class Residual:
    """The coding experiment with one estimator. It is both a `SeriesSpec` and a `Measurement`."""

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

    def key_columns(self, structure: str, distance: int) -> dict[str, Any]:
        keys = {"structure": structure, "estimator": self.estimator, "distance": distance}
        return keys | {"search_step": ESTIMATORS[self.estimator].search_step}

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
        estimator, (_, earlier, later, _) = ESTIMATORS[self.estimator], window
        pixels, is_scored, _ = map(clip.visible, estimator.predict(earlier, later))
        return PredictedFrame(later.source, pixels, is_scored, estimator.blocks(earlier, later))

    def _residual_columns(self, clip: Clip, sums: dict[str, Floats], count: int) -> Columns:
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


def _autocorrelation(stats: PooledStats, unit: int) -> Columns:
    below = ratio(stats.totals["sums"], stats.totals["pairs"]) / unit
    whole = np.concatenate([below[:0:-1, ::-1], below])  # R(−k, −l) = R(k, l).
    down, across = np.mgrid[-LAG : LAG + 1, -LAG : LAG + 1]
    return {"k": across.ravel(), "l": down.ravel(), "measured": whole.ravel()}
