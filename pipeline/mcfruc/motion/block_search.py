"""Coarse-to-fine block search to half a pixel, and the prediction that its vectors give."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from mcfruc.common.arrays import Integers, Plane
from mcfruc.common.errors import InputError
from mcfruc.common.jit import kernel
from mcfruc.motion.matching import (
    BATCH,
    WHOLE_BATCH,
    WINDOW,
    Field,
    FramePair,
    add_step,
    choose_cheapest,
    compass_step,
    distinct_mask,
    lengths,
    neighbours,
    roughness,
    roughnesses,
    sad,
    scale_vectors,
    window_at,
)
from mcfruc.motion.sampling import (
    PHASES,
    WHOLE_TIME,
    Pyramid,
    Surface,
    as_int64,
    clamp,
    locate,
    locate_half,
    make_pyramid,
    pack,
    read_ahead,
    unpack,
    view,
    visible,
)
from mcfruc.motion.simd import (
    address,
    fill,
    gather,
    inline,
    load,
    lowest_bit,
    matches,
    stack,
    store,
)

_COARSE_BLOCK = 8
"""The side of a block at the coarse levels, in their own pixels."""
_TOP_RADIUS = 8
"""The pels to each side that are searched exhaustively at the coarsest level."""
_MOST_STEPS = 32
"""The most steps that a block tries on its walk downhill, which bounds the time."""
_POOR_MATCH = 5 * WINDOW * WINDOW
"""A block whose SAD is above this, an error of 5 in each pixel, is searched further afield."""
_RINGS = 5
"""That search tries this many rings of eight steps, each half as wide as the one before."""
_COMPASS = np.array([pack(*compass_step(direction)) for direction in range(8)], np.int32)


@dataclass(frozen=True)
class Search:
    """The settings of a block search."""

    block: int
    """The side of a full-size block, 8 or 16. The matching window is centred on it."""
    smoothness: int
    """The SAD charged per quarter pel of disagreement with one neighbour, in sixteenths."""
    coarse_smoothness: int
    """The same charge at the coarse levels."""
    sweeps: int
    """The number of passes over the full-size field. Coarse levels have one."""
    sparse: bool
    """Whether to match every other row and step along the axes only. Coarse levels always do."""
    length_cost: int
    """The SAD charged per pel of a starting vector, so that flat areas stay at rest."""
    radius: int = 0
    """The pels searched exhaustively round each vector, at a quarter of the size and less."""


BLOCK = 16
"""The side of a block in pixels, which is that of an H.264 macroblock."""
# An encoder wants the least residual, not the true motion, so smoothness only breaks ties.
SEARCH = Search(
    block=BLOCK, smoothness=1, coarse_smoothness=4, sweeps=2, sparse=False, length_cost=0, radius=2
)


@kernel
def _inherit(
    first: Surface,
    second: Surface,
    time: int,
    sparse: bool,
    block: int,
    parent: Field,
    square: Field,
    bias: int,
    field: Field,
    errors: NDArray[np.int32],
) -> None:
    """Start each block from rest or a nearby coarse vector, then try each step of `square`."""
    pair = (view(first), view(second), time, sparse)
    inset = (WINDOW - block) // 2
    last_row = parent.shape[0] - 1
    last_column = parent.shape[1] - 1
    for row in range(field.shape[0]):
        for column in range(field.shape[1]):
            window = window_at(pair, column * block - inset, row * block - inset)
            above = clamp((row * block - 1) >> 4, 0, last_row)
            below = clamp((row * block + 16) >> 4 if block == 16 else above + 1, 0, last_row)
            left = clamp((column * block - 1) >> 4, 0, last_column)
            right = clamp((column * block + 16) >> 4 if block == 16 else left + 1, 0, last_column)
            candidates = (
                parent[row * block >> 4, column * block >> 4],
                parent[above, left],
                parent[above, right],
                parent[below, left],
                parent[below, right],
                0,
                0,
                0,
            )
            vectors = scale_vectors(gather(candidates, np.int32), 2)
            penalties = lengths(vectors) * bias >> 2
            choice = (as_int64(0), as_int64(0), as_int64(1 << 30))
            choice = choose_cheapest(
                pair, window, vectors, penalties, distinct_mask(vectors), choice, False
            )
            centre, least, _ = choice
            choice = centre, least, least
            for start in range(0, square.size, BATCH):
                steps = load(address(square), start, 0, BATCH, 1)
                vectors = add_step(steps, centre)
                penalties = lengths(steps) * bias >> 2
                choice = choose_cheapest(
                    pair, window, vectors, penalties, WHOLE_BATCH, choice, False
                )
            if not sparse and choice[1] > _POOR_MATCH:
                # Coarse windows are too wide to see a small object, so look for it at full size.
                choice = (choice[0], choice[1], choice[1])
                penalties = fill(0, np.int32, BATCH)
                for ring in range(_RINGS):
                    steps = scale_vectors(
                        load(address(_COMPASS), 0, 0, BATCH, 1), 4 << (_RINGS - ring)
                    )
                    vectors = add_step(steps, choice[0])
                    choice = choose_cheapest(
                        pair, window, vectors, penalties, WHOLE_BATCH, choice, False
                    )
            field[row, column], errors[row, column], _ = choice


@inline
def _prefetch_row(pair: FramePair, row: int, column: int) -> None:
    """Prefetch a block's share of the next row of blocks. A sparse search gains nothing by it."""
    x, y = column * WINDOW, (row - 1) * WINDOW
    read_ahead(pair[0], x, y, WINDOW, WINDOW, 1)
    read_ahead(pair[1], x, y, WINDOW, WINDOW, PHASES)


