"""Voting on the vectors that pass each tile of a missing frame, and predicting along them.

Every block of both key frames travels along its vector to that moment, and votes for the vector
at the four corners of the tile it arrives in. A tile then uses every vector at its corners.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.jit import kernel
from mcfruc.motion.acceleration import NO_ACCELERATIONS, STRAIGHT_SHARE, Accelerations
from mcfruc.motion.bidirectional import BLOCK, Fields, Trust
from mcfruc.motion.sampling import MARGIN, WHOLE_TIME, SurfaceView, as_int64, pack, sampler, unpack
from mcfruc.motion.simd import (
    Lanes,
    Pointer,
    address,
    convert,
    extra_bits,
    fill,
    gather,
    inline,
    load,
    lowest_bit,
    matches,
    maximum,
    minimum,
    store,
    widen,
)

Offsets = tuple[int, int, int, int]
"""The quarter pels from the missing frame to the first (x, y), and to the second."""

VectorVotes = tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.float32]]
"""The votes by corner row and column: the number of vectors, the vectors, and a tally for each."""

TILE = 16
"""The side of a tile, in pixels. It is that of two blocks."""
SLOTS = 32
"""The most vectors that a corner or a tile holds."""

MIX = 128
"""The sum of the two predictions' weights. Times a sample, it fits twice the sample's bits."""

_BORDER = 1
"""The outermost pixels that count as outside, since they are often a border that does not move."""
_OUTSIDE_LIMIT = 30
"""The most that predictions differ outside a picture, where nothing can match, in code values."""

_TALLY = 4
"""The length of a tally: a weight, the weighted acceleration (x, y), the weighted confidence."""
_ROUNDING = 1.5
"""The acceleration, in quarter pels, that rounding vectors can cause. One this size counts half."""
_UNIT = (np.arange(2 * SLOTS) == SLOTS).astype(np.int32)
"""A table of unit vectors: read from `SLOTS - n` on, it is 1 in lane n alone."""
_REST_WEIGHT = 0.06
"""The vote for the zero vector, too small to be kept beside a corner's usual eight whole votes."""
_LEAST_SHARE = 0.01
"""The share of a corner's votes that a vector needs. It is below 1 / SLOTS, so one always stays."""


@inline
def offsets_of(vector: int, time: int, halvings: tuple[int, int], bend: tuple[int, int]) -> Offsets:
    """Split a vector at `time` into its offsets, in a plane that is halved `halvings` times.

    `bend` is how far the path lies beside the straight one, in quarter pels times WHOLE_TIME.
    """
    across, down = unpack(vector)
    first_x, second_x = _split(across, time, halvings[0], bend[0])
    first_y, second_y = _split(down, time, halvings[1], bend[1])
    return first_x, first_y, second_x, second_y


