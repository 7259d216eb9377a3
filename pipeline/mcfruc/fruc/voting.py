"""Which vectors pass each place of a missing frame, and what each of them predicts there.

Every block of both key frames travels along its vector to that moment, and votes for the vector
at the four corners of the tile it arrives in. A tile then uses every vector at its corners.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.jit import kernel
from mcfruc.motion.acceleration import NONE, STRAIGHT_SHARE, Accelerations
from mcfruc.motion.bidirectional import BLOCK, Fields, Trust
from mcfruc.motion.sampling import MARGIN, WHOLE_TIME, SurfaceView, pack, sampler, unpack, wide
from mcfruc.motion.simd import (
    Lanes,
    Pointer,
    address,
    convert,
    extra_bits,
    fill,
    gather,
    inline,
    load,
    lowest_bit,
    matches,
    maximum,
    minimum,
    store,
    widen,
)

MIX = 128
"""The weights of the two predictions add up to this. Times a sample, it fits twice its bits."""

Offsets = tuple[int, int, int, int]
"""Quarter pels from the missing frame to the first (x, y), and to the second."""

_RIM = 1
"""The outermost pixels are often a border that does not move, so they count as outside."""
_UNSEEN = 30
"""Code values. Outside a picture nothing can match, so predictions differ by no more there."""


@inline
def offsets_of(vector: int, time: int, halvings: tuple[int, int], bend: tuple[int, int]) -> Offsets:
    """`bend` is how far the path lies beside the straight one, in quarter pels times WHOLE_TIME."""
    across, down = unpack(vector)
    first_x, second_x = _split(across, time, halvings[0], bend[0])
    first_y, second_y = _split(down, time, halvings[1], bend[1])
    return first_x, first_y, second_x, second_y


@inline
def _split(length: int, time: int, halvings: int, bend: int) -> tuple[int, int]:
    # Ties shorten both sides. Giving one side the rest would shift the whole frame.
    back, on = length * time + bend, length * (WHOLE_TIME - time) - bend
    nearly_half = (WHOLE_TIME >> 1 << halvings) - 1
    exact = back
    back = back + nearly_half - (back >> 63) >> 16 + halvings
    if bend:  # Both sides would round a bend the same way. So the second makes up for the first.
        on += (back << 16 + halvings) - exact
    return -back, on + nearly_half - (on >> 63) >> 16 + halvings


def make_block_predictor(
    size: int,
) -> Callable[[SurfaceView, SurfaceView, int, int, Offsets, int], tuple[Lanes, Lanes, Lanes]]:
    """Make the prediction for squares of one size."""
    sample, area = sampler(size), size * size
    rows, columns = np.indices((size, size), np.int16).reshape(2, area)

    @inline
    def room(surface: SurfaceView, x: int, y: int) -> tuple[int, int, int, int]:
        """How far inside the picture a square's first pixel is: left, right, top and bottom."""
        width, height = surface[1] - 2 * MARGIN, surface[2] - 2 * MARGIN
        right, bottom = width - 1 - _RIM + (-x >> 2), height - 1 - _RIM + (-y >> 2)
        return (x >> 2) - _RIM, right, (y >> 2) - _RIM, bottom

    @inline
    def inside(left: int, right: int, top: int, bottom: int) -> Lanes:
        """1 on the pixels that are in the picture, and 0 on the others."""
        x, y = load(address(columns), 0, 0, area, 1), load(address(rows), 0, 0, area, 1)
        least = minimum(minimum(x + left, right - x), minimum(y + top, bottom - y))
        return minimum(maximum(least + 1, 0), 1)

    @inline
    def predict(
        before: SurfaceView, after: SurfaceView, x: int, y: int, offsets: Offsets, time: int
    ) -> tuple[Lanes, Lanes, Lanes]:
        """MIX times the weighted mean of the two predictions, and the two themselves."""
        first_x, first_y = 4 * x + offsets[0], 4 * y + offsets[1]
        second_x, second_y = 4 * x + offsets[2], 4 * y + offsets[3]
        earlier, later = sample(before, first_x, first_y), sample(after, second_x, second_y)
        start = widen(earlier)
        change = widen(later) - start
        lateness = time * MIX + WHOLE_TIME // 2 >> 16
        mean = start * MIX + change * lateness
        one, other = room(before, first_x, first_y), room(after, second_x, second_y)
        near = min(one[0], one[2], other[0], other[2])
        far = min(one[1], one[3], other[1], other[3])
        if near < 0 or far < size - 1:
            # What enters or leaves the picture is taken from the one frame that shows it.
            in_first, in_second = convert(inside(*one), change), convert(inside(*other), change)
            lean = in_second - in_first
            mean += change * (maximum(lean, 0) * (MIX - lateness) + minimum(lean, 0) * lateness)
            limit = (in_first * in_second * 255 + _UNSEEN) * (1 << extra_bits(earlier))
            later = convert(start + minimum(maximum(change, 0 - limit), limit), later)
        return mean, earlier, later

    return predict