@kernel
def _relax(
    first: Surface,
    second: Surface,
    time: int,
    sparse: bool,
    block: int,
    smoothness: int,
    sweeps: int,
    field: Field,
    errors: NDArray[np.int32],
) -> None:
    """Let each block adopt a neighbour's vector and then walk downhill, in alternating order."""
    pair = (view(first), view(second), time, sparse)
    inset = (WINDOW - block) // 2
    rows, columns = field.shape
    directions = 4 if sparse else 8
    # Half-way between the frames each side takes half of a step, and moves by half a pel.
    step = 4 if 2 * time == WHOLE_TIME else 2
    ring = stack(np.int32, 16)
    for index in range(16):
        across, down = compass_step(index & (directions - 1))
        ring[index] = pack(step * across, step * down)
    for sweep in range(sweeps):
        for row_count in range(rows):
            row = rows - 1 - row_count if sweep & 1 else row_count
            for column_count in range(columns):
                column = columns - 1 - column_count if sweep & 1 else column_count
                around = gather(neighbours(address(field), rows, columns, row, column), np.int32)
                start, least = as_int64(field[row, column]), as_int64(errors[row, column])
                others = WHOLE_BATCH & ~matches(around, start)
                if sweep and not others:
                    continue
                window = window_at(pair, column * block - inset, row * block - inset)
                if not sparse:
                    _prefetch_row(pair, row - 1 if sweep & 1 else row + 1, column)
                choice = start, least, least + (smoothness * roughness(around, start) >> 4)
                if others:
                    penalties = roughnesses(around, around) * smoothness >> 4
                    wanted = others & distinct_mask(around)
                    choice = choose_cheapest(pair, window, around, penalties, wanted, choice, False)
                if sweep and choice[0] == start:
                    continue
                heading = 0
                steps_left = _MOST_STEPS
                previous = start
                while steps_left:
                    centre = choice[0]
                    vectors = add_step(load(ring, heading, 0, BATCH, 1), centre)
                    penalties = roughnesses(around, vectors) * smoothness >> 4
                    allowed = (1 << min(directions, steps_left)) - 1
                    wanted = allowed & ~matches(vectors, previous)
                    choice = choose_cheapest(pair, window, vectors, penalties, wanted, choice, True)
                    if choice[0] == centre:
                        break
                    turn = lowest_bit(matches(vectors, choice[0]))
                    heading = (heading + turn) & (directions - 1)
                    steps_left = steps_left - turn - 1
                    previous = centre
                field[row, column], errors[row, column], _ = choice


@cache
def _square_steps(radius: int) -> Field:
    """Return the steps of up to `radius` pels each way, row by row. They fill whole batches."""
    reach = range(-4 * radius, 4 * radius + 1, 4)
    return np.array([pack(x, y) for y in reach for x in reach if x or y], np.int32)


