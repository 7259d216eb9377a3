"""Rendering a missing frame by overlapped compensation, with still overlays kept still.

A vector's weight is its vote, spread bilinearly from the tile's corners, times how well its two
predictions agree round that pixel. So motion edges follow the picture, not the blocks.

Where the picture moves behind an overlay, its motion fits the overlay's pixels too, and would paint
over them. So does that of a ball which passes before a still background, and there it is right.
The key frames tell the two apart: an overlay has sharp edges with a changing picture beyond them.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mcfruc.common.arrays import Picture, Plane
from mcfruc.common.jit import kernel
from mcfruc.fruc.key_frame import PreparedFrame
from mcfruc.fruc.voting import (
    MIX,
    SLOTS,
    TILE,
    VectorVotes,
    bend_of,
    make_block_predictor,
    offsets_of,
    tile_vectors,
)
from mcfruc.motion.bidirectional import STEADY, Lighting
from mcfruc.motion.matching import difference
from mcfruc.motion.sampling import MARGIN, PHASES, Surface, SurfaceView, as_int64, read_ahead, view
from mcfruc.motion.simd import (
    Lanes,
    Pointer,
    address,
    average,
    convert,
    every,
    extra_bits,
    fill,
    inline,
    load,
    lowest_bit,
    make_shuffle,
    matches,
    maximum,
    minimum,
    prefetch,
    stack,
    store,
    total,
    widen,
)

Tile = tuple[int, int, int, Pointer, Pointer, Pointer]
"""A tile's left and top, the number of its vectors, and those vectors, their bends and weights."""

_CELLS = TILE // 2
"""The number of cells along a tile's side. A cell is 2x2 pixels that share their smooth weights."""
_PIXELS = TILE * TILE
"""The number of pixels in a tile."""
_AREA = _CELLS * _CELLS
"""The number of cells in a tile."""
_WEIGHTS = (SLOTS + 1) * _AREA
"""The size of a tile's weights, with a spare slot, since full-size chroma reads past the last."""
_CORNER_VOTES = 4 * SLOTS
"""A tile has a vote for each of its vectors at each of its four corners."""
_NOISE = 12.0
"""The disagreement, in code values, that leaves a quarter of the weight."""
_DOWN, _ACROSS = (np.indices((_CELLS, _CELLS), np.float32).reshape(2, _AREA) + 0.5) / _CELLS
"""The centre of each cell, as a share of the tile's height and width."""

_SIDE = 8
"""The side of the squares that are tested for an overlay."""
_STILL = 2
"""A pixel is still if the key frames differ by at most this many 8-bit code values there."""
_PAINTED_OVER = 12
"""A still pixel is painted over if the new frame differs from it by more code values than this."""
_FEWEST_PAINTED = 3
"""A square with fewer such pixels is left alone, which spares most squares the slow test."""
_EDGE = 40
"""An overlay's edge is a step of more code values than this, in both key frames."""
_EDGE_WIDTH = 2
"""The step is taken over this many pixels, since the edges of text are smoothed."""
_CHANGING = 8
"""The picture beyond an edge changes if the two key frames' steps differ by more than this."""
_FEWEST_EDGES = 12
"""A square holds an overlay if it has this many such edges. A few can occur by chance."""
_AROUND = 4
"""Edges count up to this many pixels outside the square, which may lie inside a stroke."""

_predict_tile = make_block_predictor(TILE)
_predict_patch = make_block_predictor(_CELLS)


def _select_cells(rows: ArrayLike, columns: ArrayLike) -> Callable[[Lanes], Lanes]:
    """Make the operation that selects these rows and columns of cells. The edges repeat."""
    rows, columns = np.clip([rows, columns], 0, _CELLS - 1)
    return make_shuffle(np.add.outer(rows * _CELLS, columns).ravel().tolist())