@inline
def _split(length: int, time: int, halvings: int, bend: int) -> tuple[int, int]:
    """Split one component of a vector into its offsets to the first frame and to the second."""
    # Ties shorten both sides. Giving one side the rest would shift the whole frame.
    back = length * time + bend
    forward = length * (WHOLE_TIME - time) - bend
    nearly_half = ((WHOLE_TIME // 2) << halvings) - 1
    shift = 16 + halvings  # It divides by WHOLE_TIME, and by the plane's subsampling.
    exact = back
    # `>> 63` gives −1 for a negative number and 0 for any other, so ties round towards 0.
    back = (back + nearly_half - (back >> 63)) >> shift
    if bend:  # Both sides would round a bend the same way. So the second makes up for the first.
        forward += (back << shift) - exact
    return -back, (forward + nearly_half - (forward >> 63)) >> shift


def make_block_predictor(
    size: int,
) -> Callable[[SurfaceView, SurfaceView, int, int, Offsets, int], tuple[Lanes, Lanes, Lanes]]:
    """Make the function that predicts a square of this size from both key frames."""
    sample = sampler(size)
    area = size * size
    rows, columns = np.indices((size, size), np.int16).reshape(2, area)

    @inline
    def edge_distances(surface: SurfaceView, x: int, y: int) -> tuple[int, int, int, int]:
        """Return how far inside the picture a square's first pixel is: left, right, top, bottom."""
        width, height = surface[1] - 2 * MARGIN, surface[2] - 2 * MARGIN
        right = width - 1 - _BORDER + (-x >> 2)
        bottom = height - 1 - _BORDER + (-y >> 2)
        return (x >> 2) - _BORDER, right, (y >> 2) - _BORDER, bottom

    @inline
    def inside_mask(left: int, right: int, top: int, bottom: int) -> Lanes:
        """Return 1 for the pixels that are in the picture, and 0 for the others."""
        x, y = load(address(columns), 0, 0, area, 1), load(address(rows), 0, 0, area, 1)
        least = minimum(minimum(x + left, right - x), minimum(y + top, bottom - y))
        return minimum(maximum(least + 1, 0), 1)

    @inline
    def predict(
        before: SurfaceView, after: SurfaceView, x: int, y: int, offsets: Offsets, time: int
    ) -> tuple[Lanes, Lanes, Lanes]:
        """Return MIX times the weighted mean of the two predictions, and the two themselves."""
        first_x, first_y = 4 * x + offsets[0], 4 * y + offsets[1]
        second_x, second_y = 4 * x + offsets[2], 4 * y + offsets[3]
        earlier = sample(before, first_x, first_y)
        later = sample(after, second_x, second_y)
        start = widen(earlier)
        change = widen(later) - start
        lateness = (time * MIX + WHOLE_TIME // 2) >> 16
        mean = start * MIX + change * lateness
        first_edges = edge_distances(before, first_x, first_y)
        second_edges = edge_distances(after, second_x, second_y)
        near = min(first_edges[0], first_edges[2], second_edges[0], second_edges[2])
        far = min(first_edges[1], first_edges[3], second_edges[1], second_edges[3])
        if near < 0 or far < size - 1:
            # What enters or leaves the picture is taken from the one frame that shows it.
            in_first = convert(inside_mask(*first_edges), change)
            in_second = convert(inside_mask(*second_edges), change)
            visibility = in_second - in_first
            mean += change * (
                maximum(visibility, 0) * (MIX - lateness) + minimum(visibility, 0) * lateness
            )
            limit = (in_first * in_second * 255 + _OUTSIDE_LIMIT) * (1 << extra_bits(earlier))
            later = convert(start + minimum(maximum(change, 0 - limit), limit), later)
        return mean, earlier, later

    return predict


@inline
def _find_slot(vectors: Lanes, count: int, vector: int) -> int:
    """Return the slot that holds this vector, or else `count`."""
    slot: int = lowest_bit(matches(vectors, vector) | (1 << count))
    return slot


@inline
def _add_vote(
    votes: tuple[Pointer, Pointer, Pointer], corner: int, vector: int, tally: Lanes
) -> None:
    """Add a tally to a vector's at one corner. A corner that is full takes no new vector."""
    counts, vectors, weights = votes
    start = corner * SLOTS
    count = as_int64(counts[corner])
    slot = _find_slot(load(vectors, start, 0, SLOTS, 1), count, vector)
    at = _TALLY * (start + slot)
    if slot < count:
        store(weights, at, 0, _TALLY, load(weights, at, 0, _TALLY, 1) + tally)
    elif slot < SLOTS:
        counts[corner] = count + 1
        vectors[start + slot] = vector
        store(weights, at, 0, _TALLY, tally)


@inline
def _drop_weak_vectors(votes: tuple[Pointer, Pointer, Pointer], corner: int) -> None:
    """Remove the vectors that have less than `_LEAST_SHARE` of a corner's votes."""
    counts, vectors, weights = votes
    start = corner * SLOTS
    kept = 0
    whole = 0.0
    for slot in range(start, start + counts[corner]):
        whole += weights[_TALLY * slot]
    for slot in range(start, start + counts[corner]):
        vectors[start + kept] = vectors[slot]
        store(
            weights, _TALLY * (start + kept), 0, _TALLY, load(weights, _TALLY * slot, 0, _TALLY, 1)
        )
        # Every vector is copied, and a weak one is overwritten by the next. That needs no branch.
        kept += weights[_TALLY * slot] >= _LEAST_SHARE * whole
    counts[corner] = kept


@kernel
def _collect(
    fields: Fields, trust: Trust, accelerations: Accelerations, time: int, out: VectorVotes
) -> None:
    votes = address(out[0]), address(out[1]), address(out[2])
    corner_rows, corner_columns = out[0].shape
    for row in range(fields.shape[1]):
        for column in range(fields.shape[2]):
            for direction in range(2):
                across, down = unpack(fields[direction, row, column])
                forward = pack(-across, -down) if direction else pack(across, down)
                first_x, first_y, second_x, second_y = offsets_of(forward, time, (0, 0), (0, 0))
                # Vectors that give the same two predictions are one candidate.
                vector = pack(second_x - first_x, second_y - first_y)
                # This is the offset from the missing frame to the block's own key frame.
                back_x = second_x if direction else first_x
                back_y = second_y if direction else first_y
                x = column * BLOCK + BLOCK // 2 - ((back_x + 2) >> 2)
                y = row * BLOCK + BLOCK // 2 - ((back_y + 2) >> 2)
                tally = gather((1, 0, 0, 0), np.float32)
                if accelerations.size:
                    confidence = accelerations[direction, row, column, 2]
                    weighted_x = confidence * accelerations[direction, row, column, 0]
                    weighted_y = confidence * accelerations[direction, row, column, 1]
                    tally = gather((1, weighted_x, weighted_y, confidence), np.float32)
                tally *= trust[direction, row, column] / TILE**2
                for corner in range(4):
                    down, across = corner >> 1, corner & 1
                    at_row = y // TILE + down
                    at_column = x // TILE + across
                    if 0 <= at_row < corner_rows and 0 <= at_column < corner_columns:
                        nearness = y % TILE if down else TILE - y % TILE
                        nearness *= x % TILE if across else TILE - x % TILE
                        _add_vote(
                            votes, at_row * corner_columns + at_column, vector, tally * nearness
                        )
    for corner in range(corner_rows * corner_columns):
        # Where no block arrives, the frames are cross-faded.
        _add_vote(votes, corner, 0, gather((_REST_WEIGHT, 0, 0, 0), np.float32))
        _drop_weak_vectors(votes, corner)


def vote(
    fields: Fields, trust: Trust, time: int, accelerations: Accelerations = NO_ACCELERATIONS
) -> VectorVotes:
    """Return the votes of both key frames' blocks at the tile corners of the frame at `time`."""
    corners = tuple(-(-blocks * BLOCK // TILE) + 1 for blocks in fields.shape[1:])
    votes = (
        np.zeros(corners, np.int32),
        np.empty((*corners, SLOTS), np.int32),
        np.empty((*corners, SLOTS, _TALLY), np.float32),
    )
    _collect(fields, trust, accelerations, time, votes)
    return votes


@inline
def tile_vectors(
    votes: VectorVotes,
    row: int,
    column: int,
    vectors: Pointer,
    weights: Pointer,
    tallies: Pointer,
) -> int:
    """Store the distinct vectors at a tile's corners in `vectors`, and return their number.

    Each gets its four corners' weights in `weights`, and the sum of its tallies in `tallies`.
    """
    count = 0
    counts = address(votes[0])
    listed = address(votes[1])
    sums = address(votes[2])
    seen = fill(0, np.int32, SLOTS)
    for corner in range(4):
        at = (row + (corner >> 1)) * votes[0].shape[1] + column + (corner & 1)
        for entry in range(at * SLOTS, at * SLOTS + counts[at]):
            slot = _find_slot(seen, count, listed[entry])
            tally = load(sums, _TALLY * entry, 0, _TALLY, 1)
            if slot < count:
                tally += load(tallies, _TALLY * slot, 0, _TALLY, 1)
            elif slot < SLOTS:
                # Kept in registers: storing one vector would stall the next load of them all.
                seen += load(address(_UNIT), SLOTS - slot, 0, SLOTS, 1) * listed[entry]
                count += 1
                store(weights, 4 * slot, 0, 4, fill(0, np.float32, 4))
            else:
                continue
            weights[4 * slot + corner] = sums[_TALLY * entry]
            store(tallies, _TALLY * slot, 0, _TALLY, tally)
    store(vectors, 0, 0, SLOTS, seen)
    return count


@inline
def bend_of(tallies: Pointer, slot: int, time: int) -> tuple[int, int]:
    """Return how far beside the straight path a vector's voters lie, as `offsets_of` takes it."""
    at = _TALLY * slot
    x = tallies[at + 1]
    y = tallies[at + 2]
    whole = tallies[at + 3] + STRAIGHT_SHARE * tallies[at]
    square = x * x + y * y
    scale = square / ((square + (_ROUNDING * whole) ** 2) * whole + 1e-20)
    scale *= -time * (1 - time / WHOLE_TIME) / 2
    return int(x * scale), int(y * scale)