TILE = 16
SLOTS = 32
"""The most vectors that a corner or a tile holds."""

VectorVotes = tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.float32]]
"""By corner row and column: the number of vectors, the vectors, and a tally for each."""

_TALLY = 4
"""A weight; the weighted acceleration, x and y; and the part of the weight that is sure of it."""
_ROUNDING = 1.5
"""Quarter pels. Rounded vectors feign an acceleration of this size, so it counts half."""
_UNIT = (np.arange(2 * SLOTS) == SLOTS).astype(np.int32)
"""Read from `SLOTS - n` on, it is 1 in lane n alone."""
_REST_WEIGHT = 0.06
"""Too little to be kept beside the eight whole votes that a corner usually gets."""
_LEAST_SHARE = 0.01
"""Of a corner's votes. Below 1 / SLOTS, so that a corner always keeps a vector."""


@inline
def _slot(vectors: Lanes, count: int, vector: int) -> int:
    """The slot that holds this vector, or else `count`."""
    slot: int = lowest_bit(matches(vectors, vector) | 1 << count)
    return slot


@inline
def _vote(
    ballots: tuple[Pointer, Pointer, Pointer], corner: int, vector: int, tally: Lanes
) -> None:
    counts, vectors, weights = ballots
    start, count = corner * SLOTS, wide(counts[corner])
    slot = _slot(load(vectors, start, 0, SLOTS, 1), count, vector)
    at = _TALLY * (start + slot)
    if slot < count:
        store(weights, at, 0, _TALLY, load(weights, at, 0, _TALLY, 1) + tally)
    elif slot < SLOTS:
        counts[corner], vectors[start + slot] = count + 1, vector
        store(weights, at, 0, _TALLY, tally)


@inline
def _drop_minorities(ballots: tuple[Pointer, Pointer, Pointer], corner: int) -> None:
    counts, vectors, weights = ballots
    start, kept, whole = corner * SLOTS, 0, 0.0
    for slot in range(start, start + counts[corner]):
        whole += weights[_TALLY * slot]
    for slot in range(start, start + counts[corner]):
        vectors[start + kept] = vectors[slot]
        store(
            weights, _TALLY * (start + kept), 0, _TALLY, load(weights, _TALLY * slot, 0, _TALLY, 1)
        )
        kept += weights[_TALLY * slot] >= _LEAST_SHARE * whole
    counts[corner] = kept


