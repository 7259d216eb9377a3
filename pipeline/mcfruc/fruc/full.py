"""The textbook interpolator: a full search between the key frames, and overlapped blocks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.arrays import Picture
from mcfruc.common.errors import InputError
from mcfruc.fruc.key_frame import chroma_halvings
from mcfruc.motion import MOTION_VERSION
from mcfruc.motion.block_search import median_vectors
from mcfruc.motion.full_search import (
    PaddedPlane,
    Vectors,
    compensate_overlapped,
    list_blocks,
    search_between,
    search_key_frame,
    share_at_range,
)
from mcfruc.motion.full_settings import FullSearch

_SURROUNDINGS = 3
"""Each vector is replaced by the median of this many blocks a side, which removes stray ones."""


@dataclass(frozen=True, eq=False)
class PaddedPicture:
    """A key frame's planes, padded for the search."""

    planes: tuple[PaddedPlane, ...]
    halvings: tuple[tuple[int, int], ...]
    """The number of times that each plane is halved against luma, across and down."""
    searches: "WeakKeyDictionary[PaddedPicture, Vectors]" = field(default_factory=WeakKeyDictionary)
    """Its vectors into each key frame that it has been searched in."""


@dataclass(frozen=True)
class Full:
    """An interpolator that cross-fades along the straight lines that a full search finds.

    Each key frame is searched in the other, and the two resulting pictures are averaged.
    """

    settings: FullSearch = field(default_factory=FullSearch)

    @property
    def version(self) -> object:
        return 2, MOTION_VERSION, self.settings.columns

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
            weights = 1 - position / factor, position / factor
            sums = [np.zeros(plane.shape, np.float32) for plane in first.planes]
            for motion in (self._search(first, second), -self._search(second, first)):
                both_ways = self._vectors(first, second, motion, factor, position)
                for key, vectors, weight in zip((first, second), both_ways, weights, strict=True):
                    for total, predicted in zip(sums, self._predict(key, vectors), strict=True):
                        total += weight * predicted
            yield tuple(np.rint(total / 2).astype(first.planes[0].pixels.dtype) for total in sums)

    def range_share(self, first: PaddedPicture, second: PaddedPicture) -> float:
        """Return the share of blocks whose search ends at its range."""
        both_ways = np.stack([self._search(first, second), self._search(second, first)])
        return share_at_range(both_ways, self.settings.key_frame_range)

    def blocks(
        self, first: PaddedPicture, second: PaddedPicture, factor: int, position: int
    ) -> NDArray[np.int32]:
        """Return where in `first` each block of the missing frame comes from, for the figures."""
        backwards, _ = self._vectors(first, second, self._search(first, second), factor, position)
        return list_blocks(backwards, self.settings.block)

    def _search(self, key: PaddedPicture, other: PaddedPicture) -> Vectors:
        if other not in key.searches:
            key.searches[other] = search_key_frame(key.planes[0], other.planes[0], self.settings)
        return key.searches[other]

    def _vectors(
        self,
        first: PaddedPicture,
        second: PaddedPicture,
        motion: Vectors,
        factor: int,
        position: int,
    ) -> tuple[Vectors, Vectors]:
        """Return the vectors from the missing frame into `first`, and those into `second`.

        They start from the `motion` between the two. A wide search about the missing frame would
        match the background on both sides of a moving object, and so erase it.
        """
        motion = median_vectors(motion, _SURROUNDINGS)
        earlier = first.planes[0]
        later = second.planes[0]
        rest = factor - position
        if position <= rest:
            return search_between(earlier, later, (position, rest), motion, self.settings)
        forwards, backwards = search_between(
            later, earlier, (rest, position), -motion, self.settings
        )
        return backwards, forwards

    def _predict(self, key: PaddedPicture, vectors: Vectors) -> Iterator[NDArray[np.float32]]:
        for plane, halvings in zip(key.planes, key.halvings, strict=True):
            yield compensate_overlapped(plane, vectors, self.settings.block, halvings)
