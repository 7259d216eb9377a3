"""Searching the quarter-pel motion of each of two frames into the other, and their lighting.

The search runs coarse to fine. Blocks that lie in a real frame cannot miss an object, as blocks
between the frames do when both ends of a vector see the background. Each direction offers its
vectors to the other as candidates.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.arrays import Floats, Plane
from mcfruc.common.jit import kernel
from mcfruc.motion.matching import WINDOW, compass_step, difference, neighbours, roughness, sad
from mcfruc.motion.sampling import (
    PHASES,
    Pyramid,
    Surface,
    SurfaceView,
    as_int64,
    clamp,
    locate,
    pack,
    read_ahead,
    sampler,
    unpack,
    view,
    visible,
)
from mcfruc.motion.simd import (
    Lanes,
    Pointer,
    address,
    convert,
    gather,
    inline,
    load,
    lowest_bit,
    make_shuffle,
    matches,
    stack,
    store,
    total,
)

Fields = NDArray[np.int32]
"""The packed vectors of both frames, indexed [direction, block row, block column].

Direction 0 leads out of the first frame, and 1 out of the second. Costs and round-trip errors have
the same layout.
"""

Trust = NDArray[np.float32]
"""The weight of each vector of `Fields`. About 1 is usual."""

SearchBlock = tuple[Lanes, SurfaceView, int, int, Lanes]
"""A block being searched: its window, the other frame, its row and column, and its neighbours."""

BLOCK = 8
"""The side of a block, in pixels."""
_INSET = (WINDOW - BLOCK) // 2
"""The pixels by which the matching window reaches beyond its block, on each side."""
_CENTRE_WEIGHT = 8
"""The extra weight of a block in its window. An error of 1 all over the window then costs 768."""
_SMOOTHNESS = 9
"""The cost of a quarter pel of disagreement with one neighbour."""
_FLAT_MATCH = 768
"""The cost below which no other candidate is tried."""
_GOOD_MATCH = 2304
"""The cost below which a vector is not refined at full size. It is an error of 3 all over."""
_GOOD_COARSE_MATCH = 1536
"""The same at the coarse levels, whose vectors every finer level starts from."""
_POOR_MATCH = 4608
"""The cost from which a block is visited again in later sweeps."""
_COARSE_SWEEPS = 3
"""The passes over a field at a coarse level."""
_SWEEPS = 2
"""The passes at full size. There are fewer, since it is slowest and starts from a good field."""
_TOP_RADIUS = 8
"""The pels to each side that are searched exhaustively at the coarsest level."""
_TOP_LENGTH_COST = 20
"""The cost of each pel of a vector at that level, so that flat areas stay at rest."""
_WHOLE_PEL = 4
"""Vectors are in quarter pels."""
_MOST_STEPS = 10
"""The most steps that a block walks downhill in one visit, which bounds the time."""
_CANDIDATES = 12
"""A block tries its own vector, eight neighbours, a reversed vector, the median, and rest."""
_UNKNOWN = 1 << 28
"""A cost above that of any vector."""
_ROUND_TRIP = 30.0
"""The round-trip error, in quarter pels, that halves the trust in a block."""
_FLAT_DETAIL = 400.0
"""The detail that doubles the trust of a flat block, which almost any vector fits."""

_NOTICEABLE = 1.5
"""The least change of lighting that is compensated, in code values. A search copes with less."""
_MOST_GAIN = 4.0
"""The limit on the gain, which would blow up the noise of an almost flat picture."""
_LEAST_GAIN = 1 / _MOST_GAIN
"""The same limit, for a change the other way."""
_LIGHTING_ROUNDS = 4
"""The robust fit of the lighting weighs its samples anew this many times."""
_LIGHTING_SAMPLES = 1500
"""About this many samples are enough to fit a gain and an offset."""

_sample = sampler(WINDOW)
_centre = make_shuffle(
    (_INSET + y) * WINDOW + _INSET + x for y in range(BLOCK) for x in range(BLOCK)
)


class Lighting(NamedTuple):
    """A change of brightness: `gain * second + offset` is as bright as the first frame."""

    gain: float = 1.0
    offset: float = 0.0

    def apply(self, second: Surface) -> Surface:
        """Return an 8-bit surface of the second frame, made as bright as the first."""
        if self == STEADY:
            return second
        table = np.clip(np.rint(self.gain * np.arange(256) + self.offset), 0, 255)
        return table.astype(np.uint8).take(second)


STEADY = Lighting()


class Motion(NamedTuple):
    """The result of searching a pair of key frames both ways."""

    fields: Fields
    misses: Fields
    """The round-trip error of each block, in quarter pels."""
    trust: Trust
    lighting: Lighting


def _lighting_or_steady(gain: float, offset: float, mean: float, spread: float) -> Lighting:
    """Return this lighting with its gain clamped, or STEADY if it changes the picture little."""
    level = gain * mean + offset
    gain = float(min(max(gain, _LEAST_GAIN), _MOST_GAIN))
    is_noticeable = abs(level - mean) + abs(gain - 1) * spread > _NOTICEABLE
    return Lighting(gain, level - gain * mean) if is_noticeable else STEADY


def guess_lighting(first: Plane, second: Plane) -> Lighting:
    """Estimate the lighting from the whole pictures, before any motion is known.

    Whatever moves into or out of the picture biases this estimate.
    """
    mean, spread = _moments(first)
    other_mean, other_spread = _moments(second)
    gain = (spread + 1) / (other_spread + 1)
    return _lighting_or_steady(gain, mean - gain * other_mean, other_mean, other_spread)


def _moments(plane: Plane) -> tuple[float, float]:
    """Return the mean and the standard deviation."""
    samples = plane.astype(np.float64).ravel()
    mean = samples.sum() / samples.size
    return mean, max(samples @ samples / samples.size - mean**2, 0) ** 0.5


def fit_lighting(first: Plane, second: Plane, field: NDArray[np.int32], block: int) -> Lighting:
    """Fit the lighting to the pairs of samples that a motion field matches."""
    vectors = field[..., None].view(np.int16)
    step = max(2, int((first.size / _LIGHTING_SAMPLES) ** 0.5))
    y, x = np.arange(0, len(first), step)[:, None], np.arange(0, first.shape[1], step)
    shift = (vectors[y // block, x // block] + 2) >> 2
    across, down = x + shift[..., 0], y + shift[..., 1]
    is_inside = (across >= 0) & (across < first.shape[1]) & (down >= 0) & (down < len(first))
    if not is_inside.any():
        return STEADY
    samples = first[::step, ::step][is_inside].astype(np.float64)
    return _fit_robustly(second[down[is_inside], across[is_inside]].astype(np.float64), samples)


def _fit_robustly(second: Floats, first: Floats) -> Lighting:
    """Fit the gain and offset that map `second` to `first`. Samples that fit badly count less."""
    gain = 1.0
    offset = float(np.median(first - second))
    for _ in range(_LIGHTING_ROUNDS):
        weights = 1 / (1 + np.abs(first - gain * second - offset))
        weights /= weights.sum()
        mean = weights @ second
        first_mean = weights @ first
        spread = np.sqrt(weights @ (second - mean) ** 2)
        first_spread = np.sqrt(weights @ (first - first_mean) ** 2)
        gain = (first_spread + 1) / (spread + 1)
        offset = first_mean - gain * mean
    return _lighting_or_steady(gain, offset, mean, spread)


@inline
def _window(surface: SurfaceView, row: int, column: int) -> Lanes:
    index = locate(surface, column * BLOCK - _INSET, row * BLOCK - _INSET, WINDOW)
    return load(surface[0], index, surface[1], WINDOW, WINDOW)


@inline
def window_error(window: Lanes, other: SurfaceView, row: int, column: int, vector: int) -> int:
    """Return the SAD of a block's window along a vector, with extra weight on the block itself."""
    across, down = unpack(vector)
    x, y = 4 * (column * BLOCK - _INSET) + across, 4 * (row * BLOCK - _INSET) + down
    # Not `sad`: with one side the same for many vectors, LLVM would widen it and miss the idiom.
    gaps = difference(window, _sample(other, x, y))
    whole = convert(gaps, np.int32)
    centre = convert(_centre(gaps), np.int32)
    error: int = total(whole) + _CENTRE_WEIGHT * total(centre)
    return error


