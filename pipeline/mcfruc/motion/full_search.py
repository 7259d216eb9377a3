"""The textbook block search: every whole-pixel vector in a range, and then halves of a pixel.

It has no pyramid and no smoothness term. Vectors are in eighths of a pixel, and a picture's edges
repeat for ever. A block at the right or bottom edge is cut to the picture.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.arrays import Plane
from mcfruc.common.errors import InputError
from mcfruc.common.jit import kernel
from mcfruc.motion.full_settings import BLOCKS, FullSearch
from mcfruc.motion.matching import sad
from mcfruc.motion.sampling import as_int64
from mcfruc.motion.simd import (
    Pointer,
    address,
    convert,
    extra_bits,
    inline,
    load,
    maximum,
    minimum,
    stack,
    store,
)

Vectors = NDArray[np.int32]
"""A vector for each block, in eighths of a pixel, as [row, column, (across, down)]."""

EIGHTHS = 8
"""The units of a vector in one pixel, since the finest step is an eighth."""

_FILTERS = np.array(
    [
        [0, 0, 0, 64, 0, 0, 0, 0],
        [-1, 2, -5, 62, 8, -3, 1, 0],
        [-1, 4, -10, 58, 17, -5, 1, 0],
        [-1, 3, -9, 47, 31, -10, 4, -1],
        [-1, 4, -11, 40, 40, -11, 4, -1],
        [-1, 4, -10, 31, 47, -9, 3, -1],
        [0, 1, -5, 17, 58, -10, 4, -1],
        [0, 1, -3, 8, 62, -5, 2, -1],
    ],
    np.int32,
)
"""VVC's luma filter for each eighth of a pixel. At the quarters it is HEVC's."""
_TAPS = 8
"""The number of pixels that each filter weighs."""
_TAPS_BEFORE = 3
"""This many of them lie before the pixel at the vector's whole part."""
_BOTH_FILTERS_SHIFT = 12
"""Each filter sums to 64, and the two together are rounded only once."""

_RUN = 8
"""The number of pixels that are filtered at a time."""
_COPIED_RUN = 16
"""The number of pixels that are copied at a time."""
_SIDE = max(BLOCKS)
"""The stride of the buffers that hold one block."""
_BLOCK_PIXELS = _SIDE * _SIDE
_FILTERED_PIXELS = _SIDE * (_SIDE + _TAPS - 1)
"""The horizontal filter must also cover the rows that the vertical one reads around a block."""
_NO_LIMIT = 1 << 30
"""This is above the SAD of any block."""


@dataclass(frozen=True)
class PaddedPlane:
    """A plane with its edges repeated so far that no vector of a search leads outside."""

    pixels: Plane
    margin: int

    @classmethod
    def of(cls, plane: Plane, settings: FullSearch) -> "PaddedPlane":
        # Refinement adds up to two pixels, overlap a block, and the kernels read whole runs.
        margin = settings.key_frame_range + 2 + settings.block + max(_TAPS + _RUN, _COPIED_RUN)
        return cls(np.ascontiguousarray(np.pad(plane, margin, mode="edge")), margin)

    @property
    def shape(self) -> tuple[int, int]:
        """The height and width without the margin."""
        height, width = self.pixels.shape
        return height - 2 * self.margin, width - 2 * self.margin

    def index(self, row: int, column: int) -> int:
        """Return the place of a pixel of the picture among all pixels, margin included."""
        return int((self.margin + row) * self.pixels.shape[1] + self.margin + column)


class VectorsBetween(NamedTuple):
    """The vectors from the blocks of a missing frame into the two frames around it."""

    into_near: Vectors
    into_far: Vectors


@inline
def _pack(
    pixels: Pointer, start: int, stride: int, width: int, height: int, block: int, packed: Pointer
) -> None:
    """Copy rows of `width` pixels end to end, each filled up with zeros to `block` pixels.

    A block is then one unbroken run of memory, whose SAD takes a few instructions.
    """
    # In a narrow block a run reaches into the next rows, which then overwrite it.
    for column in range(0, width, _COPIED_RUN):
        for row in range(height):
            run = load(pixels, start + row * stride + column, 0, _COPIED_RUN, 1)
            store(packed, row * block + column, 0, _COPIED_RUN, run)
    for column in range(width, block):
        for row in range(height):
            packed[row * block + column] = 0


