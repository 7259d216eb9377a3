"""What no translation explains: the error that is left when each block is moved to its best match.

Only blocks whose content stays inside the picture count, and the same ones at every distance.
docs/method.md gives the steps and their reasons.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from mcfruc.common.arrays import Floats, Mask, Plane, depth_of, squared_unit
from mcfruc.motion.block_search import BLOCK, SEARCH, scan_blocks, search
from mcfruc.motion.exact_shift import (
    FRACTIONS,
    TAPS,
    Places,
    Samples,
    describe_blocks,
    improve_matches,
    score_matches,
)
from mcfruc.motion.sampling import Pyramid, Surface, full_depth, make_pyramid

Vectors = Places
"""A vector for each block, as [row, column, (across, down)]."""

_REACH = TAPS // 2
"""The filter reads this many pixels beyond a block."""
SMALLEST_SIDE = 2 * BLOCK + _REACH
"""A smaller picture has no block that the filter can read without leaving it."""
_LEAST_INSET = 8
"""A block's content must stay this many pixels inside. The taps further out are all but 0."""
_ENOUGH_PIXELS = 700_000
"""About this many pixels of a frame are scored. More would cost time, and add no precision."""

_POOR_MULTIPLE = 3
"""A block whose error is this many times the frame's mean is searched exhaustively too."""
_SCAN_REACH = 32
"""That search goes this many pixels to each side."""

_OWN_MOTION_SHARE = 0.85
"""The picture moves as one if the blocks' own vectors leave this share of one vector's error."""
_CHANCE_MULTIPLE = 75
"""A search of many places gains up to this many times what one small shift gains by chance."""


@dataclass(frozen=True)
class SearchedFrame:
    """A frame that is ready to be searched, with its motion since the frame before."""

    shape: tuple[int, ...]
    pyramid: Pyramid
    pixels: Surface
    motion: Vectors
    """The vectors into the frame before, to half a pixel."""

    @classmethod
    def of(cls, luma: Plane, before: "SearchedFrame | None") -> "SearchedFrame":
        pyramid = make_pyramid(luma)
        motion = _search(pyramid, before.pyramid if before else pyramid)
        return cls(luma.shape, pyramid, full_depth(luma, pyramid), motion)

    @property
    def inner_motion(self) -> Vectors:
        """The vectors without the outermost blocks, whose content may just have entered."""
        return self.motion[1:-1, 1:-1]