@inline
def landing_block(row: int, column: int, vector: int) -> tuple[int, int]:
    """Return the row and column of the block in which a block's centre lands, maybe outside."""
    across, down = unpack(vector)
    # A block is 32 quarter pels wide, and adding half of that rounds to the nearest.
    return row + ((down + 2 * BLOCK) >> 5), column + ((across + 2 * BLOCK) >> 5)


@inline
def distance(first: int, second: int, sign: int) -> int:
    """Return |x| + |y| of `first + sign * second`, in quarter pels."""
    first_x, first_y = unpack(first)
    second_x, second_y = unpack(second)
    return abs(first_x + sign * second_x) + abs(first_y + sign * second_y)


@kernel
def _search_exhaustively(first: Surface, second: Surface, fields: Fields) -> None:
    """Fill the coarsest fields by an exhaustive whole-pel search."""
    for direction in range(2):
        source, other = (view(second), view(first)) if direction else (view(first), view(second))
        for row in range(fields.shape[1]):
            for column in range(fields.shape[2]):
                window = _window(source, row, column)
                cheapest = _UNKNOWN
                for down in range(-_TOP_RADIUS, _TOP_RADIUS + 1):
                    for across in range(-_TOP_RADIUS, _TOP_RADIUS + 1):
                        vector = pack(4 * across, 4 * down)
                        cost = window_error(window, other, row, column, vector)
                        cost += _TOP_LENGTH_COST * (abs(across) + abs(down))
                        if cost < cheapest:
                            fields[direction, row, column] = vector
                            cheapest = cost