def search(first: Pyramid, second: Pyramid, time: int, settings: Search) -> Field:
    """Return each block's motion from the first frame to the second, to half a pel on each side."""
    field = np.zeros((1, 1), np.int32)
    top = len(first) - 1
    for level in range(top, -1, -1):
        block = _COARSE_BLOCK if level else settings.block
        smoothness = settings.coarse_smoothness if level else settings.smoothness
        if level == top:
            radius = _TOP_RADIUS
        elif level > 1:
            radius = settings.radius
        else:
            radius = 0
        height, width = visible(first[level]).shape
        shape = (math.ceil(height / block), math.ceil(width / block))
        parent = np.zeros(shape, np.int32) if level == top else field
        field, errors = np.empty(shape, np.int32), np.empty(shape, np.int32)
        frames = (first[level], second[level], time, settings.sparse or level > 0, block)
        _inherit(
            *frames, parent, _square_steps(radius), settings.length_cost << level, field, errors
        )
        _relax(*frames, smoothness, 1 if level else settings.sweeps, field, errors)
    return field


@kernel
def scan_blocks(
    frame: Surface, reference: Surface, corners: Integers, reach: int, places: Integers
) -> None:
    """Move each of `places` to the least SAD within `reach`, for the block at its corner.

    Both are in whole pixels, as [block, (across, down)].
    """
    own = view(frame)
    other = view(reference)
    for index in range(len(corners)):
        left, top = corners[index]
        block = load(own[0], locate(own, left, top, BLOCK), own[1], BLOCK, BLOCK)
        centre_x, centre_y = places[index]
        least = as_int64(1 << 30)
        for y in range(centre_y - reach, centre_y + reach + 1):
            for x in range(centre_x - reach, centre_x + reach + 1):
                moved = load(other[0], locate(other, x, y, BLOCK), other[1], BLOCK, BLOCK)
                error = sad(block, moved)
                if error < least:
                    least = error
                    places[index, 0] = x
                    places[index, 1] = y


def median_vectors(vectors: NDArray[Any], side: int) -> NDArray[Any]:
    """Replace each of [row, column, (across, down)] by the median of 3 or 5 blocks a side."""
    parts = cv2.split(vectors.astype(np.float32))
    return np.dstack([cv2.medianBlur(part, side) for part in parts]).astype(vectors.dtype)


def as_blocks(field: Field, size: int, scale: float = 1) -> NDArray[np.int32]:
    """Return a row for each block: its left, top, width and height, and then its vector.

    The vector is in quarter pels, and is multiplied by `scale`.
    """
    tops, lefts = size * np.indices(field.shape).reshape(2, -1)
    vectors = np.ascontiguousarray(field).view(np.int16).reshape(-1, 2)
    sizes = np.full(vectors.shape, size)
    return np.column_stack([lefts, tops, sizes, np.rint(scale * vectors)]).astype(np.int32)


@kernel
def _compensate(reference: Surface, field: Field, prediction: Plane) -> None:
    """Fill `prediction` with the blocks of `reference` that the vectors point to."""
    source = view(reference)
    target = address(prediction)
    stride = prediction.shape[1]
    for row in range(field.shape[0]):
        for column in range(field.shape[1]):
            x, y = column * BLOCK, row * BLOCK
            across, down = unpack(field[row, column])
            index = locate_half(source, 2 * x + (across >> 1), 2 * y + (down >> 1), BLOCK)
            block = load(source[0], index, source[1], BLOCK, BLOCK)
            store(target, y * stride + x, stride, BLOCK, block)


@dataclass(frozen=True)
class SearchTarget:
    """A frame to be predicted. It is prepared once, for any number of references."""

    shape: tuple[int, ...]
    pyramid: Pyramid

    @classmethod
    def of(cls, plane: Plane) -> "SearchTarget":
        # The blocks sit on this frame's grid, so it is never read between its pixels.
        return cls(plane.shape, make_pyramid(plane, half_pel=False))

    def _field(self, reference: Pyramid) -> Field:
        shape = visible(reference[0]).shape
        if shape != self.shape:
            raise InputError(f"Cannot predict a {self.shape} plane from a {shape} one.")
        return search(self.pyramid, reference, 0, SEARCH)

    def blocks(self, reference: Pyramid) -> NDArray[np.int32]:
        """Return the vectors into `reference`, as `as_blocks` lists them."""
        return as_blocks(self._field(reference), BLOCK)

    def prediction(self, reference: Pyramid, samples: Surface) -> Plane:
        """Predict the frame, with no intra blocks. `samples` is the reference at its full depth."""
        field = self._field(reference)
        prediction = np.empty((field.shape[0] * BLOCK, field.shape[1] * BLOCK), samples.dtype)
        _compensate(samples, field, prediction)
        return np.ascontiguousarray(prediction[: self.shape[0], : self.shape[1]])
