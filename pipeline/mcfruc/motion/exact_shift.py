"""Blocks that are shifted by any fraction of a pixel, and the vectors at which they match best.

A codec's interpolation filter smooths the noise and misplaces the finest detail, both by amounts
that depend on the fraction. So here both frames pass through one filter that is 0 at half the
sampling rate, and can therefore be shifted exactly. It passes white noise at its full variance.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.arrays import Floats
from mcfruc.common.jit import kernel
from mcfruc.motion.block_search import BLOCK
from mcfruc.motion.sampling import MARGIN, Surface, as_int64, clamp
from mcfruc.motion.simd import Pointer, address, convert, inline, load, stack, store

Samples = NDArray[np.float32]
Places = NDArray[np.int64]
"""Places in a frame, in fractions of a pixel, as [..., (across, down)]."""

FRACTIONS = 64
"""The places in one pixel. Rounding to them adds less than 0.01 to the error of usual pictures."""
TAPS = 24
"""With fewer taps, the filter would have to give up more of the spectrum."""
_CUTOFF = 0.86
"""The filter passes frequencies up to this share of the highest."""
_RAISED_FROM = 0.76
"""The band from here to the cutoff is raised, to stand in for the band that is lost."""
_KAISER_BETA = 6
"""With this window, the filter's energy is the same at every fraction, to within 0.01%."""

_SIDE = BLOCK + TAPS
"""The side of the square of pixels that a filtered block is made from."""
_SQUARE_PIXELS = _SIDE * _SIDE
_HALF_FILTERED_PIXELS = BLOCK * _SIDE
_PIXELS = BLOCK * BLOCK
_ROWS = 4
"""The rows that are filtered at a time."""
_RUN = BLOCK * _ROWS

_MOST_STEPS = 5
"""The most steps of Gauss and Newton for one block, each of at most a pixel."""
_LEAST_GAIN = 0.01
"""A block is settled after a step that promises less than this share of its error."""
_HOPE = 2
"""A whole walk seldom gains more than this many times what its next step promises."""
_SAME_MATCH = FRACTIONS // 2
"""Two starts that lie closer than this on both axes lead to the same match."""


@cache
def filter_taps() -> Samples:
    """Return the filter for each fraction of a pixel, as [fraction, tap]."""
    places = np.arange(TAPS) - (TAPS // 2 - 1) - np.arange(FRACTIONS)[:, None] / FRACTIONS
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * places / TAPS) ** 2))

    def low_pass(cutoff: float) -> Floats:
        taps = np.sinc(cutoff * places) * window
        return np.asarray(taps / taps.sum(axis=1, keepdims=True))

    passed = low_pass(_CUTOFF)
    top = passed - low_pass(_RAISED_FROM)
    # The roots are the gains of the top band at which the taps' squares sum to 1.
    quadratic = np.sum(top**2), 2 * np.sum(top * passed), np.sum(passed**2) - FRACTIONS
    return np.asarray(passed + np.roots(quadratic).max() * top, np.float32)