@inline
def _packed_sad(first: Pointer, first_at: int, second: Pointer, second_at: int, count: int) -> int:
    """Return the SAD of `count` pixels, which is a multiple of 4."""
    # Whole blocks of 4, 8 and 16 pixels are faster without a loop.
    if count == 256:
        return sad(load(first, first_at, 0, 256, 1), load(second, second_at, 0, 256, 1))
    if count == 64:
        return sad(load(first, first_at, 0, 64, 1), load(second, second_at, 0, 64, 1))
    if count == 16:
        return sad(load(first, first_at, 0, 16, 1), load(second, second_at, 0, 16, 1))
    total = as_int64(0)
    at = 0
    while at + 64 <= count:
        total += sad(load(first, first_at + at, 0, 64, 1), load(second, second_at + at, 0, 64, 1))
        at += 64
    while at < count:
        total += sad(load(first, first_at + at, 0, 4, 1), load(second, second_at + at, 0, 4, 1))
        at += 4
    return total


@inline
def _interpolate(
    pixels: Pointer,
    corner: int,
    stride: int,
    vector: tuple[int, int],
    width: int,
    height: int,
    filtered: Pointer,
    block: Pointer,
) -> None:
    """Fill `block` with the pixels that lie `vector` away from the block at the index `corner`.

    `filtered` is a buffer for the rows between the two filters.
    """
    across, down = vector
    start = corner + (down >> 3) * stride + (across >> 3)
    if (across | down) & 7 == 0:
        for row in range(height):
            for column in range(0, width, _RUN):
                run = load(pixels, start + row * stride + column, 0, _RUN, 1)
                store(block, row * _SIDE + column, 0, _RUN, run)
        return
    start -= _TAPS_BEFORE * stride + _TAPS_BEFORE
    for row in range(height + _TAPS - 1):
        for column in range(0, width, _RUN):
            at = start + row * stride + column
            sums = convert(load(pixels, at, 0, _RUN, 1), np.int32) * _FILTERS[across & 7, 0]
            for tap in range(1, _TAPS):
                run = convert(load(pixels, at + tap, 0, _RUN, 1), np.int32)
                sums += run * _FILTERS[across & 7, tap]
            store(filtered, row * _SIDE + column, 0, _RUN, sums)
    peak = (256 << extra_bits(pixels)) - 1
    for row in range(height):
        for column in range(0, width, _RUN):
            at = row * _SIDE + column
            sums = load(filtered, at, 0, _RUN, 1) * _FILTERS[down & 7, 0]
            for tap in range(1, _TAPS):
                sums += load(filtered, at + tap * _SIDE, 0, _RUN, 1) * _FILTERS[down & 7, tap]
            rounded = (sums + (1 << (_BOTH_FILTERS_SHIFT - 1))) >> _BOTH_FILTERS_SHIFT
            store(block, at, 0, _RUN, convert(minimum(maximum(rounded, 0), peak), block))


@inline
def _opposite(length: int, near_time: int, far_time: int, step: int) -> int:
    """Return −length·near_time/far_time as a multiple of `step`, with halves rounded outwards."""
    steps = (2 * abs(length) * near_time + far_time * step) // (2 * far_time * step)
    return -steps * step if length > 0 else steps * step


@kernel
def _search_whole_pixels(
    frame: Plane,
    reference: Plane,
    margin: int,
    block: int,
    ranks: NDArray[np.int64],
    strips: Plane,
    scores: NDArray[np.int64],
) -> None:
    """Lower each block's score to the least over all vectors of SAD·ranks.size + rank.

    `ranks` numbers the vectors as [across, down], with (0, 0) in its middle, and so breaks ties.
    `strips` is room for one column of blocks of each frame, over the whole height.
    """
    reach = len(ranks) // 2
    rows, stride = reference.shape
    own_strip, moved_strip = address(strips[0]), address(strips[1])
    for column in range(scores.shape[1]):
        left = margin + column * block
        width = min(block, stride - margin - left)
        _pack(address(frame), left, stride, width, rows, block, own_strip)
        for across in range(len(ranks)):
            start = left + across - reach
            _pack(address(reference), start, stride, width, rows, block, moved_strip)
            for row in range(scores.shape[0]):
                top = margin + row * block
                count = min(block, rows - margin - top) * block
                least = scores[row, column]
                for down in range(len(ranks)):
                    moved_at = (top + down - reach) * block
                    error = _packed_sad(own_strip, top * block, moved_strip, moved_at, count)
                    least = min(least, error * ranks.size + ranks[across, down])
                scores[row, column] = least


