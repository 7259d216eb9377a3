"""How each block's motion changes, from its vectors to the key frames before and after."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.jit import kernel
from mcfruc.motion.bidirectional import Fields, Motion, arrival
from mcfruc.motion.sampling import unpack
from mcfruc.motion.simd import inline

Accelerations = NDArray[np.float32]
"""[direction, block row, block column]: x and y in quarter pels per key-frame step squared, and
how much that counts, from 0 to 1."""

NONE: Accelerations = np.zeros((0, 0, 0, 3), np.float32)

_MISS, _MISS_SHARE = 14.0, 0.06
_GAP, _GAP_SHARE = 8.0, 1.0
"""Quarter pels, and shares of the acceleration. So much doubt of either kind quarters the trust."""
STRAIGHT_SHARE = 0.015
"""Every vote also counts this much for a straight path, which wins where none is sure."""
_BOOST, _UNEVEN_SHARE = 0.55, 0.1
"""An acceleration that changes does so faster than a cubic through four frames can follow. Half
of the boost applies where its two ends differ by that share. A uniform one gets none."""
_JOLT = 0.2
"""What barely moves, and accelerates at one end alone, starts or stops beyond this pair. Its
acceleration is halved where it moves by this share of the difference between the ends."""
_END_BOOST = 1.4
"""Where one end counts as straight, the other's acceleration would else be halved."""

Trips = tuple[Fields, Fields]
"""A pair's vectors, and the lengths of their round trips. Empty if there is no such pair."""


@inline
def _at_key_frames(own: Trips, outer: Trips, direction: int, found: Fields) -> None:
    """The acceleration of each block of one key frame, and how far its two round trips miss."""
    for row in range(found.shape[1]):
        for column in range(found.shape[2]):
            block, outward = (direction, row, column), (1 - direction, row, column)
            x, y, miss = 0, 0, own[1][block]
            if outer[0].size:
                (x, y), (outer_x, outer_y) = unpack(own[0][block]), unpack(outer[0][outward])
                x, y, miss = x + outer_x, y + outer_y, miss + outer[1][outward]
            _put(found, block, x, y, miss)


@inline
def _put(array: NDArray[Any], at: tuple[int, int, int], x: float, y: float, third: float) -> None:
    array[at[0], at[1], at[2], 0] = x
    array[at[0], at[1], at[2], 1] = y
    array[at[0], at[1], at[2], 2] = third


@inline
def _three(found: Fields, way: int, row: int, column: int) -> tuple[int, int, int]:
    return found[way, row, column, 0], found[way, row, column, 1], found[way, row, column, 2]


@kernel
def _estimate(before: Trips, own: Trips, after: Trips, found: Fields, out: Accelerations) -> None:
    """Each block's acceleration, trusted as far as that at its path's other end agrees."""
    _at_key_frames(own, before, 0, found)
    _at_key_frames(own, after, 1, found)
    fields = own[0]
    scale = (1 + STRAIGHT_SHARE) * (1 if before[0].size and after[0].size else _END_BOOST)
    for direction in range(2):
        for row in range(fields.shape[1]):
            for column in range(fields.shape[2]):
                block = direction, row, column
                x, y, miss = _three(found, *block)
                far_x, far_y, far_miss = _three(found, *arrival(fields, *block))
                size, gap = abs(x + far_x) + abs(y + far_y), abs(x - far_x) + abs(y - far_y)
                lost = (miss + far_miss) / (_MISS + _MISS_SHARE * size)
                torn = gap / (_GAP + _GAP_SHARE * size)
                across, down = unpack(fields[block])
                moving = abs(across) + abs(down) + max(size - gap, 0) + 1e-3
                boost = scale * (1 + _BOOST * gap / (gap + _UNEVEN_SHARE * size + 1))
                boost *= moving / (moving + _JOLT * gap)
                sure = 1 / (1 + lost * lost + torn * torn)
                _put(out, block, boost * x, boost * y, sure * sure)


def accelerations(before: Motion | None, own: Motion, after: Motion | None) -> Accelerations:
    """From the motion of three pairs of key frames in a row, for the blocks of the middle pair.

    At a key frame with no pair beyond it, motion counts as straight, as at a natural spline's end.
    """
    if before is None and after is None:
        return NONE
    absent, shape = (own.fields[:0], own.misses[:0]), (*own.fields.shape, 3)
    earlier, middle, later = (
        (pair.fields, pair.misses) if pair else absent for pair in (before, own, after)
    )
    out = np.empty(shape, np.float32)
    _estimate(earlier, middle, later, np.empty(shape, np.int32), out)
    return out
