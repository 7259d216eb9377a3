"""The estimators: the ways to predict a key frame from the one before, and their names."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

import numpy as np

from mcfruc.codec import h264_luma
from mcfruc.codec.protocol import Blocks
from mcfruc.common import values
from mcfruc.common.arrays import Plane
from mcfruc.common.errors import InputError
from mcfruc.common.variants import check_distinct_names
from mcfruc.measure.meter import DecodedKeyFrame
from mcfruc.motion import MOTION_VERSION, full_search
from mcfruc.motion.block_search import SearchTarget
from mcfruc.motion.full_search import PaddedPlane
from mcfruc.motion.full_settings import FULL, FullSearch, parse_full_variant
from mcfruc.results.schema import INTER_ONLY, PAPER_SEARCH, WHOLE_PICTURE


class Prediction(NamedTuple):
    """The prediction of one frame. The planes may be larger than the visible picture."""

    pixels: Plane
    is_scored: Plane
    """This mask is 1 on the pixels that count towards the residual."""
    is_inter: Plane
    """This mask is 0 where the encoder chose an intra block, and 1 elsewhere."""
    range_share: float | None = None
    """The share of blocks whose search ends at its range, if the search has one."""


class Estimator(Protocol):
    """A way to predict a key frame from the one before."""

    @property
    def version(self) -> object:
        """Its part of the cache key, which must change whenever the prediction does."""

    @property
    def needs_vectors(self) -> bool:
        """Whether it reads the encoder's own vectors, and so needs an encode."""

    @property
    def columns(self) -> Mapping[str, float]:
        """Its search's step in pixels, and any other settings, as columns of coding.csv."""

    def predict(self, earlier: DecodedKeyFrame, later: DecodedKeyFrame) -> Prediction:
        """Predict `later` from the decoded `earlier`."""

    def blocks(self, earlier: DecodedKeyFrame, later: DecodedKeyFrame) -> Blocks:
        """List the vectors of that prediction, for pictures."""


class StreamVectors:
    """The encoder's own prediction, rebuilt from its vectors. Intra blocks are not scored."""

    version: object = 1, MOTION_VERSION
    needs_vectors = True
    columns = MappingProxyType({"search_step": 0.25})
    """A stream that states a coarser step overrides this."""

    def predict(self, earlier: DecodedKeyFrame, later: DecodedKeyFrame) -> Prediction:
        pixels, is_inter = h264_luma.predict_luma(earlier.decoded, later.blocks)
        return Prediction(pixels, is_inter, is_inter)

    def blocks(self, earlier: DecodedKeyFrame, later: DecodedKeyFrame) -> Blocks:
        return later.blocks


class HalfPelSearch:
    """The paper's theoretical setting: a search of our own, over the whole frame."""

    version: object = MOTION_VERSION
    needs_vectors = False
    columns = MappingProxyType({"search_step": 0.5})

    def predict(self, earlier: DecodedKeyFrame, later: DecodedKeyFrame) -> Prediction:
        pixels = earlier.half_pel_prediction(later)
        everywhere = np.ones(pixels.shape, np.uint8)
        return Prediction(pixels, everywhere, everywhere)

    def blocks(self, earlier: DecodedKeyFrame, later: DecodedKeyFrame) -> Blocks:
        return SearchTarget.of(later.source).blocks(earlier.prepared.luma)


class FilledStreamVectors:
    """The encoder's own prediction, with our search's in its intra blocks.

    An encoder codes more blocks as intra at longer distances. With those filled in, every distance
    scores the same pixels.
    """

    version: object = 1, StreamVectors.version, HalfPelSearch.version
    needs_vectors = True
    columns = StreamVectors.columns

    def predict(self, earlier: DecodedKeyFrame, later: DecodedKeyFrame) -> Prediction:
        height, width = later.source.shape
        own = StreamVectors().predict(earlier, later)
        pixels = own.pixels[:height, :width]
        is_inter = own.is_inter[:height, :width]
        if not is_inter.all():
            np.copyto(pixels, HalfPelSearch().predict(earlier, later).pixels, where=is_inter == 0)
        return Prediction(np.ascontiguousarray(pixels), np.ones(pixels.shape, np.uint8), is_inter)

    def blocks(self, earlier: DecodedKeyFrame, later: DecodedKeyFrame) -> Blocks:
        # The search's blocks lie on the grid of H.264's macroblocks, which are intra as a whole.
        is_inter = StreamVectors().predict(earlier, later).is_inter
        searched = HalfPelSearch().blocks(earlier, later)
        lefts = searched[:, 0]
        tops = searched[:, 1]
        return np.vstack([later.blocks, searched[is_inter[tops, lefts] == 0]])


