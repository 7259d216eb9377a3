"""The cost of motion vectors, singly and in batches: matching error, and fit to the neighbours."""

import numpy as np
from numpy.typing import NDArray

from mcfruc.motion.sampling import (
    FILTER_REACH,
    MARGIN,
    WHOLE_TIME,
    SurfaceView,
    as_int64,
    locate,
    share,
    unpack,
)
from mcfruc.motion.simd import (
    Lanes,
    Pointer,
    absolute,
    below,
    convert,
    every,
    fill,
    inline,
    lane,
    load,
    lowest_bit,
    matches,
    maximum,
    minimum,
    reinterpret,
    stack,
    store,
    total,
)

Field = NDArray[np.int32]
"""The packed vectors from the first frame to the second, indexed [block row, block column]."""

FramePair = tuple[SurfaceView, SurfaceView, int, bool]
"""Two frames of one size, the moment at which the blocks lie, and whether to skip odd rows."""

MatchWindow = tuple[int, int, Lanes, Lanes]
"""A window's corner, and its even and odd rows in the first frame.

The rows are loaded only at time 0, when no vector moves them.
"""

BestVector = tuple[int, int, int]
"""The best vector so far, its SAD, and its cost: that SAD plus a penalty."""

WINDOW = 16
"""The side of the square that is matched, in pixels."""

EDGE = 16
"""The distance in quarter pels beyond which a neighbour is another object, and costs no more."""

BATCH = 8
"""The number of packed vectors in one SIMD value."""
WHOLE_BATCH = (1 << BATCH) - 1
"""The mask of all vectors in a batch. A mask has a bit for each, the first one lowest."""


@inline
def neighbours(vectors: Pointer, rows: int, columns: int, row: int, column: int) -> tuple[int, ...]:
    """Return the eight vectors round a block. The field's edge repeats."""
    middle = row * columns + column
    above = middle - columns if row > 0 else middle
    below = middle + columns if row < rows - 1 else middle
    left = -1 if column > 0 else 0
    right = 1 if column < columns - 1 else 0
    return (
        vectors[middle + left],
        vectors[middle + right],
        vectors[above],
        vectors[below],
        vectors[above + left],
        vectors[above + right],
        vectors[below + left],
        vectors[below + right],
    )


@inline
def roughness(around: Lanes, vector: int) -> int:
    """Return the summed, capped distance from a vector to eight others, in quarter pels."""
    repeated = reinterpret(fill(vector, np.int32, 8), np.int16)
    distance: int = total(minimum(absolute(reinterpret(around, np.int16) - repeated), EDGE))
    return distance


@inline
def compass_step(direction: int) -> tuple[int, int]:
    """Return one step (x, y). Directions 0 to 3 run along the axes, and 4 to 7 between them."""
    # Each hexadecimal digit holds one direction's x or y, plus 1. Direction 0 is the last digit.
    shift = 4 * direction
    return ((0x20021102 >> shift) & 3) - 1, ((0x02020211 >> shift) & 3) - 1


@inline
def add_step(vectors: Lanes, step: int) -> Lanes:
    steps = reinterpret(fill(step, np.int32, BATCH), np.int16)
    return reinterpret(reinterpret(vectors, np.int16) + steps, np.int32)


@inline
def scale_vectors(vectors: Lanes, factor: int) -> Lanes:
    return reinterpret(reinterpret(vectors, np.int16) * factor, np.int32)


@inline
def _sum_components(parts: Lanes) -> Lanes:
    both = reinterpret(parts, np.int32)
    return (both & 0xFFFF) + (both >> 16)


@inline
def lengths(vectors: Lanes) -> Lanes:
    """Return |x| + |y| of each vector."""
    return _sum_components(absolute(reinterpret(vectors, np.int16)))


@inline
def roughnesses(around: Lanes, vectors: Lanes) -> Lanes:
    """Return the `roughness` of each vector."""
    parts = reinterpret(vectors, np.int16)
    sums = fill(0, np.int16, 16)
    for index in range(BATCH):
        other = reinterpret(fill(lane(around, index), np.int32, BATCH), np.int16)
        sums += minimum(absolute(other - parts), EDGE)
    return _sum_components(sums)