@kernel
def _refine(
    near: Plane,
    far: Plane,
    margin: int,
    block: int,
    candidates: NDArray[np.int32],
    times: tuple[int, int],
    step: int,
    vectors: Vectors,
) -> None:
    """Move each vector by `step` eighths times the first of `candidates` with the least SAD."""
    stride = far.shape[1]
    near_pixels, far_pixels = address(near), address(far)
    near_block, far_block = stack(near_pixels, _BLOCK_PIXELS), stack(far_pixels, _BLOCK_PIXELS)
    unpacked = stack(far_pixels, _BLOCK_PIXELS)
    filtered = stack(np.int32, _FILTERED_PIXELS)
    for row in range(vectors.shape[0]):
        height = min(block, far.shape[0] - 2 * margin - row * block)
        for column in range(vectors.shape[1]):
            width = min(block, stride - 2 * margin - column * block)
            corner = (margin + row * block) * stride + margin + column * block
            start_across = vectors[row, column, 0]
            start_down = vectors[row, column, 1]
            least = as_int64(_NO_LIMIT)
            for index in range(len(candidates)):
                across = start_across + step * candidates[index, 0]
                down = start_down + step * candidates[index, 1]
                back = (
                    _opposite(across, times[0], times[1], step),
                    _opposite(down, times[0], times[1], step),
                )
                if times[0] or index == 0:  # A frame at time 0 does not move.
                    _interpolate(
                        near_pixels, corner, stride, back, width, height, filtered, unpacked
                    )
                    _pack(unpacked, 0, _SIDE, width, height, block, near_block)
                vector = across, down
                _interpolate(far_pixels, corner, stride, vector, width, height, filtered, unpacked)
                _pack(unpacked, 0, _SIDE, width, height, block, far_block)
                error = _packed_sad(near_block, 0, far_block, 0, height * block)
                if error < least:
                    least = error
                    vectors[row, column, 0] = across
                    vectors[row, column, 1] = down


@kernel
def _compensate(
    reference: Plane, origin: int, vectors: Vectors, size: tuple[int, int], prediction: Plane
) -> None:
    """Fill `prediction` with the blocks, of this width and height, that the vectors point to.

    `origin` is the index in `reference` of the first block's corner.
    """
    stride = reference.shape[1]
    pixels = address(reference)
    block = stack(pixels, _BLOCK_PIXELS)
    filtered = stack(np.int32, _FILTERED_PIXELS)
    for row in range(vectors.shape[0]):
        top = row * size[1]
        height = min(size[1], prediction.shape[0] - top)
        for column in range(vectors.shape[1]):
            left = column * size[0]
            width = min(size[0], prediction.shape[1] - left)
            corner = origin + top * stride + left
            vector = as_int64(vectors[row, column, 0]), as_int64(vectors[row, column, 1])
            _interpolate(pixels, corner, stride, vector, width, height, filtered, block)
            for y in range(height):
                for x in range(width):
                    prediction[top + y, left + x] = block[y * _SIDE + x]


@cache
def _candidates(reach: int) -> NDArray[np.int32]:
    """List every (across, down) within ±`reach`. The shortest come first, and so win ties."""
    span = range(-reach, reach + 1)
    square = [(across, down) for down in span for across in span]
    return np.array(sorted(square, key=lambda vector: vector[0] ** 2 + vector[1] ** 2), np.int32)


@cache
def _ranks(reach: int) -> NDArray[np.int64]:
    """Return each vector's place in `_candidates`, as [across + reach, down + reach]."""
    across, down = _candidates(reach).T + reach
    ranks = np.empty((2 * reach + 1, 2 * reach + 1), np.int64)
    ranks[across, down] = np.arange(ranks.size)
    return ranks


def _whole_pixel_vectors(
    frame: PaddedPlane, reference: PaddedPlane, block: int, reach: int
) -> Vectors:
    """Return each block's best vector of at most `reach` whole pixels on each axis."""
    # The kernels check no bounds.
    if (frame.pixels.shape, frame.pixels.dtype) != (reference.pixels.shape, reference.pixels.dtype):
        raise InputError(f"Two frames differ in size or depth: {frame.shape}, {reference.shape}.")
    assert frame.margin == reference.margin > reach + _TAPS + _RUN
    grid = [math.ceil(side / block) for side in frame.shape]
    scores = np.full(grid, np.iinfo(np.int64).max)
    strips = np.empty((2, len(frame.pixels) * block + _COPIED_RUN), frame.pixels.dtype)
    planes = frame.pixels, reference.pixels, frame.margin
    _search_whole_pixels(*planes, block, _ranks(reach), strips, scores)
    candidates = _candidates(reach)
    ranks_of_best = scores % len(candidates)
    return np.asarray(EIGHTHS * candidates[ranks_of_best])


def _refine_to_step(
    near: PaddedPlane,
    far: PaddedPlane,
    times: tuple[int, int],
    settings: FullSearch,
    first_step: int,
    vectors: Vectors,
) -> None:
    """Refine vectors by `first_step` eighths, and then by halves of that down to the last step."""
    frames = near.pixels, far.pixels, far.margin, settings.block
    step = first_step
    while step >= EIGHTHS * settings.step:
        _refine(*frames, _candidates(1), times, step, vectors)
        step //= 2