@dataclass(frozen=True)
class ExhaustiveSearch:
    """The textbook search, over the whole frame."""

    settings: FullSearch = field(default_factory=FullSearch)
    needs_vectors = False

    @property
    def version(self) -> object:
        return 2, MOTION_VERSION, self.columns

    @property
    def columns(self) -> Mapping[str, float]:
        return self.settings.columns

    def predict(self, earlier: DecodedKeyFrame, later: DecodedKeyFrame) -> Prediction:
        reference, vectors = self._search(earlier, later)
        pixels = full_search.compensate(reference, vectors, self.settings.block)
        everywhere = np.ones(pixels.shape, np.uint8)
        at_range = full_search.share_at_range(vectors, self.settings.range)
        return Prediction(pixels, everywhere, everywhere, at_range)

    def blocks(self, earlier: DecodedKeyFrame, later: DecodedKeyFrame) -> Blocks:
        _, vectors = self._search(earlier, later)
        return full_search.list_blocks(vectors, self.settings.block)

    def _search(
        self, earlier: DecodedKeyFrame, later: DecodedKeyFrame
    ) -> tuple[PaddedPlane, full_search.Vectors]:
        frame = PaddedPlane.of(later.source, self.settings)
        reference = PaddedPlane.of(earlier.picture[0], self.settings)
        return reference, full_search.search_reference(frame, reference, self.settings)


ESTIMATORS: dict[str, Estimator] = {
    INTER_ONLY: StreamVectors(),
    WHOLE_PICTURE: FilledStreamVectors(),
    PAPER_SEARCH: HalfPelSearch(),
    FULL: ExhaustiveSearch(),
}


@dataclass(frozen=True)
class NamedEstimator:
    """An estimator as a user names it: built in, or a variant of the full search."""

    name: str
    search: FullSearch | None = None
    """The settings of a variant."""

    def __str__(self) -> str:
        return self.search.spell(self.name) if self.search else self.name

    def load(self) -> Estimator:
        return ExhaustiveSearch(self.search) if self.search else ESTIMATORS[self.name]


def parse_estimators(value: Any, where: str) -> tuple[NamedEstimator, ...]:
    """Parse a list or a table of estimators. The built-in ones come first, and the rest by name."""
    if isinstance(value, Mapping) and value:
        estimators = [_parse(entry, where, str(name)) for name, entry in value.items()]
    else:
        estimators = list(values.several(value, where, _parse))
    names = [estimator.name for estimator in estimators]
    check_distinct_names(names, "estimators", where)
    order = [*ESTIMATORS, *sorted(names)]
    return tuple(sorted(estimators, key=lambda estimator: order.index(estimator.name)))


def _parse(value: Any, where: str, name: str = "") -> NamedEstimator:
    """Parse an item of a list, or the entry under `name` in a table."""
    variant = parse_full_variant(value, where, "estimator", ESTIMATORS, name)
    if variant:
        return NamedEstimator(*variant)
    if name in ESTIMATORS and value in ({}, name):
        return NamedEstimator(name)
    if isinstance(value, Mapping) or name or "=" in str(value):
        raise InputError(
            f"{where}: '{name or value}' is no variant of {FULL}, the only estimator that takes "
            f'settings. Write fine={FULL}:step=0.25, or a table with estimator = "{FULL}".'
        )
    return NamedEstimator(values.choice(value, where, ESTIMATORS))