@kernel
def _enlarge(coarse: Fields, fields: Fields) -> None:
    """Fill `fields` with the doubled vectors of the level above."""
    for direction in range(2):
        for row in range(fields.shape[1]):
            for column in range(fields.shape[2]):
                across, down = unpack(coarse[direction, row >> 1, column >> 1])
                fields[direction, row, column] = pack(2 * across, 2 * down)


@inline
def _median(vectors: Pointer, count: int) -> int:
    """Return the median of each component, by bisection: the motion of the picture as a whole."""
    across, down = -(1 << 15), -(1 << 15)
    for bit in range(15, -1, -1):
        step = 1 << bit
        left = 0
        above = 0
        for index in range(0, count, 1 + (count >> 8)):
            x, y = unpack(vectors[index])
            left += 1 if x < across + step else -1
            above += 1 if y < down + step else -1
        across += step if left <= 0 else 0
        down += step if above <= 0 else 0
    return pack(across, down)


@inline
def _offer_reversed(
    opposite: Pointer, vectors: Pointer, rows: int, columns: int, offers: Pointer
) -> None:
    """Offer each block the reversed vector that lands in it and differs most from its vector."""
    for index in range(rows * columns):
        offers[index] = vectors[index]
    for row in range(rows):
        for column in range(columns):
            across, down = unpack(opposite[row * columns + column])
            to_row, to_column = landing_block(row, column, pack(across, down))
            if 0 <= to_row < rows and 0 <= to_column < columns:
                index = to_row * columns + to_column
                vector = pack(-across, -down)
                current = vectors[index]
                if vector == current:
                    continue
                if distance(vector, current, -1) > distance(offers[index], current, -1):
                    offers[index] = vector


@inline
def _cost_and_vector(block: SearchBlock, vector: int) -> int:
    """Return the cost in the high bits and the vector in the low, so that `min` needs no branch."""
    window, other, row, column, around = block
    cost = window_error(window, other, row, column, vector)
    cost += _SMOOTHNESS * roughness(around, vector)
    return (cost << 32) | (vector & 0xFFFFFFFF)


@inline
def _walk(block: SearchBlock, best: int, level: int, scratch: Pointer) -> int:
    """Go downhill by whole and half pels, then try the quarter pel that the slopes point to."""
    step = _WHOLE_PEL
    for _ in range(_MOST_STEPS):
        start = best
        x, y = unpack(np.int32(start))
        for heading in range(4):
            across, down = compass_step(heading)
            candidate = _cost_and_vector(block, pack(x + step * across, y + step * down))
            scratch[heading] = candidate >> 32
            best = min(best, candidate)
        if best == start:
            if step < _WHOLE_PEL:
                break
            step >>= 1
    if level or best != start:
        return best
    across = _quarter_pel_step(scratch[0], best >> 32, scratch[1])
    down = _quarter_pel_step(scratch[2], best >> 32, scratch[3])
    if across == 0 and down == 0:
        return best
    return min(best, _cost_and_vector(block, pack(x + across, y + down)))


@inline
def _quarter_pel_step(ahead: int, middle: int, behind: int) -> int:
    """Return where the tip of a V through three costs lies: -1, 0 or 1 halves of their spacing."""
    slope = max(ahead, behind) - middle
    return int(2 * (behind - ahead) > slope) - int(2 * (ahead - behind) > slope)


