"""Estimating each block's acceleration from its vectors to the key frames before and after."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.jit import kernel
from mcfruc.motion.bidirectional import Fields, Motion, arrival_block
from mcfruc.motion.sampling import unpack
from mcfruc.motion.simd import inline

Accelerations = NDArray[np.float32]
"""The acceleration of each block, indexed [direction, block row, block column].

An entry holds x and y, in quarter pels per key-frame step squared, and a confidence from 0 to 1.
"""

PairVectors = tuple[Fields, Fields]
"""A pair's vectors and their round-trip errors. Both are empty if there is no such pair."""

NO_ACCELERATIONS: Accelerations = np.zeros((0, 0, 0, 3), np.float32)
"""The empty array, which stands for straight motion everywhere."""

# A block's path has an acceleration at each end. Their sum is its size, their difference its gap.
_MISS = 14.0
"""The round-trip error, in quarter pels, that quarters the confidence at a size of 0."""
_MISS_SHARE = 0.06
"""This share of the size is added to `_MISS`, since a large acceleration survives more error."""
_GAP = 8.0
"""The gap, in quarter pels, that quarters the confidence at a size of 0."""
_GAP_SHARE = 1.0
"""This share of the size is added to `_GAP`, since a large acceleration may change by more."""
STRAIGHT_SHARE = 0.015
"""The share of each vote that also goes to a straight path, which wins where none is confident."""
_BOOST = 0.55
"""The most extra gain for an acceleration that changes. A uniform one gets none.

An acceleration that changes does so faster than a cubic through four frames can follow.
"""
_UNEVEN_SHARE = 0.1
"""A gap of this share of the size earns half of `_BOOST`."""
_JOLT = 0.2
"""The motion, as a share of the gap, that halves an acceleration.

A block that barely moves, and accelerates at one end alone, starts or stops beyond this pair.
"""
_END_BOOST = 1.4
"""The gain where one end counts as straight, which would else halve the other's acceleration."""


@inline
def _put(array: NDArray[Any], at: tuple[int, int, int], x: float, y: float, third: float) -> None:
    array[at[0], at[1], at[2], 0] = x
    array[at[0], at[1], at[2], 1] = y
    array[at[0], at[1], at[2], 2] = third


@inline
def _get(array: Fields, direction: int, row: int, column: int) -> tuple[int, int, int]:
    return (
        array[direction, row, column, 0],
        array[direction, row, column, 1],
        array[direction, row, column, 2],
    )


@inline
def _key_frame_accelerations(
    pair: PairVectors, outer: PairVectors, direction: int, out: Fields
) -> None:
    """Store the acceleration of each block of one key frame, and its summed round-trip errors."""
    fields, misses = pair
    outer_fields, outer_misses = outer
    for row in range(out.shape[1]):
        for column in range(out.shape[2]):
            block = direction, row, column
            outward = 1 - direction, row, column
            x, y = 0, 0
            miss = misses[block]
            if outer_fields.size:
                # In straight motion, the vectors to the two neighbouring key frames cancel.
                inner_x, inner_y = unpack(fields[block])
                outer_x, outer_y = unpack(outer_fields[outward])
                x, y = inner_x + outer_x, inner_y + outer_y
                miss = miss + outer_misses[outward]
            _put(out, block, x, y, miss)


@kernel
def _estimate(
    before: PairVectors, pair: PairVectors, after: PairVectors, raw: Fields, out: Accelerations
) -> None:
    """Store each block's acceleration, with more confidence the better its path's ends agree."""
    _key_frame_accelerations(pair, before, 0, raw)
    _key_frame_accelerations(pair, after, 1, raw)
    fields = pair[0]
    scale = 1 + STRAIGHT_SHARE
    if before[0].size == 0 or after[0].size == 0:
        scale *= _END_BOOST
    for direction in range(2):
        for row in range(fields.shape[1]):
            for column in range(fields.shape[2]):
                block = direction, row, column
                x, y, miss = _get(raw, *block)
                far_x, far_y, far_miss = _get(raw, *arrival_block(fields, *block))
                size = abs(x + far_x) + abs(y + far_y)
                gap = abs(x - far_x) + abs(y - far_y)
                miss_ratio = (miss + far_miss) / (_MISS + _MISS_SHARE * size)
                gap_ratio = gap / (_GAP + _GAP_SHARE * size)
                across, down = unpack(fields[block])
                moving = abs(across) + abs(down) + max(size - gap, 0) + 1e-3
                boost = scale * (1 + _BOOST * gap / (gap + _UNEVEN_SHARE * size + 1))
                boost *= moving / (moving + _JOLT * gap)
                agreement = 1 / (1 + miss_ratio * miss_ratio + gap_ratio * gap_ratio)
                _put(out, block, boost * x, boost * y, agreement * agreement)


def estimate_accelerations(
    before: Motion | None, current: Motion, after: Motion | None
) -> Accelerations:
    """Return the accelerations of the blocks of the middle one of three consecutive pairs.

    At a key frame with no pair beyond it, motion counts as straight, as at a natural spline's end.
    """
    if before is None and after is None:
        return NO_ACCELERATIONS
    absent = (current.fields[:0], current.misses[:0])
    shape = (*current.fields.shape, 3)
    earlier, middle, later = (
        (motion.fields, motion.misses) if motion else absent for motion in (before, current, after)
    )
    out = np.empty(shape, np.float32)
    _estimate(earlier, middle, later, np.empty(shape, np.int32), out)
    return out