@inline
def distinct_mask(vectors: Lanes) -> int:
    """Return the mask of the vectors that repeat no earlier one."""
    repeats = 0
    for index in range(BATCH - 1):
        later_lanes = -2 << index
        repeats |= matches(vectors, lane(vectors, index)) & later_lanes
    return WHOLE_BATCH & ~repeats


@inline
def _repeat_pair(x: int, y: int) -> Lanes:
    return reinterpret(fill((y << 32) | (x & 0xFFFFFFFF), np.int64, BATCH), np.int32)


@inline
def locations(surface: SurfaceView, x: int, y: int, size: int, vectors: Lanes, time: int) -> Lanes:
    """Return `locate_half` of the block at (x, y), moved by each vector's `share` for `time`.

    `time` is negative for the way back to the first frame.
    """
    _, stride, rows = surface
    products = convert(reinterpret(vectors, np.int16), np.int32) * time
    half_pels = (((products + (products >> 31)) >> 16) + 1) >> 1
    pels = maximum((half_pels >> 1) + _repeat_pair(x + MARGIN, y + MARGIN), FILTER_REACH)
    pels = minimum(pels, _repeat_pair(stride - FILTER_REACH - size, rows - FILTER_REACH - size))
    parts = pels * _repeat_pair(1, stride)
    parts += (half_pels & 1) * _repeat_pair(stride * rows, 2 * stride * rows)
    return every(parts, 2, 0) + every(parts, 2, 1)


@inline
def sad(first: Lanes, second: Lanes) -> int:
    """Return the sum of absolute differences, in a form that LLVM makes one SAD instruction."""
    difference: int = total(absolute(convert(first, np.int32) - convert(second, np.int32)))
    return difference


@inline
def difference(first: Lanes, second: Lanes) -> Lanes:
    """Return the absolute difference of unsigned lanes."""
    return maximum(first, second) - minimum(first, second)


@inline
def half_pel_offsets(vector: int, time: int) -> tuple[int, int, int, int]:
    """Return the half pels from a block at `time` to the first frame (x, y), and to the second."""
    x, y = unpack(vector)
    rest = WHOLE_TIME - time
    return -share(x, time, 1), -share(y, time, 1), share(x, rest, 1), share(y, rest, 1)


@inline
def _alternate_rows(surface: SurfaceView, index: int) -> Lanes:
    return load(surface[0], index, 2 * surface[1], WINDOW, 8)


@inline
def window_at(pair: FramePair, x: int, y: int) -> MatchWindow:
    first, _, time, sparse = pair
    even = odd = fill(0, np.uint8, 128)
    if not time:
        index = locate(first, x, y, WINDOW)
        even = _alternate_rows(first, index)
        if not sparse:
            odd = _alternate_rows(first, index + first[1])
    return x, y, even, odd


@inline
def _mismatch(pair: FramePair, window: MatchWindow, before: int, after: int) -> int:
    """Return the SAD between two locations.

    Stopping half-way would cost more in mispredicted branches than it saves.
    """
    first, second, time, sparse = pair
    _, _, even, odd = window
    if time:
        even = _alternate_rows(first, before)
    if sparse:
        return 2 * sad(even, _alternate_rows(second, after))
    if time:
        odd = _alternate_rows(first, before + first[1])
    even_error = sad(even, _alternate_rows(second, after))
    odd_error = sad(odd, _alternate_rows(second, after + second[1]))
    return even_error + odd_error


@inline
def choose_cheapest(
    pair: FramePair,
    window: MatchWindow,
    vectors: Lanes,
    penalties: Lanes,
    wanted: int,
    choice: BestVector,
    stop_early: bool,
) -> BestVector:
    """Return the cheapest of `choice` and those of a batch's vectors that are in `wanted`.

    With `stop_early`, return the first vector that is cheaper than `choice`.
    """
    first, second, time, _ = pair
    best, least, cheapest = choice
    wanted &= below(penalties, cheapest)
    if not wanted:
        return choice
    x = window[0]
    y = window[1]
    table = stack(np.int32, 32)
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
            best = as_int64(table[index])
            least = error
            cheapest = cost
            if stop_early:
                break
    return best, least, cheapest