_ALL = np.arange(_CELLS)
# These give each cell the value of one of its neighbours.
_left = _select_cells(_ALL, _ALL - 1)
_right = _select_cells(_ALL, _ALL + 1)
_up = _select_cells(_ALL - 1, _ALL)
_down = _select_cells(_ALL + 1, _ALL)
# These stretch or shrink the cells by a factor of 2, for chroma that is not 4:2:0.
_wider = _select_cells(_ALL, _ALL // 2)
_narrower = _select_cells(_ALL, _ALL * 2)
_taller = _select_cells(_ALL // 2, _ALL)
_flatter = _select_cells(_ALL * 2, _ALL)
# This gives each pixel the value of its cell.
_TWICE = np.arange(TILE) // 2
_per_pixel = _select_cells(_TWICE, _TWICE)
# These take the upper and the lower row of pixels of each cell.
_LINES = np.arange(_PIXELS).reshape(TILE, TILE)
_upper = make_shuffle(_LINES[::2].ravel().tolist())
_lower = make_shuffle(_LINES[1::2].ravel().tolist())


@inline
def _smooth(gaps: Lanes) -> Lanes:
    """Return each cell's mean, filtered with (1, 2, 1) / 4 each way.

    Single pixels can agree by chance.
    """
    gaps = average(_upper(gaps), _lower(gaps))
    gaps = average(every(gaps, 2, 0), every(gaps, 2, 1))
    gaps = average(average(_left(gaps), _right(gaps)), gaps)
    return average(average(_up(gaps), _down(gaps)), gaps)


@inline
def _spread_votes(corner_votes: Pointer, at: int) -> Lanes:
    """Interpolate the votes at a tile's four corners to its cells."""
    across, down = load(address(_ACROSS), 0, 0, _AREA, 1), load(address(_DOWN), 0, 0, _AREA, 1)
    top = across * (corner_votes[at + 1] - corner_votes[at]) + corner_votes[at]
    bottom = across * (corner_votes[at + 3] - corner_votes[at + 2]) + corner_votes[at + 2]
    return top + (bottom - top) * down


@inline
def _disagreement(earlier: Lanes, later: Lanes, lighting: tuple[float, float]) -> Lanes:
    """Return the absolute difference of two predictions, made equally bright, at 8 bits."""
    gain, offset = lighting
    bits = extra_bits(later)
    if gain != 1 or offset != 0:
        relit = convert(later, np.float32) * gain + offset * (1 << bits)
        later = convert(minimum(maximum(relit, 0), (256 << bits) - 1), later)
    return convert(difference(earlier, later) >> bits, np.uint8)


@inline
def _render_luma(
    before: SurfaceView,
    after: SurfaceView,
    tile: Tile,
    corner_votes: Pointer,
    time: int,
    lighting: tuple[float, float],
    out: Pointer,
    stride: int,
) -> None:
    """Render a tile's luma, and store each vector's weights for the chroma."""
    x, y, count, vectors, bends, weights = tile
    sums = fill(0, np.float32, _PIXELS)
    totals = fill(0, np.float32, _AREA)
    for slot in range(count):
        offsets = offsets_of(vectors[slot], time, (0, 0), (bends[2 * slot], bends[2 * slot + 1]))
        mean, earlier, later = _predict_tile(before, after, x, y, offsets, time)
        error = convert(_smooth(_disagreement(earlier, later, lighting)), np.float32) + _NOISE
        weight = _spread_votes(corner_votes, 4 * slot) / (error * error)
        store(weights, slot * _AREA, 0, _AREA, weight)
        sums = sums + _per_pixel(weight) * convert(mean, np.float32)
        totals = totals + weight
    store(out, y * stride + x, stride, TILE, convert(sums * _per_pixel(1 / MIX / totals), out))


@inline
def _render_luma_unweighted(
    before: SurfaceView, after: SurfaceView, tile: Tile, time: int, out: Pointer, stride: int
) -> None:
    """Render the luma of a tile with one vector, which needs no weights. Still scenes have many."""
    x, y, _, vectors, bends, _ = tile
    offsets = offsets_of(vectors[0], time, (0, 0), (bends[0], bends[1]))
    mean = _predict_tile(before, after, x, y, offsets, time)[0]
    # Halves go to the even value, as in `convert`.
    odd = (mean >> 7) - (mean >> 8) * 2
    store(out, y * stride + x, stride, TILE, convert((mean + odd + (MIX // 2 - 1)) >> 7, out))


@inline
def _strong_vectors(weights: Pointer, count: int) -> int:
    """Return the mask of the vectors that have over half the largest weight in some cell."""
    strongest = load(weights, 0, 0, _AREA, 1)
    mask = 0
    for slot in range(1, count):
        strongest = maximum(strongest, load(weights, slot * _AREA, 0, _AREA, 1))
    scale = 1 / strongest
    for slot in range(count):
        shares = convert(load(weights, slot * _AREA, 0, _AREA, 1) * scale, np.int32)
        mask |= (matches(shares, 1) != 0) << slot
    return mask


@inline
def _patch_weights(weights: Pointer, index: int, halvings: tuple[int, int]) -> Lanes:
    """Return the weight of each sample in a patch of chroma. In 4:2:0 a sample is a cell."""
    cells = load(weights, index, 0, _AREA, 1)
    if halvings[0] != 1:
        cells = _narrower(cells) if halvings[0] else _wider(cells)
    if halvings[1] != 1:
        cells = _flatter(cells) if halvings[1] else _taller(cells)
    return cells


@inline
def _render_chroma(
    before: tuple[SurfaceView, SurfaceView],
    after: tuple[SurfaceView, SurfaceView],
    tile: Tile,
    halvings: tuple[int, int],
    time: int,
    out: tuple[Pointer, Pointer],
    stride: int,
) -> None:
    """Render both chroma planes of a tile in 8x8 patches. The next tile overwrites any excess."""
    left, top, count, vectors, bends, weights = tile
    # Subsampled chroma is smooth, and gains too little from the weaker vectors for their time.
    used = (1 << count) - 1
    if count > 1 and halvings[0]:
        used = _strong_vectors(weights, count)
    for down in range(0, TILE >> halvings[1], _CELLS):
        for across in range(0, TILE >> halvings[0], _CELLS):
            x, y = (left >> halvings[0]) + across, (top >> halvings[1]) + down
            blues = reds = totals = fill(0, np.float32, _AREA)
            remaining = used
            while remaining:
                slot = lowest_bit(remaining)
                remaining &= remaining - 1
                bend = bends[2 * slot], bends[2 * slot + 1]
                offsets = offsets_of(vectors[slot], time, halvings, bend)
                blue = _predict_patch(before[0], after[0], x, y, offsets, time)[0]
                red = _predict_patch(before[1], after[1], x, y, offsets, time)[0]
                weight = fill(1, np.float32, _AREA)
                if count > 1:
                    index = slot * _AREA + ((down * _CELLS + across) >> 1)
                    weight = _patch_weights(weights, index, halvings)
                blues += weight * convert(blue, np.float32)
                reds += weight * convert(red, np.float32)
                totals += weight
            scale = 1 / MIX / totals
            store(out[0], y * stride + x, stride, _CELLS, convert(blues * scale, out[0]))
            store(out[1], y * stride + x, stride, _CELLS, convert(reds * scale, out[1]))


@inline
def _views(
    planes: tuple[Surface, Surface, Surface],
) -> tuple[SurfaceView, SurfaceView, SurfaceView]:
    """Return the planes' views. Cr takes the size of Cb, so that addresses are worked out once."""
    blue = view(planes[1])
    return view(planes[0]), blue, (address(planes[2]), blue[1], blue[2])


@inline
def _read_ahead(
    frame: tuple[SurfaceView, SurfaceView, SurfaceView],
    planes: int,
    halvings: tuple[int, int],
    x: int,
    y: int,
) -> None:
    read_ahead(frame[0], x, y, TILE, TILE, PHASES)
    if planes > 1:
        across, down = halvings
        for chroma in frame[1:]:
            read_ahead(chroma, x >> across, y >> down, TILE >> across, TILE >> down, PHASES)


@kernel
def _render(
    first: tuple[Surface, Surface, Surface],
    second: tuple[Surface, Surface, Surface],
    halvings: tuple[int, int],
    votes: VectorVotes,
    time: int,
    lighting: tuple[float, float],
    canvas: Plane,
) -> None:
    planes, _, stride = canvas.shape
    before = _views(first)
    after = _views(second)
    vectors = stack(np.int32, SLOTS)
    corner_votes = stack(np.float32, _CORNER_VOTES)
    tallies = stack(np.float32, _CORNER_VOTES)
    bends = stack(np.int64, _CORNER_VOTES)
    weights = stack(np.float32, _WEIGHTS)
    luma = address(canvas)
    chroma = (address(canvas[1 % planes]), address(canvas[-1]))
    for row in range(votes[0].shape[0] - 1):
        for column in range(votes[0].shape[1] - 1):
            _read_ahead(before, planes, halvings, column * TILE, row * TILE)
            _read_ahead(after, planes, halvings, column * TILE, row * TILE)
            count = tile_vectors(votes, row, column, vectors, corner_votes, tallies)
            for slot in range(count):
                bends[2 * slot], bends[2 * slot + 1] = bend_of(tallies, slot, time)
            tile = (column * TILE, row * TILE, count, vectors, bends, weights)
            if count == 1:
                _render_luma_unweighted(before[0], after[0], tile, time, luma, stride)
            else:
                _render_luma(before[0], after[0], tile, corner_votes, time, lighting, luma, stride)
            if planes > 1:
                _render_chroma(before[1:], after[1:], tile, halvings, time, chroma, stride)


@inline
def _count_painted_over(
    before: SurfaceView, after: SurfaceView, x: int, y: int, rendered: Plane
) -> int:
    """Count the pixels of a square that are the same in both key frames, but not in the new one."""
    stride = before[1]
    bits = extra_bits(before[0])
    index = (y + MARGIN) * stride + x + MARGIN
    first = load(before[0], index, stride, _SIDE, _SIDE)
    change = widen(difference(first, load(after[0], index, stride, _SIDE, _SIDE)))
    new = load(address(rendered), y * rendered.shape[1] + x, rendered.shape[1], _SIDE, _SIDE)
    excess = widen(difference(first, new)) - (_PAINTED_OVER << bits)
    stillness = (_STILL << bits) + 1 - change
    # A pixel counts as 1 if both its excess and its stillness are above 0.
    count: int = total(minimum(maximum(minimum(excess, stillness), 0), 1))
    return count


@inline
def _change(before: SurfaceView, after: SurfaceView, index: int) -> int:
    """Return the absolute difference of the key frames at one pixel, in 8-bit code values."""
    bits: int = extra_bits(before[0])
    return abs(as_int64(before[0][index]) - as_int64(after[0][index])) >> bits


@inline
def _is_overlay_edge(before: SurfaceView, after: SurfaceView, index: int, step: int) -> bool:
    """Tell whether a still stroke runs along here, with a changing picture beyond it."""
    bits = extra_bits(before[0])
    beyond = index + _EDGE_WIDTH * step
    along = before[1] if abs(step) == 1 else 1
    first = (np.int64(before[0][index]) - np.int64(before[0][beyond])) >> bits
    second = (np.int64(after[0][index]) - np.int64(after[0][beyond])) >> bits
    is_sharp = min(first, second) > _EDGE or max(first, second) < -_EDGE
    change_along = max(_change(before, after, index - along), _change(before, after, index + along))
    return is_sharp and change_along <= _STILL and abs(first - second) > _CHANGING


@inline
def _has_overlay(before: SurfaceView, after: SurfaceView, x: int, y: int) -> bool:
    """Tell whether enough edges of an overlay lie in and round the square at (x, y)."""
    stride = before[1]
    count = 0
    for row in range(y - _AROUND, y + _SIDE + _AROUND):
        for column in range(x - _AROUND, x + _SIDE + _AROUND):
            index = (row + MARGIN) * stride + column + MARGIN
            if _change(before, after, index) <= _STILL:
                for step in (1, -1, stride, -stride):
                    if _is_overlay_edge(before, after, index, step):
                        count += 1
    return count >= _FEWEST_EDGES


@kernel
def _restore(
    first: tuple[Surface, Surface, Surface],
    second: tuple[Surface, Surface, Surface],
    halvings: tuple[int, int],
    canvas: Plane,
) -> None:
    before = view(first[0])
    after = view(second[0])
    rendered = canvas[0]
    height, width = before[2] - 2 * MARGIN, before[1] - 2 * MARGIN
    for y in range(0, height, _SIDE):
        for x in range(0, width, _SIDE):
            read_ahead(before, x, y, _SIDE, _SIDE, 1)
            read_ahead(after, x, y, _SIDE, _SIDE, 1)
            prefetch(address(rendered), (y + _SIDE) * rendered.shape[1] + x * _SIDE)
            if _count_painted_over(before, after, x, y, rendered) < _FEWEST_PAINTED:
                continue
            if not _has_overlay(before, after, x, y):
                continue
            for row in range(y, min(y + _SIDE, height)):
                for column in range(x, min(x + _SIDE, width)):
                    index = (row + MARGIN) * before[1] + column + MARGIN
                    if _change(before, after, index) <= _STILL:
                        for plane in range(len(canvas)):
                            down = row >> halvings[1] if plane > 0 else row
                            across = column >> halvings[0] if plane > 0 else column
                            value = first[plane][0, down + MARGIN, across + MARGIN]
                            canvas[plane, down, across] = value


def restore_overlays(first: PreparedFrame, second: PreparedFrame, canvas: Plane) -> None:
    """Copy the still pixels of overlays from `first` wherever rendering painted over them.

    `canvas` is indexed [plane, row, column], and its sides are multiples of 8.
    """
    _restore(first.surfaces, second.surfaces, first.subsampling, canvas)


def render_frame(
    first: PreparedFrame,
    second: PreparedFrame,
    votes: VectorVotes,
    time: int,
    lighting: Lighting = STEADY,
) -> Picture:
    """Render the frame at `time` from the votes for its tiles, and restore still overlays."""
    height, width = ((corners - 1) * TILE for corners in votes[0].shape)
    canvas = np.empty((len(first.shapes), height, width), first.full_luma.dtype)
    relit = float(lighting.gain), float(lighting.offset)
    _render(first.surfaces, second.surfaces, first.subsampling, votes, time, relit, canvas)
    restore_overlays(first, second, canvas)
    return tuple(
        plane[:rows, :columns].copy()
        for plane, (rows, columns) in zip(canvas, first.shapes, strict=True)
    )
