"""The cost of a motion vector: the sum of absolute differences (SAD) of two displaced windows."""

import numpy as np

from mcfruc.motion.sampling import WHOLE_TIME, View, locate_half, share, unpack
from mcfruc.motion.simd import absolute, convert, load, maximum, minimum, total
from mcfruc.motion.vector_type import Lanes, inline

WINDOW = 16

Pair = tuple[View, View, int, bool]
"""Two frames of one size, the moment at which the blocks lie, and whether to skip odd rows."""


@inline
def sad(first: Lanes, second: Lanes) -> int:
    """Written in the form that LLVM turns into the CPU's SAD instruction."""
    difference: int = total(absolute(convert(first, np.int32) - convert(second, np.int32)))
    return difference


@inline
def difference(first: Lanes, second: Lanes) -> Lanes:
    """The absolute difference of unsigned lanes."""
    return maximum(first, second) - minimum(first, second)


@inline
def half_pel_offsets(vector: int, time: int) -> tuple[int, int, int, int]:
    """Half pels from a block at `time` to its place in the first frame (x, y) and the second."""
    x, y = unpack(vector)
    rest = WHOLE_TIME - time
    return -share(x, time, 1), -share(y, time, 1), share(x, rest, 1), share(y, rest, 1)


@inline
def _alternate_rows(first: View, before: int, second: View, after: int) -> int:
    stride = 2 * first[1]
    return sad(load(first[0], before, stride, WINDOW, 8), load(second[0], after, stride, WINDOW, 8))


@inline
def mismatch(pair: Pair, x: int, y: int, vector: int) -> int:
    """SAD along `vector` of the window whose corner is at (x, y)."""
    first, second, time, sparse = pair
    first_x, first_y, second_x, second_y = half_pel_offsets(vector, time)
    before = locate_half(first, 2 * x + first_x, 2 * y + first_y, WINDOW)
    after = locate_half(second, 2 * x + second_x, 2 * y + second_y, WINDOW)
    even = _alternate_rows(first, before, second, after)
    if sparse:
        return 2 * even
    return even + _alternate_rows(first, before + first[1], second, after + first[1])