def _search(frame: Pyramid, reference: Pyramid) -> Vectors:
    field = search(frame, reference, 0, SEARCH)
    quarters = field.view(np.int16).reshape(*field.shape, 2)
    return quarters.astype(np.int64) * (FRACTIONS // 4)


def _dominant_motion(vectors: Vectors) -> Places:
    return np.asarray(np.median(vectors, axis=(0, 1)).round(), np.int64)


def _staying_blocks(frames: Sequence[SearchedFrame], axis: int) -> slice:
    """Return the last frame's rows (axis 0) or columns whose content is inside in all the frames.

    That goes by the median motion of the whole picture, and of the third at each end, as in a zoom.
    A block's own vector cannot tell: new content finds some wrong match further in.
    """
    steps = []
    for frame in frames[:0:-1]:
        along = np.moveaxis(frame.inner_motion[..., 1 - axis], axis, 0)
        third = math.ceil(len(along) / 3)
        steps.append([np.median(part) for part in (along[:third], along, along[-third:])])
    paths = np.cumsum(steps, axis=0) / FRACTIONS
    first = max(_REACH, _LEAST_INSET - paths[:, :2].min())
    end = frames[0].shape[axis] - max(_REACH, _LEAST_INSET + paths[:, 1:].max())
    return slice(math.ceil(first / BLOCK), max(math.floor(end / BLOCK), 0))


class _Match(NamedTuple):
    """The errors of a frame's blocks under one vector each, or under one for all."""

    vectors: Vectors
    errors: Floats
    chances: Floats
    """The part of each error that a small shift would remove by chance."""

    @property
    def mse(self) -> float:
        return float(self.errors.mean())


def _error_without_chance(own: _Match, dominant: _Match) -> float:
    """Return the mean error, with a block's own vector only where it gains more than by chance."""
    moves_apart = dominant.errors - own.errors > _CHANCE_MULTIPLE * np.median(dominant.chances)
    return float(np.where(moves_apart, own.errors, dominant.errors).mean())


@dataclass(frozen=True)
class _Blocks:
    """The blocks of one frame that count."""

    frame: SearchedFrame
    corners: Vectors
    samples: Samples

    def best_vectors(
        self, reference: SearchedFrame, searched: Vectors, expected: Vectors
    ) -> Vectors:
        """Refine the search's vectors and the expected ones, and then try further starts."""
        places = self.corners.copy()
        squares = np.full(len(self.samples), np.inf)

        def improve(*fields: Vectors) -> None:
            starts = np.stack([self._places(field) for field in fields], axis=1)
            improve_matches(self.samples, reference.pixels, starts, places.reshape(-1, 2), squares)

        improve(expected, searched, _dominant_motion(searched))
        # The few worst blocks make most of the error, so a missed match there would move σq².
        is_poor = squares.reshape(places.shape[:2]) > _POOR_MULTIPLE * squares.mean()
        improve(self._scanned(reference, places - self.corners, is_poor))
        around = np.pad(places - self.corners, ((1, 1), (1, 1), (0, 0)), mode="edge")
        improve(around[:-2, 1:-1], around[2:, 1:-1], around[1:-1, :-2], around[1:-1, 2:])
        return places - self.corners

    def _scanned(self, reference: SearchedFrame, vectors: Vectors, chosen: Mask) -> Vectors:
        """Replace the chosen vectors by the best whole ones around the picture's motion."""
        corners = self.corners[chosen] // FRACTIONS
        places = corners + _dominant_motion(vectors) // FRACTIONS
        scan_blocks(self.frame.pyramid[0], reference.pyramid[0], corners, _SCAN_REACH, places)
        vectors[chosen] = (places - corners) * FRACTIONS
        return vectors

    def match(self, reference: Surface, vectors: Vectors) -> _Match:
        return _Match(vectors, *score_matches(self.samples, reference, self._places(vectors)))

    def _places(self, vectors: Vectors) -> Places:
        return (self.corners + vectors).reshape(-1, 2)


def unexplained_errors(frames: Sequence[SearchedFrame], number: int) -> tuple[int, Floats]:
    """Match the last of some consecutive frames into each of the others.

    Return the number of pixels that count, and their MSE at the distances 1, 2 and so on, in 8-bit
    code values squared. The MSEs are NaN if no block stays inside the picture. In a large picture,
    the frame's `number` chooses which rows of blocks have their turn.
    """
    frame = frames[-1]
    staying_rows = _staying_blocks(frames, 0)
    turns = max(round(math.prod(frame.shape) / _ENOUGH_PIXELS), 1)
    its_rows = slice(staying_rows.start + number % turns, staying_rows.stop, turns)
    region = its_rows, _staying_blocks(frames, 1)
    if any(part.stop <= part.start for part in region):
        return 0, np.full(len(frames) - 1, np.nan)
    rows, columns = np.mgrid[region]
    corners = np.dstack([columns, rows]) * (BLOCK * FRACTIONS)
    blocks = _Blocks(frame, corners, describe_blocks(frame.pixels, corners.reshape(-1, 2)))
    errors = np.fromiter(_errors_by_distance(frames, region, blocks), np.float64)
    return len(blocks.samples) * BLOCK**2, errors / squared_unit(depth_of(frame.pixels))


def _errors_by_distance(
    frames: Sequence[SearchedFrame], region: tuple[slice, slice], blocks: _Blocks
) -> Iterator[float]:
    """Yield the blocks' MSE at each distance.

    A block's own vector also matches some of the noise, and much of it where the picture is flat.
    That can be told from motion for as long as the picture moves as one.
    """
    frame = frames[-1]
    vectors = np.zeros_like(blocks.corners)
    dominant_motion = np.zeros(2, np.int64)
    moves_as_one = True
    for distance in range(1, len(frames)):
        reference = frames[-1 - distance]
        searched = frame.motion if distance == 1 else _search(frame.pyramid, reference.pyramid)
        step = frames[-distance].motion[region]
        vectors = blocks.best_vectors(reference, searched[region], vectors + step)
        match = partial(blocks.match, reference.pixels)
        own = match(vectors)
        if not moves_as_one:
            yield own.mse
            continue
        # On a flat picture the vectors scatter at long distances, but the path so far is sound.
        guesses = _dominant_motion(vectors), dominant_motion + _dominant_motion(step)
        dominant = min(map(match, guesses), key=lambda guess: guess.mse)
        dominant_motion = dominant.vectors
        if distance == 1:  # Chance gains least here, since the frames share the most.
            moves_as_one = own.mse > _OWN_MOTION_SHARE * dominant.mse
        yield _error_without_chance(own, dominant) if moves_as_one else own.mse
