"""Which vectors pass each place at the moment of a missing frame, and how much each counts.

Every block of both key frames travels along its vector to that moment, and votes for the vector
at the four corners of the tile it arrives in. A tile then uses every vector at its corners.
"""

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.jit import kernel
from mcfruc.fruc.two_sided import offsets_of
from mcfruc.motion.acceleration import NONE, STRAIGHT_SHARE, Accelerations
from mcfruc.motion.sampling import WHOLE_TIME, clamp, pack, unpack, wide
from mcfruc.motion.simd import (
    address,
    gather,
    load,
    lowest_bit,
    matches,
    store,
)
from mcfruc.motion.two_way import BLOCK, Fields, distance, landing
from mcfruc.motion.vector_type import Lanes, Pointer, inline

TILE = 16
SLOTS = 32
"""The most vectors that a corner or a tile holds."""

Ballots = tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.float32]]
"""By corner row and column: the number of vectors, the vectors, and a tally for each."""

Tally = tuple[float, float, float, float]
"""A weight; the weighted acceleration, x and y; and the part of the weight that is sure of it."""
_TALLY = 4


_ROUND_TRIP = 20.0
"""Quarter pels. Coming back this far from its start halves a block's vote, which is else 1."""
_REST_WEIGHT = 0.06
"""Too little to be kept beside the eight whole votes that a corner usually gets."""
_LEAST_SHARE = 0.01
"""Of a corner's votes. Below 1 / SLOTS, so that a corner always keeps a vector."""


@inline
def _slot(vectors: Pointer, start: int, count: int, vector: int) -> int:
    """The slot that holds this vector, or else `count`."""
    slot: int = lowest_bit(matches(load(vectors, start, 0, SLOTS, 1), vector) | 1 << count)
    return slot


@inline
def _vote(
    ballots: tuple[Pointer, Pointer, Pointer], corner: int, vector: int, tally: Lanes
) -> None:
    counts, vectors, weights = ballots
    start, count = corner * SLOTS, wide(counts[corner])
    slot = _slot(vectors, start, count, vector)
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


@inline
def _trust(fields: Fields, direction: int, row: int, column: int) -> float:
    """Low for a block that is hidden in the other frame, whose vector does not lead back."""
    _, rows, columns = fields.shape
    vector = fields[direction, row, column]
    row, column = landing(row, column, vector)
    back = fields[1 - direction, clamp(row, 0, rows - 1), clamp(column, 0, columns - 1)]
    return _ROUND_TRIP / (_ROUND_TRIP + distance(vector, back, 1))


@kernel
def _collect(fields: Fields, bends: Accelerations, time: int, out: Ballots) -> None:
    ballots = address(out[0]), address(out[1]), address(out[2])
    corner_rows, corner_columns = out[0].shape
    for row in range(fields.shape[1]):
        for column in range(fields.shape[2]):
            for direction in range(2):
                trust = _trust(fields, direction, row, column) / TILE**2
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
                for corner in range(4):
                    at_row, at_column = y // TILE + (corner >> 1), x // TILE + (corner & 1)
                    if 0 <= at_row < corner_rows and 0 <= at_column < corner_columns:
                        weight = trust * (TILE - abs(y - at_row * TILE))
                        weight *= TILE - abs(x - at_column * TILE)
                        _vote(ballots, at_row * corner_columns + at_column, vector, tally * weight)
    for corner in range(corner_rows * corner_columns):
        # Where no block arrives, the frames are cross-faded.
        _vote(ballots, corner, 0, gather((_REST_WEIGHT, 0, 0, 0), np.float32))
        _drop_minorities(ballots, corner)


def vote(fields: Fields, time: int, bends: Accelerations = NONE) -> Ballots:
    corners = tuple(-(-blocks * BLOCK // TILE) + 1 for blocks in fields.shape[1:])
    ballots = (
        np.zeros(corners, np.int32),
        np.empty((*corners, SLOTS), np.int32),
        np.empty((*corners, SLOTS, _TALLY), np.float32),
    )
    _collect(fields, bends, time, ballots)
    return ballots


@inline
def tile_vectors(
    ballots: Ballots, row: int, column: int, vectors: Pointer, weights: Pointer, tallies: Pointer
) -> int:
    """List the vectors at a tile's corners, each once, and count them. Each gets its four weights,
    and the sum of its tallies.
    """
    count = 0
    for corner in range(4):
        at_row, at_column = row + (corner >> 1), column + (corner & 1)
        for entry in range(ballots[0][at_row, at_column]):
            vector = ballots[1][at_row, at_column, entry]
            slot = _slot(vectors, 0, count, vector)
            if slot == SLOTS:
                continue
            if slot == count:
                vectors[slot], count = vector, count + 1
                for other in range(4):
                    weights[4 * slot + other] = tallies[_TALLY * slot + other] = 0
            weights[4 * slot + corner] += ballots[2][at_row, at_column, entry, 0]
            for part in range(_TALLY):
                tallies[_TALLY * slot + part] += ballots[2][at_row, at_column, entry, part]
    return count


@inline
def bend_of(tallies: Pointer, slot: int, time: int) -> tuple[int, int]:
    """How far beside the straight path a vector's voters lie, as `offsets_of` takes it."""
    weight, sure = tallies[_TALLY * slot], tallies[_TALLY * slot + 3]
    scale = -time * (1 - time / WHOLE_TIME) / 2 / (sure + STRAIGHT_SHARE * weight + 1e-6)
    return int(tallies[_TALLY * slot + 1] * scale), int(tallies[_TALLY * slot + 2] * scale)