def share_at_range(vectors: Vectors, reach: int) -> float:
    """Return the share of vectors that end at a search's reach, so that the motion may go on."""
    return float(np.mean(np.abs(vectors).max(axis=-1) >= EIGHTHS * reach))


def search_reference(frame: PaddedPlane, reference: PaddedPlane, settings: FullSearch) -> Vectors:
    """Return the vectors from each block of a frame into its reference."""
    vectors = _whole_pixel_vectors(frame, reference, settings.block, settings.range)
    _refine_to_step(frame, reference, (0, 1), settings, EIGHTHS // 2, vectors)
    return vectors


def search_key_frame(frame: PaddedPlane, other: PaddedPlane, settings: FullSearch) -> Vectors:
    """Return the whole-pixel vectors from a key frame into the next one, or the one before."""
    return _whole_pixel_vectors(frame, other, settings.block, settings.key_frame_range)


def search_between(
    near: PaddedPlane,
    far: PaddedPlane,
    times: tuple[int, int],
    motion: Vectors,
    settings: FullSearch,
) -> VectorsBetween:
    """Match two frames about the blocks of a frame between them, starting from their `motion`.

    That leads from `near` to `far`. `times` are the frame's distances from the two, and the first
    is no larger. The vectors into `far` are refined, and those into `near` continue them in a
    straight line, rounded to the step.
    """
    near_time, far_time = times
    assert 0 < near_time <= far_time
    last_step = round(EIGHTHS * settings.step)
    first_step = max(last_step, EIGHTHS // 2)
    vectors = np.ascontiguousarray(_scale(motion, far_time, near_time + far_time, first_step))
    _refine_to_step(near, far, times, settings, first_step, vectors)
    return VectorsBetween(_scale(vectors, -near_time, far_time, last_step), into_far=vectors)


def _scale(vectors: Vectors, numerator: int, denominator: int | Vectors, step: int = 1) -> Vectors:
    """Multiply vectors by a fraction. Round them to multiples of `step`, with halves outwards."""
    product = vectors.astype(np.int64) * numerator
    steps = (2 * np.abs(product) + denominator * step) // (2 * denominator * step)
    return np.asarray(np.sign(product) * steps * step, np.int32)


def compensate(reference: PaddedPlane, vectors: Vectors, block: int) -> Plane:
    """Predict a plane from the blocks of `reference` that the vectors point to."""
    prediction = np.empty(reference.shape, reference.pixels.dtype)
    _compensate(reference.pixels, reference.index(0, 0), vectors, (block, block), prediction)
    return prediction


def compensate_overlapped(
    reference: PaddedPlane, vectors: Vectors, block: int, halvings: tuple[int, int]
) -> NDArray[np.float32]:
    """Predict each pixel by the vectors of the four nearest blocks, weighted by their nearness.

    The vectors are luma's. `halvings` says how often this plane is halved against luma, across and
    down.
    """
    scaled = _scale(vectors, 1, np.array([1 << count for count in halvings], np.int32))
    around = np.pad(scaled, ((1, 1), (1, 1), (0, 0)), mode="edge")
    size = width, height = block >> halvings[0], block >> halvings[1]
    # A cell lies between the centres of four blocks, so the cells start half a block outside.
    top, left = height // 2, width // 2
    shape = reference.shape[0] + top, reference.shape[1] + left
    cells = np.empty(shape, reference.pixels.dtype)
    mixed = np.zeros(shape, np.float32)
    rows, columns = math.ceil(shape[0] / height), math.ceil(shape[1] / width)
    for down, row_weights in enumerate(_nearness(shape[0], height)):
        for across, column_weights in enumerate(_nearness(shape[1], width)):
            corners = np.ascontiguousarray(around[down : down + rows, across : across + columns])
            _compensate(reference.pixels, reference.index(-top, -left), corners, size, cells)
            mixed += cells * row_weights[:, None] * column_weights
    return mixed[top:, left:]


def _nearness(length: int, side: int) -> NDArray[np.float32]:
    """Return the weights of the block before and of the block after, along a line of cells."""
    after = (np.arange(length) % side + 0.5) / side
    return np.array([1 - after, after], np.float32)


def list_blocks(vectors: Vectors, block: int) -> NDArray[np.int32]:
    """Return a row for each block: left, top, width, height, and its vector in quarter pixels."""
    tops, lefts = block * np.indices(vectors.shape[:2]).reshape(2, -1)
    quarters = _scale(vectors, 4, EIGHTHS).reshape(-1, 2)
    sizes = np.full(quarters.shape, block)
    return np.column_stack([lefts, tops, sizes, quarters]).astype(np.int32)