@kernel
def _filter_block(frame: Surface, across: int, down: int, taps: Samples, block: Samples) -> None:
    """Fill `block` with the filtered pixels of the block whose corner is at this place."""
    _, rows, stride = frame.shape
    before = TAPS // 2 - 1
    left = clamp(across // FRACTIONS + MARGIN - before, 0, stride - _SIDE)
    top = clamp(down // FRACTIONS + MARGIN - before, 0, rows - _SIDE)
    square = stack(np.float32, _SQUARE_PIXELS)
    for row in range(_SIDE):
        pixels = load(address(frame), (top + row) * stride + left, 0, _SIDE, 1)
        store(square, row * _SIDE, 0, _SIDE, convert(pixels, np.float32))
    half_filtered = stack(np.float32, _HALF_FILTERED_PIXELS)
    _weigh(square, _SIDE, 1, _SIDE, address(taps), across % FRACTIONS, half_filtered)
    _weigh(half_filtered, BLOCK, BLOCK, BLOCK, address(taps), down % FRACTIONS, address(block))


@inline
def _weigh(
    source: Pointer, stride: int, step: int, rows: int, taps: Pointer, fraction: int, out: Pointer
) -> None:
    """Filter rows of a block's width in one direction, in which neighbours lie `step` apart."""
    first = fraction * TAPS
    for row in range(0, rows, _ROWS):
        sums = load(source, row * stride, stride, BLOCK, _ROWS) * taps[first]
        for tap in range(1, TAPS):
            pixels = load(source, row * stride + tap * step, stride, BLOCK, _ROWS)
            sums += pixels * taps[first + tap]
        store(out, row * BLOCK, 0, _RUN, sums)


@inline
def _dot(first: Pointer, second: Pointer) -> float:
    """Return the sum of the products of two blocks."""
    products = load(first, 0, 0, BLOCK, 1) * load(second, 0, 0, BLOCK, 1)
    for start in range(BLOCK, _PIXELS, BLOCK):
        products += load(first, start, 0, BLOCK, 1) * load(second, start, 0, BLOCK, 1)
    lanes = stack(np.float32, BLOCK)
    store(lanes, 0, 0, BLOCK, products)
    total = 0.0
    for lane in range(BLOCK):
        total += lanes[lane]
    return total


@kernel
def _describe(frame: Surface, corners: Places, taps: Samples, blocks: Samples) -> None:
    behind = np.empty(_PIXELS, np.float32)
    for index in range(len(corners)):
        across, down = corners[index]
        _filter_block(frame, across, down, taps, blocks[index, 0])
        for axis in range(2):
            slope = blocks[index, 1 + axis]
            _filter_block(frame, across + 1 - axis, down + axis, taps, slope)
            _filter_block(frame, across - 1 + axis, down - axis, taps, behind)
            for pixel in range(_PIXELS):
                slope[pixel] = (slope[pixel] - behind[pixel]) * (FRACTIONS / 2)


def describe_blocks(frame: Surface, corners: Places) -> Samples:
    """Return the blocks at these corners, as [block, (pixels, slope across, slope down), pixel]."""
    blocks = np.empty((len(corners), 3, _PIXELS), np.float32)
    _describe(frame, corners, filter_taps(), blocks)
    return blocks


@kernel
def _subtract(
    block: Samples, reference: Surface, across: int, down: int, taps: Samples, residual: Samples
) -> float:
    """Fill `residual` with a block less its match at this place. Return the sum of squares."""
    _filter_block(reference, across, down, taps, residual)
    pixels = address(block)
    for pixel in range(_PIXELS):
        residual[pixel] = pixels[pixel] - residual[pixel]
    return _dot(address(residual), address(residual))


@kernel
def _regress(block: Samples, residual: Samples) -> tuple[float, float, float]:
    """Return the shift in pixels that best explains a residual, and the squares that it removes."""
    across = address(block[1])
    down = address(block[2])
    # The small additions keep the equations solvable on a flat block or a straight edge.
    across_squares = 1.001 * _dot(across, across) + 0.01
    down_squares = 1.001 * _dot(down, down) + 0.01
    mixed = _dot(across, down)
    pull_across = _dot(across, address(residual))
    pull_down = _dot(down, address(residual))
    determinant = across_squares * down_squares - mixed**2
    shift_across = (down_squares * pull_across - mixed * pull_down) / determinant
    shift_down = (across_squares * pull_down - mixed * pull_across) / determinant
    return shift_across, shift_down, shift_across * pull_across + shift_down * pull_down


@kernel
def _descend(
    block: Samples,
    reference: Surface,
    start: Places,
    rival: float,
    taps: Samples,
    residual: Samples,
) -> tuple[int, int, float]:
    """Walk downhill from a start, for as long as that may beat the sum of squares `rival`.

    Return the place that is reached, and its sum of squares.
    """
    across = as_int64(start[0])
    down = as_int64(start[1])
    best = across, down, np.inf
    for _ in range(_MOST_STEPS):
        squares = _subtract(block, reference, across, down, taps, residual)
        if squares >= best[2]:
            break
        best = across, down, squares
        shift_across, shift_down, gain = _regress(block, residual)
        if squares - _HOPE * gain > rival:
            break
        length = max(abs(shift_across), abs(shift_down))
        across += round(FRACTIONS * shift_across / max(length, 1.0))
        down += round(FRACTIONS * shift_down / max(length, 1.0))
        if length < 0.25 and gain < _LEAST_GAIN * squares:  # So short a step needs no check.
            return across, down, squares - gain
    return best


@inline
def _is_near(first: Places, second: Places) -> bool:
    return bool(max(abs(first[0] - second[0]), abs(first[1] - second[1])) <= _SAME_MATCH)


@kernel
def _improve(
    blocks: Samples,
    reference: Surface,
    starts: Places,
    taps: Samples,
    places: Places,
    squares: Floats,
) -> None:
    residual = np.empty(_PIXELS, np.float32)
    for index in range(len(blocks)):
        for number, start in enumerate(starts[index]):
            is_tried = squares[index] < np.inf and _is_near(start, places[index])
            for earlier in starts[index, :number]:
                is_tried = is_tried or _is_near(start, earlier)
            if is_tried:
                continue
            across, down, least = _descend(
                blocks[index], reference, start, squares[index], taps, residual
            )
            if least < squares[index]:
                places[index, 0] = across
                places[index, 1] = down
                squares[index] = least


def improve_matches(
    blocks: Samples, reference: Surface, starts: Places, places: Places, squares: Floats
) -> None:
    """Walk downhill from each of `starts`, [block, start], and keep each block's best match.

    `places` and `squares` hold the matches so far, and are changed. Without one, `squares` is inf.
    """
    _improve(blocks, reference, np.ascontiguousarray(starts), filter_taps(), places, squares)


@kernel
def _score(
    blocks: Samples, reference: Surface, places: Places, taps: Samples, scores: Floats
) -> None:
    residual = np.empty(_PIXELS, np.float32)
    turned = np.empty(_PIXELS, np.float32)
    for index in range(len(blocks)):
        across, down = places[index]
        scores[0, index] = _subtract(blocks[index], reference, across, down, taps, residual)
        for pixel in range(_PIXELS):
            turned[pixel] = residual[_PIXELS - 1 - pixel]
        scores[1, index] = _regress(blocks[index], turned)[2]


def score_matches(blocks: Samples, reference: Surface, places: Places) -> tuple[Floats, Floats]:
    """Return each block's MSE at its place, and the part of that which a shift removes by chance.

    For the second, the residual is turned by 180°. It keeps its spectrum, but no shift explains it.
    """
    scores = np.empty((2, len(blocks)))
    _score(blocks, reference, np.ascontiguousarray(places), filter_taps(), scores)
    return scores[0] / _PIXELS, scores[1] / _PIXELS
