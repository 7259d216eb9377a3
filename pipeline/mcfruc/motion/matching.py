"""The cost of a motion vector: the sum of absolute differences (SAD) of two displaced windows."""

import numpy as np

from mcfruc.motion.batch import BATCH, locations
from mcfruc.motion.sampling import WHOLE_TIME, View, locate, share, unpack, wide
from mcfruc.motion.simd import (
    absolute,
    below,
    convert,
    fill,
    load,
    lowest_bit,
    maximum,
    minimum,
    stack,
    store,
    total,
)
from mcfruc.motion.vector_type import Lanes, inline

WINDOW = 16

Pair = tuple[View, View, int, bool]
"""Two frames of one size, the moment at which the blocks lie, and whether to skip odd rows."""

Window = tuple[int, int, Lanes, Lanes]
"""Its corner, and its even and odd rows in the first frame. At time 0 no vector moves those."""

Choice = tuple[int, int, int]
"""A vector, its SAD, and its cost: that SAD and a penalty."""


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
    first, _, time, sparse = pair
    even = odd = fill(0, np.uint8, 128)
    if not time:
        index = locate(first, x, y, WINDOW)
        even = _alternate_rows(first, index)
        if not sparse:
            odd = _alternate_rows(first, index + first[1])
    return x, y, even, odd


@inline
def _mismatch(pair: Pair, window: Window, before: int, after: int) -> int:
    """SAD between two locations. Stopping half-way costs more in wrong branches than it saves."""
    first, second, time, sparse = pair
    _, _, even, odd = window
    if time:
        even = _alternate_rows(first, before)
    if sparse:
        return 2 * sad(even, _alternate_rows(second, after))
    if time:
        odd = _alternate_rows(first, before + first[1])
    return sad(even, _alternate_rows(second, after)) + sad(
        odd, _alternate_rows(second, after + second[1])
    )


@inline
def cheaper(
    pair: Pair,
    window: Window,
    vectors: Lanes,
    penalties: Lanes,
    wanted: int,
    choice: Choice,
    is_hasty: bool,
) -> Choice:
    """The cheapest of `choice` and a batch's `wanted` vectors; if hasty, the first cheaper one."""
    first, second, time, _ = pair
    best, least, cheapest = choice
    wanted &= below(penalties, cheapest)
    if not wanted:
        return choice
    x, y, table = window[0], window[1], stack(np.int32, 32)
    store(table, 0, 0, BATCH, vectors)
    store(table, BATCH, 0, BATCH, penalties)
    store(table, 2 * BATCH, 0, BATCH, locations(second, x, y, WINDOW, vectors, WHOLE_TIME - time))
    if time:
        store(table, 3 * BATCH, 0, BATCH, locations(first, x, y, WINDOW, vectors, -time))
    while wanted:
        index = lowest_bit(wanted)
        wanted &= wanted - 1
        error = _mismatch(pair, window, table[index + 3 * BATCH], table[index + 2 * BATCH])
        cost = error + table[index + BATCH]
        if cost < cheapest:
            best, least, cheapest = wide(table[index]), error, cost
            if is_hasty:
                break
    return best, least, cheapest
