"""Overlapped compensation: each pixel is a weighted mean over the vectors that pass near it.

A vector's weight is its vote, spread bilinearly from the tile's corners, times how well its two
predictions agree round that pixel. So motion edges follow the picture, not the blocks.
"""

from collections.abc import Callable

import numpy as np

from mcfruc.common.arrays import Picture, Plane
from mcfruc.common.jit import kernel
from mcfruc.fruc.key_frame import KeyFrame
from mcfruc.fruc.overlays import restore_overlays
from mcfruc.fruc.two_sided import MIX, offsets_of, predictor
from mcfruc.fruc.votes import SLOTS, TILE, Ballots, bend_of, tile_vectors
from mcfruc.motion.lighting import STEADY, Lighting
from mcfruc.motion.matching import difference
from mcfruc.motion.sampling import View, view
from mcfruc.motion.simd import (
    address,
    average,
    convert,
    every,
    extra_bits,
    fill,
    load,
    maximum,
    minimum,
    picker,
    stack,
    store,
)
from mcfruc.motion.surface import Surface
from mcfruc.motion.vector_type import Lanes, Pointer, inline

_AREA = TILE * TILE
_PATCH = 8
"""Chroma is made in squares of this side. The next tile overwrites what one has too much."""
_PATCH_AREA = _PATCH * _PATCH
_WEIGHTS = (SLOTS + 2) * _AREA
_CORNER_VOTES = 4 * SLOTS
_NOISE = 20.0
"""A disagreement of this many code values leaves a quarter of the weight."""
_RAMP = (np.arange(TILE, dtype=np.float32) + 0.5) / TILE

_predict_tile, _predict_patch = predictor(TILE), predictor(_PATCH)

Tile = tuple[int, int, int, Pointer, Pointer, Pointer]
"""Its left and top, the number of its vectors, and for each: itself, its bend, its weights."""


def _shifter(across: int, down: int) -> Callable[[Lanes], Lanes]:
    places = np.arange(TILE)
    rows, columns = np.clip([places + down, places + across], 0, TILE - 1)
    return picker((rows[:, None] * TILE + columns).ravel().tolist())


_left, _right, _up, _down = _shifter(-1, 0), _shifter(1, 0), _shifter(0, -1), _shifter(0, 1)


@inline
def _soften(gaps: Lanes) -> Lanes:
    """Filter with (1, 2, 1) / 4 each way, because single pixels agree by chance."""
    gaps = average(average(_left(gaps), _right(gaps)), gaps)
    return average(average(_up(gaps), _down(gaps)), gaps)


@inline
def _disagreement(earlier: Lanes, later: Lanes, lighting: tuple[float, float]) -> Lanes:
    """In 8-bit code values, once the two are equally bright."""
    (gain, offset), bits = lighting, extra_bits(later)
    if gain != 1 or offset != 0:
        relit = convert(later, np.float32) * gain + offset * (1 << bits)
        later = convert(minimum(maximum(relit, 0), (256 << bits) - 1), later)
    return convert(difference(earlier, later) >> bits, np.uint8)


@inline
def _luma(
    before: View,
    after: View,
    tile: Tile,
    votes: Pointer,
    time: int,
    lighting: tuple[float, float],
    out: Pointer,
    stride: int,
) -> None:
    x, y, count, vectors, bends, weights = tile
    gaps = stack(np.uint8, _AREA)
    sums, totals = stack(np.float32, _AREA), stack(np.float32, _AREA)
    store(sums, 0, 0, _AREA, fill(0, np.float32, _AREA))
    store(totals, 0, 0, _AREA, fill(0, np.float32, _AREA))
    heights = address(_RAMP)
    ramp = load(heights, 0, 0, TILE, 1)
    for slot in range(count):
        offsets = offsets_of(vectors[slot], time, (0, 0), (bends[2 * slot], bends[2 * slot + 1]))
        mean, earlier, later = _predict_tile(before, after, x, y, offsets, time)
        means = stack(mean, _AREA)
        store(means, 0, 0, _AREA, mean)
        store(gaps, 0, 0, _AREA, _soften(_soften(_disagreement(earlier, later, lighting))))
        top = ramp * (votes[4 * slot + 1] - votes[4 * slot]) + votes[4 * slot]
        descent = ramp * (votes[4 * slot + 3] - votes[4 * slot + 2]) + votes[4 * slot + 2] - top
        for line in range(TILE):
            at = line * TILE
            doubt = convert(load(gaps, at, 0, TILE, 1), np.float32) + _NOISE
            weight = (top + descent * heights[line]) / (doubt * doubt)
            value = convert(load(means, at, 0, TILE, 1), np.float32)
            store(weights, slot * _AREA + at, 0, TILE, weight)
            store(sums, at, 0, TILE, load(sums, at, 0, TILE, 1) + weight * value)
            store(totals, at, 0, TILE, load(totals, at, 0, TILE, 1) + weight)
    for line in range(TILE):
        at = line * TILE
        value = load(sums, at, 0, TILE, 1) / (load(totals, at, 0, TILE, 1) * MIX)
        store(out, (y + line) * stride + x, 0, TILE, convert(value, out))


