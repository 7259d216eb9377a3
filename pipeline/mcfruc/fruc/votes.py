"""Which vectors pass each place at the moment of a missing frame, and how much each counts.

Every block of both key frames travels along its vector to that moment, and votes for the vector
at the four corners of the tile it arrives in. A tile then uses every vector at its corners.
"""

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.jit import kernel
from mcfruc.fruc.two_sided import offsets_of
from mcfruc.motion.acceleration import NONE, STRAIGHT_SHARE, Accelerations
from mcfruc.motion.sampling import WHOLE_TIME, pack, unpack, wide
from mcfruc.motion.simd import address, fill, gather, load, lowest_bit, matches, store
from mcfruc.motion.two_way import BLOCK, Fields, Trust
from mcfruc.motion.vector_type import Lanes, Pointer, inline

TILE = 16
SLOTS = 32
"""The most vectors that a corner or a tile holds."""

Ballots = tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.float32]]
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
def _collect(fields: Fields, trust: Trust, bends: Accelerations, time: int, out: Ballots) -> None:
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


def vote(fields: Fields, trust: Trust, time: int, bends: Accelerations = NONE) -> Ballots:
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
    ballots: Ballots, row: int, column: int, vectors: Pointer, weights: Pointer, tallies: Pointer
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
