"""Which vectors pass each place at the moment of a missing frame, and how much each counts.

Every block of both key frames travels along its vector to that moment, and votes for the vector
at the four corners of the tile it arrives in. A tile then uses every vector at its corners.
"""

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.jit import kernel
from mcfruc.fruc.two_sided import offsets_of
from mcfruc.motion.sampling import clamp, pack, unpack, wide
from mcfruc.motion.simd import (
    address,
    load,
    lowest_bit,
    matches,
)
from mcfruc.motion.two_way import BLOCK, Fields, distance, landing
from mcfruc.motion.vector_type import Pointer, inline

TILE = 16
SLOTS = 32
"""The most vectors that a corner or a tile holds."""

Ballots = tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.float32]]
"""By corner row and column: the number of vectors, the vectors, and the weight of each."""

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
    ballots: tuple[Pointer, Pointer, Pointer], corner: int, vector: int, weight: float
) -> None:
    counts, vectors, weights = ballots
    start, count = corner * SLOTS, wide(counts[corner])
    slot = _slot(vectors, start, count, vector)
    if slot < count:
        weights[start + slot] += np.float32(weight)
    elif slot < SLOTS:
        counts[corner], vectors[start + slot], weights[start + slot] = count + 1, vector, weight


@inline
def _drop_minorities(ballots: tuple[Pointer, Pointer, Pointer], corner: int) -> None:
    counts, vectors, weights = ballots
    start, kept, whole = corner * SLOTS, 0, 0.0
    for slot in range(start, start + counts[corner]):
        whole += weights[slot]
    for slot in range(start, start + counts[corner]):
        vectors[start + kept], weights[start + kept] = vectors[slot], weights[slot]
        kept += weights[slot] >= _LEAST_SHARE * whole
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
def _collect(fields: Fields, time: int, out: Ballots) -> None:
    ballots = address(out[0]), address(out[1]), address(out[2])
    corner_rows, corner_columns = out[0].shape
    for row in range(fields.shape[1]):
        for column in range(fields.shape[2]):
            for direction in range(2):
                trust = _trust(fields, direction, row, column) / TILE**2
                across, down = unpack(fields[direction, row, column])
                own = pack(-across, -down) if direction else pack(across, down)
                first_x, first_y, second_x, second_y = offsets_of(own, time, (0, 0))
                # Vectors that give the same two predictions are one candidate.
                vector = pack(second_x - first_x, second_y - first_y)
                x = column * BLOCK + BLOCK // 2 - ((second_x if direction else first_x) + 2 >> 2)
                y = row * BLOCK + BLOCK // 2 - ((second_y if direction else first_y) + 2 >> 2)
                for corner in range(4):
                    at_row, at_column = y // TILE + (corner >> 1), x // TILE + (corner & 1)
                    if 0 <= at_row < corner_rows and 0 <= at_column < corner_columns:
                        weight = trust * (TILE - abs(y - at_row * TILE))
                        weight *= TILE - abs(x - at_column * TILE)
                        _vote(ballots, at_row * corner_columns + at_column, vector, weight)
    for corner in range(corner_rows * corner_columns):
        # Where no block arrives, the frames are cross-faded.
        _vote(ballots, corner, 0, _REST_WEIGHT)
        _drop_minorities(ballots, corner)


def vote(fields: Fields, time: int) -> Ballots:
    corners = tuple(-(-blocks * BLOCK // TILE) + 1 for blocks in fields.shape[1:])
    ballots = (
        np.zeros(corners, np.int32),
        np.empty((*corners, SLOTS), np.int32),
        np.empty((*corners, SLOTS), np.float32),
    )
    _collect(fields, time, ballots)
    return ballots


@inline
def tile_vectors(
    ballots: Ballots, row: int, column: int, vectors: Pointer, weights: Pointer
) -> int:
    """List the vectors at a tile's corners, each once with its four weights, and count them."""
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
                    weights[4 * slot + other] = 0
            weights[4 * slot + corner] += ballots[2][at_row, at_column, entry]
    return count
