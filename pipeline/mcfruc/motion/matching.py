"""The cost of a motion vector: the sum of absolute differences (SAD) of two displaced windows."""

import numpy as np

from mcfruc.motion.sampling import WHOLE_TIME, View, locate, locate_half, share, unpack
from mcfruc.motion.simd import absolute, convert, load, maximum, minimum, total
from mcfruc.motion.vector_type import Lanes, inline

WINDOW = 16

Pair = tuple[View, View, int, bool]
"""Two frames of one size, the moment at which the blocks lie, and whether to skip odd rows."""

Window = tuple[int, int, Lanes, Lanes]
"""Its corner, and its even and odd rows in the first frame. At time 0 no vector moves those."""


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
def _alternate_rows(surface: View, index: int) -> Lanes:
    return load(surface[0], index, 2 * surface[1], WINDOW, 8)


@inline
def window_at(pair: Pair, x: int, y: int) -> Window:
    index = locate(pair[0], x, y, WINDOW)
    return x, y, _alternate_rows(pair[0], index), _alternate_rows(pair[0], index + pair[0][1])


@inline
def mismatch(pair: Pair, window: Window, vector: int, enough: int) -> int:
    """SAD along `vector`. It may stop counting once it has reached `enough`."""
    first, second, time, sparse = pair
    x, y, even, odd = window
    before = 0
    if time:
        first_x, first_y, across, down = half_pel_offsets(vector, time)
        before = locate_half(first, 2 * x + first_x, 2 * y + first_y, WINDOW)
        even = _alternate_rows(first, before)
    else:
        across, down = unpack(vector)
        across, down = share(across, WHOLE_TIME, 1), share(down, WHOLE_TIME, 1)
    after = locate_half(second, 2 * x + across, 2 * y + down, WINDOW)
    error = sad(even, _alternate_rows(second, after))
    if sparse:
        return 2 * error
    if error >= enough:
        return error
    if time:
        odd = _alternate_rows(first, before + first[1])
    return error + sad(odd, _alternate_rows(second, after + second[1]))
