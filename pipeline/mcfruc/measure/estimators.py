"""Whose prediction the coding experiment measures."""

from typing import Protocol

import numpy as np

from mcfruc.codec.encoding import Blocks
from mcfruc.codec.h264_luma import predict
from mcfruc.common.arrays import Plane
from mcfruc.measure.meter import KeyFrame
from mcfruc.motion import block_search


class Estimator(Protocol):
    version: int
    """Part of the cache key: raise it with any change to the prediction."""
    needs_vectors: bool
    """Whether it reads the encoder's own vectors, and so leaves its intra blocks out."""
    search_step: float
    """In pixels."""

    def predict(self, earlier: KeyFrame, later: KeyFrame) -> tuple[Plane, Plane]:
        """The prediction of `later`, and a mask that is 1 on the pixels that are predicted."""

    def blocks(self, earlier: KeyFrame, later: KeyFrame) -> Blocks:
        """The vectors of that prediction, for pictures."""


class StreamVectors:
    """The encoder's own prediction, rebuilt from its vectors."""

    version, needs_vectors, search_step = 1, True, 0.25

    def predict(self, earlier: KeyFrame, later: KeyFrame) -> tuple[Plane, Plane]:
        return predict(earlier.decoded, later.blocks)

    def blocks(self, earlier: KeyFrame, later: KeyFrame) -> Blocks:
        return later.blocks


class HalfPelSearch:
    """The paper's theoretical setting: a search of our own, over the whole frame."""

    version, needs_vectors, search_step = block_search.VERSION, False, 0.5

    def predict(self, earlier: KeyFrame, later: KeyFrame) -> tuple[Plane, Plane]:
        prediction = earlier.predict(block_search.Target.of(later.source))
        return prediction, np.ones(prediction.shape, np.uint8)

    def blocks(self, earlier: KeyFrame, later: KeyFrame) -> Blocks:
        return block_search.Target.of(later.source).blocks(earlier.prepared.luma)


ESTIMATORS: dict[str, Estimator] = {"x264": StreamVectors(), "halfpel": HalfPelSearch()}