@inline
def _alone(before: View, after: View, tile: Tile, time: int, out: Pointer, stride: int) -> None:
    """`_luma` for a tile with one vector, which needs no weights. Still scenes have many."""
    x, y, _, vectors, bends, _ = tile
    offsets = offsets_of(vectors[0], time, (0, 0), (bends[0], bends[1]))
    mean = _predict_tile(before, after, x, y, offsets, time)[0]
    # Halves go to the even value, as in `convert`.
    odd = (mean >> 7) - (mean >> 8) * 2
    store(out, y * stride + x, stride, TILE, convert(mean + odd + (MIX // 2 - 1) >> 7, out))


@inline
def _subsampled(weights: Pointer, index: int, halvings: tuple[int, int]) -> Lanes:
    """The luma weights under a patch of chroma."""
    stride = TILE << halvings[1]
    if halvings[0] == 1:
        return every(load(weights, index, stride, 16, _PATCH), 2, 0)
    if halvings[0] == 2:
        return every(load(weights, index, stride, 32, _PATCH), 4, 0)
    return load(weights, index, stride, _PATCH, _PATCH)


@inline
def _chroma(
    before: View,
    after: View,
    tile: Tile,
    halvings: tuple[int, int],
    time: int,
    out: Pointer,
    stride: int,
) -> None:
    left, top, count, vectors, bends, weights = tile
    for down in range(0, TILE >> halvings[1], _PATCH):
        for across in range(0, TILE >> halvings[0], _PATCH):
            x, y = (left >> halvings[0]) + across, (top >> halvings[1]) + down
            sums = totals = fill(0, np.float32, _PATCH_AREA)
            for slot in range(count):
                offsets = offsets_of(
                    vectors[slot], time, halvings, (bends[2 * slot], bends[2 * slot + 1])
                )
                mean = _predict_patch(before, after, x, y, offsets, time)[0]
                weight = _subsampled(weights, slot * _AREA + down * TILE + across, halvings)
                sums, totals = sums + weight * convert(mean, np.float32), totals + weight
            store(out, y * stride + x, stride, _PATCH, convert(sums / (totals * MIX), out))


@kernel
def _render(
    first: tuple[Surface, Surface, Surface],
    second: tuple[Surface, Surface, Surface],
    halvings: tuple[int, int],
    ballots: Ballots,
    time: int,
    lighting: tuple[float, float],
    canvas: Plane,
) -> None:
    planes, _, stride = canvas.shape
    before = view(first[0]), view(first[1]), view(first[2])
    after = view(second[0]), view(second[1]), view(second[2])
    vectors, votes = stack(np.int32, SLOTS), stack(np.float32, _CORNER_VOTES)
    tallies, bends = stack(np.float32, _CORNER_VOTES), stack(np.int64, _CORNER_VOTES)
    weights = stack(np.float32, _WEIGHTS)
    for index in range(_WEIGHTS):
        weights[index] = 1  # A patch that is too large reads on, and must not divide by 0.
    for row in range(ballots[0].shape[0] - 1):
        for column in range(ballots[0].shape[1] - 1):
            count = tile_vectors(ballots, row, column, vectors, votes, tallies)
            for slot in range(count):
                bends[2 * slot], bends[2 * slot + 1] = bend_of(tallies, slot, time)
            tile = (column * TILE, row * TILE, count, vectors, bends, weights)
            if count == 1:
                _alone(before[0], after[0], tile, time, address(canvas), stride)
            else:
                _luma(before[0], after[0], tile, votes, time, lighting, address(canvas), stride)
            for plane in range(1, planes):
                out = address(canvas[plane])
                _chroma(before[plane], after[plane], tile, halvings, time, out, stride)


def render(
    first: KeyFrame, second: KeyFrame, ballots: Ballots, time: int, lighting: Lighting = STEADY
) -> Picture:
    height, width = ((corners - 1) * TILE for corners in ballots[0].shape)
    canvas = np.empty((len(first.shapes), height, width), first.full_luma.dtype)
    relit = float(lighting.gain), float(lighting.offset)
    _render(first.surfaces, second.surfaces, first.subsampling, ballots, time, relit, canvas)
    restore_overlays(first, second, canvas)
    return tuple(
        plane[:rows, :columns].copy()
        for plane, (rows, columns) in zip(canvas, first.shapes, strict=True)
    )
