"""Eight packed vectors in one SIMD value, so that a search does its arithmetic once for all."""

import numpy as np

from mcfruc.motion.field import EDGE
from mcfruc.motion.sampling import View
from mcfruc.motion.simd import (
    absolute,
    convert,
    every,
    fill,
    lane,
    matches,
    maximum,
    minimum,
    reinterpret,
)
from mcfruc.motion.surface import FILTER_REACH, MARGIN
from mcfruc.motion.vector_type import Lanes, inline

BATCH = 8
WHOLE_BATCH = (1 << BATCH) - 1
"""A mask has a bit for each vector, the first one lowest."""


@inline
def moved(vectors: Lanes, step: int) -> Lanes:
    steps = reinterpret(fill(step, np.int32, BATCH), np.int16)
    return reinterpret(reinterpret(vectors, np.int16) + steps, np.int32)


@inline
def scaled(vectors: Lanes, factor: int) -> Lanes:
    return reinterpret(reinterpret(vectors, np.int16) * factor, np.int32)


@inline
def _added_parts(parts: Lanes) -> Lanes:
    both = reinterpret(parts, np.int32)
    return (both & 0xFFFF) + (both >> 16)


@inline
def lengths(vectors: Lanes) -> Lanes:
    """|x| + |y|."""
    return _added_parts(absolute(reinterpret(vectors, np.int16)))


@inline
def roughnesses(around: Lanes, vectors: Lanes) -> Lanes:
    """`field.roughness` of each."""
    parts, sums = reinterpret(vectors, np.int16), fill(0, np.int16, 16)
    for index in range(BATCH):
        other = reinterpret(fill(lane(around, index), np.int32, BATCH), np.int16)
        sums += minimum(absolute(other - parts), EDGE)
    return _added_parts(sums)


@inline
def distinct(vectors: Lanes) -> int:
    """The mask of those that repeat no earlier one."""
    repeats = 0
    for index in range(BATCH - 1):
        repeats |= matches(vectors, lane(vectors, index)) & -2 << index
    return WHOLE_BATCH & ~repeats


@inline
def _for_each(x: int, y: int) -> Lanes:
    return reinterpret(fill(y << 32 | x & 0xFFFFFFFF, np.int64, BATCH), np.int32)


@inline
def locations(surface: View, x: int, y: int, size: int, vectors: Lanes, time: int) -> Lanes:
    """`locate_half` of the block at (x, y) after each vector's `share` for a signed `time`."""
    _, stride, rows = surface
    products = convert(reinterpret(vectors, np.int16), np.int32) * time
    half_pels = ((products + (products >> 31) >> 16) + 1) >> 1
    pels = maximum((half_pels >> 1) + _for_each(x + MARGIN, y + MARGIN), FILTER_REACH)
    pels = minimum(pels, _for_each(stride - FILTER_REACH - size, rows - FILTER_REACH - size))
    parts = pels * _for_each(1, stride)
    parts += (half_pels & 1) * _for_each(stride * rows, 2 * stride * rows)
    return every(parts, 2, 0) + every(parts, 2, 1)