@kernel
def _relax(
    first: Surface, second: Surface, level: int, fields: Fields, costs: Fields, offers: Fields
) -> None:
    """Let each block adopt a better vector from those around, and then walk downhill."""
    _, rows, columns = fields.shape
    scratch = stack(np.int32, _CANDIDATES)
    good = _GOOD_COARSE_MATCH if level else _GOOD_MATCH
    for turn in range(2 * (_COARSE_SWEEPS if level else _SWEEPS)):
        sweep = turn >> 1
        direction = turn & 1
        source, other = (view(second), view(first)) if direction else (view(first), view(second))
        vectors, block_costs = address(fields[direction]), address(costs[direction])
        offered = address(offers)
        _offer_reversed(address(fields[1 - direction]), vectors, rows, columns, offered)
        global_motion = _median(vectors, rows * columns)
        for row_count in range(rows):
            row = rows - 1 - row_count if sweep & 1 else row_count
            for column_count in range(columns):
                column = columns - 1 - column_count if sweep & 1 else column_count
                index = row * columns + column
                if sweep and block_costs[index] < _POOR_MATCH:
                    continue
                if not sweep:
                    read_ahead(source, column * BLOCK, row * BLOCK + _INSET, BLOCK, BLOCK, 1)
                    read_ahead(other, column * BLOCK, row * BLOCK + BLOCK, BLOCK, BLOCK, PHASES)
                around = neighbours(vectors, rows, columns, row, column)
                start = vectors[index]
                candidates = gather((start, *around, offered[index], global_motion, 0), np.int32)
                store(scratch, 0, 0, _CANDIDATES, candidates)
                block = (_window(source, row, column), other, row, column, gather(around, np.int32))
                untried = (1 << _CANDIDATES) - 1
                best = _UNKNOWN << 32
                while untried and best >> 32 >= _FLAT_MATCH:
                    vector = as_int64(scratch[lowest_bit(untried)])
                    untried &= ~matches(candidates, vector)
                    best = min(best, _cost_and_vector(block, vector))
                if best >> 32 >= good and not (sweep and np.int32(best) == start):
                    best = _walk(block, best, level, scratch)
                vectors[index] = np.int32(best)
                block_costs[index] = best >> 32


@inline
def arrival_block(fields: Fields, direction: int, row: int, column: int) -> tuple[int, int, int]:
    """Return the index of the other frame's block that is nearest to where this block lands."""
    _, rows, columns = fields.shape
    row, column = landing_block(row, column, fields[direction, row, column])
    return 1 - direction, clamp(row, 0, rows - 1), clamp(column, 0, columns - 1)


@inline
def round_trip_error(fields: Fields, direction: int, row: int, column: int) -> int:
    """Return how far from its start a block comes back: far, if it is hidden in the other frame."""
    block = direction, row, column
    return distance(fields[block], fields[arrival_block(fields, *block)], 1)


@inline
def _detail(surface: SurfaceView, row: int, column: int) -> int:
    """Return the SAD of a block's even rows shifted a pel right, plus that for a pel down."""
    pixels, stride, _ = surface
    index = locate(surface, column * BLOCK, row * BLOCK, BLOCK)
    rows = load(pixels, index, 2 * stride, BLOCK, 4)
    right = load(pixels, index + 1, 2 * stride, BLOCK, 4)
    return sad(rows, right) + sad(rows, load(pixels, index + stride, 2 * stride, BLOCK, 4))


@kernel
def _assess(first: Surface, second: Surface, fields: Fields, misses: Fields, trust: Trust) -> None:
    """Store each block's round-trip error in `misses`, and its weight in `trust`."""
    for direction in range(2):
        source = view(second) if direction else view(first)
        for row in range(fields.shape[1]):
            for column in range(fields.shape[2]):
                read_ahead(source, column * BLOCK, row * BLOCK, BLOCK, BLOCK, 1)
                miss = round_trip_error(fields, direction, row, column)
                misses[direction, row, column] = miss
                detail = (_detail(source, row, column) + _FLAT_DETAIL) / (2 * _FLAT_DETAIL)
                trust[direction, row, column] = detail * _ROUND_TRIP / (_ROUND_TRIP + miss)


def search_both_ways(first: Pyramid, second: Pyramid) -> Motion:
    """Return the motion between two frames, searched with the second as bright as the first."""
    fields: Fields = np.empty((2, 0, 0), np.int32)
    lighting = guess_lighting(visible(first[-1]), visible(second[-1]))
    for level in reversed(range(len(first))):
        height, width = visible(first[level]).shape
        shape = (2, math.ceil(height / BLOCK), math.ceil(width / BLOCK))
        coarse = fields
        fields, costs, offers = np.empty((3, *shape), np.int32)
        relit = lighting.apply(second[level])
        if coarse.size:
            _enlarge(coarse, fields)
        else:
            _search_exhaustively(first[level], relit, fields)
        _relax(first[level], relit, level, fields, costs, offers)
        if lighting != STEADY:
            lighting = fit_lighting(visible(first[level]), visible(second[level]), fields[0], BLOCK)
    misses = np.empty_like(fields)
    trust = np.empty(fields.shape, np.float32)
    _assess(first[0], second[0], fields, misses, trust)
    return Motion(fields, misses, trust, lighting)
