"""Which vectors pass each place at the moment of a missing frame, and how much each counts.

Every block of both key frames travels along its vector to that moment, and votes for the vector
at the four corners of the tile it arrives in. A tile then uses every vector at its corners.
"""

import numpy as np
from numpy.typing import NDArray

from mcfruc.jit import kernel
from mcfruc.motion.sampling import WHOLE_TIME, clamp, pack, share, unpack, wide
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

_ROUND_TRIP = 16.0
_REST_WEIGHT = 0.1
_LEAST_SHARE = 0.015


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


@kernel
def _collect(fields: Fields, time: int, out: Ballots) -> None:
    ballots = address(out[0]), address(out[1]), address(out[2])
    _, rows, columns = fields.shape
    corner_rows, corner_columns = out[0].shape
    for row in range(rows):
        for column in range(columns):
            for direction in range(2):
                own = wide(fields[direction, row, column])
                to_row, to_column = landing(row, column, own)
                back = fields[
                    1 - direction, clamp(to_row, 0, rows - 1), clamp(to_column, 0, columns - 1)
                ]
                # A block that is hidden in the other frame has a vector that does not lead back.
                trust = _ROUND_TRIP / (_ROUND_TRIP + distance(own, back, 1)) / TILE**2
                across, down = unpack(own)
                travelled = WHOLE_TIME - time if direction else time
                x = column * BLOCK + BLOCK // 2 + share(across, travelled, 2)
                y = row * BLOCK + BLOCK // 2 + share(down, travelled, 2)
                vector = pack(-across, -down) if direction else own
                for corner in range(4):
                    at_row, at_column = (y >> 4) + (corner >> 1), (x >> 4) + (corner & 1)
                    if 0 <= at_row < corner_rows and 0 <= at_column < corner_columns:
                        nearness = (TILE - abs(y - at_row * TILE)) * (
                            TILE - abs(x - at_column * TILE)
                        )
                        _vote(
                            ballots, at_row * corner_columns + at_column, vector, trust * nearness
                        )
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