@kernel
def _collect(
    fields: Fields, trust: Trust, bends: Accelerations, time: int, out: VectorVotes
) -> None:
    ballots = address(out[0]), address(out[1]), address(out[2])
    corner_rows, corner_columns = out[0].shape
    for row in range(fields.shape[1]):
        for column in range(fields.shape[2]):
            for direction in range(2):
                across, down = unpack(fields[direction, row, column])
                own = pack(-across, -down) if direction else pack(across, down)
                first_x, first_y, second_x, second_y = offsets_of(own, time, (0, 0), (0, 0))
                # Vectors that give the same two predictions are one candidate.
                vector = pack(second_x - first_x, second_y - first_y)
                x = column * BLOCK + BLOCK // 2 - ((second_x if direction else first_x) + 2 >> 2)
                y = row * BLOCK + BLOCK // 2 - ((second_y if direction else first_y) + 2 >> 2)
                tally = gather((1, 0, 0, 0), np.float32)
                if bends.size:
                    sure = bends[direction, row, column, 2]
                    bend_x, bend_y = (
                        bends[direction, row, column, 0],
                        bends[direction, row, column, 1],
                    )
                    tally = gather((1, sure * bend_x, sure * bend_y, sure), np.float32)
                tally *= trust[direction, row, column] / TILE**2
                for corner in range(4):
                    down, across = corner >> 1, corner & 1
                    at_row, at_column = y // TILE + down, x // TILE + across
                    if 0 <= at_row < corner_rows and 0 <= at_column < corner_columns:
                        nearness = y % TILE if down else TILE - y % TILE
                        nearness *= x % TILE if across else TILE - x % TILE
                        _vote(
                            ballots, at_row * corner_columns + at_column, vector, tally * nearness
                        )
    for corner in range(corner_rows * corner_columns):
        # Where no block arrives, the frames are cross-faded.
        _vote(ballots, corner, 0, gather((_REST_WEIGHT, 0, 0, 0), np.float32))
        _drop_minorities(ballots, corner)


def vote(fields: Fields, trust: Trust, time: int, bends: Accelerations = NONE) -> VectorVotes:
    corners = tuple(-(-blocks * BLOCK // TILE) + 1 for blocks in fields.shape[1:])
    ballots = (
        np.zeros(corners, np.int32),
        np.empty((*corners, SLOTS), np.int32),
        np.empty((*corners, SLOTS, _TALLY), np.float32),
    )
    _collect(fields, trust, bends, time, ballots)
    return ballots


@inline
def tile_vectors(
    ballots: VectorVotes,
    row: int,
    column: int,
    vectors: Pointer,
    weights: Pointer,
    tallies: Pointer,
) -> int:
    """List the vectors at a tile's corners, each once, and count them. Each gets its four weights,
    and the sum of its tallies.
    """
    count, counts, listed, sums = 0, address(ballots[0]), address(ballots[1]), address(ballots[2])
    found = fill(0, np.int32, SLOTS)
    for corner in range(4):
        at = (row + (corner >> 1)) * ballots[0].shape[1] + column + (corner & 1)
        for entry in range(at * SLOTS, at * SLOTS + counts[at]):
            slot = _slot(found, count, listed[entry])
            tally = load(sums, _TALLY * entry, 0, _TALLY, 1)
            if slot < count:
                tally += load(tallies, _TALLY * slot, 0, _TALLY, 1)
            elif slot < SLOTS:
                # Kept in registers: storing one vector would stall the next load of them all.
                found += load(address(_UNIT), SLOTS - slot, 0, SLOTS, 1) * listed[entry]
                count += 1
                store(weights, 4 * slot, 0, 4, fill(0, np.float32, 4))
            else:
                continue
            weights[4 * slot + corner] = sums[_TALLY * entry]
            store(tallies, _TALLY * slot, 0, _TALLY, tally)
    store(vectors, 0, 0, SLOTS, found)
    return count


@inline
def bend_of(tallies: Pointer, slot: int, time: int) -> tuple[int, int]:
    """How far beside the straight path a vector's voters lie, as `offsets_of` takes it."""
    at = _TALLY * slot
    x, y, whole = tallies[at + 1], tallies[at + 2], tallies[at + 3] + STRAIGHT_SHARE * tallies[at]
    square = x * x + y * y
    scale = square / ((square + (_ROUNDING * whole) ** 2) * whole + 1e-20)
    scale *= -time * (1 - time / WHOLE_TIME) / 2
    return int(x * scale), int(y * scale)
