"""The predictions that the coding experiment can measure."""

from typing import NamedTuple, Protocol

import numpy as np

from mcfruc.codec import h264_luma
from mcfruc.codec.encoding import Blocks
from mcfruc.common.arrays import Plane
from mcfruc.measure.meter import KeyFrame
from mcfruc.motion import block_search
from mcfruc.results.schema import INTER_ONLY, WHOLE_PICTURE


class Prediction(NamedTuple):
    """The prediction of one frame. The planes may be larger than the visible picture."""

    pixels: Plane
    is_scored: Plane
    """This mask is 1 on the pixels that count towards the residual."""
    is_inter: Plane
    """This mask is 0 where the encoder chose an intra block, and 1 elsewhere."""


class Estimator(Protocol):
    version: object
    """It is part of the cache key, so it must change whenever the prediction does."""
    needs_vectors: bool
    """It is true if the estimator reads the encoder's own vectors, and so needs an encode."""
    search_step: float
    """The step of the motion search, in pixels."""

    def predict(self, earlier: KeyFrame, later: KeyFrame) -> Prediction:
        """Predict `later` from the decoded `earlier`."""

    def blocks(self, earlier: KeyFrame, later: KeyFrame) -> Blocks:
        """List the vectors of that prediction, for pictures."""


class StreamVectors:
    """The encoder's own prediction, rebuilt from its vectors. Intra blocks are not scored."""

    version: object = 1
    needs_vectors, search_step = True, 0.25

    def predict(self, earlier: KeyFrame, later: KeyFrame) -> Prediction:
        pixels, is_inter = h264_luma.predict(earlier.decoded, later.blocks)
        return Prediction(pixels, is_inter, is_inter)

    def blocks(self, earlier: KeyFrame, later: KeyFrame) -> Blocks:
        return later.blocks


class HalfPelSearch:
    """The paper's theoretical setting: a search of our own, over the whole frame."""

    version: object = block_search.SEARCH_VERSION
    needs_vectors, search_step = False, 0.5

    def predict(self, earlier: KeyFrame, later: KeyFrame) -> Prediction:
        if later.searched is None:
            later.searched = earlier.predict(block_search.SearchTarget.of(later.source))
        everywhere = np.ones(later.searched.shape, np.uint8)
        return Prediction(later.searched, everywhere, everywhere)

    def blocks(self, earlier: KeyFrame, later: KeyFrame) -> Blocks:
        return block_search.SearchTarget.of(later.source).blocks(earlier.prepared.luma)


class FilledStreamVectors:
    """The encoder's own prediction, with our search's in its intra blocks.

    An encoder codes more blocks as intra at longer distances. With those filled in, every distance
    scores the same pixels.
    """

    version: object = 1, StreamVectors.version, HalfPelSearch.version
    needs_vectors, search_step = True, StreamVectors.search_step

    def predict(self, earlier: KeyFrame, later: KeyFrame) -> Prediction:
        height, width = later.source.shape
        pixels, _, is_inter = (p[:height, :width] for p in StreamVectors().predict(earlier, later))
        if not is_inter.all():
            np.copyto(pixels, HalfPelSearch().predict(earlier, later).pixels, where=is_inter == 0)
        return Prediction(np.ascontiguousarray(pixels), np.ones(pixels.shape, np.uint8), is_inter)

    def blocks(self, earlier: KeyFrame, later: KeyFrame) -> Blocks:
        # The search's blocks lie on the grid of H.264's macroblocks, which are intra as a whole.
        is_inter = StreamVectors().predict(earlier, later).is_inter
        searched = HalfPelSearch().blocks(earlier, later)
        return np.vstack([later.blocks, searched[is_inter[searched[:, 1], searched[:, 0]] == 0]])


ESTIMATORS: dict[str, Estimator] = {
    INTER_ONLY: StreamVectors(),
    WHOLE_PICTURE: FilledStreamVectors(),
    "halfpel": HalfPelSearch(),
}
