"""The plainest reading of the paper's interpolator: a full search about the missing frame."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.arrays import Picture
from mcfruc.common.errors import InputError
from mcfruc.fruc.baselines import cross_fade
from mcfruc.fruc.key_frame import chroma_halvings
from mcfruc.motion import MOTION_VERSION
from mcfruc.motion.full_search import PaddedPlane, Vectors, compensate, list_blocks, search_between
from mcfruc.motion.full_settings import FullSearch


@dataclass(frozen=True)
class PaddedPicture:
    """A key frame's planes, padded for the search."""

    planes: tuple[PaddedPlane, ...]
    halvings: tuple[tuple[int, int], ...]
    """The number of times that each plane is halved against luma, across and down."""


@dataclass(frozen=True)
class Full:
    """An interpolator that cross-fades the two blocks that match best along a straight line."""

    settings: FullSearch = field(default_factory=FullSearch)

    @property
    def version(self) -> object:
        return 1, MOTION_VERSION, self.settings.columns

    @property
    def search_step(self) -> float:
        return self.settings.step

    def prepare(self, picture: Picture) -> PaddedPicture:
        planes = tuple(PaddedPlane.of(plane, self.settings) for plane in picture)
        chroma = [chroma_halvings(picture) for _ in picture[1:]]
        return PaddedPicture(planes, ((0, 0), *chroma))

    def between(
        self, first: PaddedPicture, second: PaddedPicture, factor: int, positions: Sequence[int]
    ) -> Iterator[Picture]:
        if [plane.shape for plane in first.planes] != [plane.shape for plane in second.planes]:
            raise InputError("Two key frames differ in the sizes of their planes.")
        for position in positions:
            backwards, forwards = self._vectors(first, second, factor, position)
            before = self._predict(first, backwards)
            after = self._predict(second, forwards)
            yield tuple(
                cross_fade(*pair, position, factor) for pair in zip(before, after, strict=True)
            )

    def blocks(
        self, first: PaddedPicture, second: PaddedPicture, factor: int, position: int
    ) -> NDArray[np.int32]:
        """Return where in `first` each block of the missing frame comes from, for the figures."""
        backwards, _ = self._vectors(first, second, factor, position)
        return list_blocks(backwards, self.settings.block)

    def _vectors(
        self, first: PaddedPicture, second: PaddedPicture, factor: int, position: int
    ) -> tuple[Vectors, Vectors]:
        """Return the vectors from the missing frame into `first`, and those into `second`."""
        earlier = first.planes[0]
        later = second.planes[0]
        rest = factor - position
        if position <= rest:
            return search_between(earlier, later, position, rest, self.settings)
        forwards, backwards = search_between(later, earlier, rest, position, self.settings)
        return backwards, forwards

    def _predict(self, key: PaddedPicture, vectors: Vectors) -> Picture:
        return tuple(
            compensate(plane, vectors, self.settings.block, halvings)
            for plane, halvings in zip(key.planes, key.halvings, strict=True)
        )
