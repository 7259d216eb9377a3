"""Planes that are padded and interpolated for motion, and where a displaced block lies in one.

Every read that a vector steers is clamped here.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from mcfruc.common.arrays import Plane, at_depth, depth_of
from mcfruc.common.jit import kernel
from mcfruc.motion.simd import (
    CACHE_LINE,
    Lanes,
    Pointer,
    address,
    average,
    convert,
    extra_bits,
    inline,
    load,
    maximum,
    minimum,
    prefetch,
    reinterpret,
    store,
    widen,
)

Surface = Plane
"""A plane with MARGIN repeated pixels on every side, indexed [phase, row, column].

Phase 0 is the plane. Phases 1, 2 and 3, if present, lie half a pel right, down, and both.
"""

Pyramid = tuple[Surface, ...]
"""A plane's surfaces, the full size first. Each level is half the one before, rounded up."""

SurfaceView = tuple[Pointer, int, int]
"""A surface as kernels hold it: its pixels, stride and rows."""

PHASES = 4
"""A surface with half pels has the plane itself, and three shifted copies."""
MARGIN = 32
"""The pixels that are repeated on every side, so that a whole window can lie outside."""
FILTER_REACH = 4
"""The outermost pixels of a half-pel phase, which the filter cannot fill and nothing reads."""

WHOLE_TIME = 1 << 16
"""The time of the second of two frames, in fixed point. The first is at 0."""

_COARSEST_SIDE = 64
"""A pyramid ends at about this size, where an exhaustive search costs little."""
_RUN = 32
"""The number of pixels in one SIMD value."""


@inline
def _extend_edges(surface: Surface) -> None:
    _, rows, stride = surface.shape
    pixels = address(surface)
    for row in range(MARGIN, rows - MARGIN):
        left, right = row * stride + MARGIN, (row + 1) * stride - MARGIN
        left_value = pixels[left]
        right_value = pixels[right - 1]
        for column in range(MARGIN):
            pixels[left - MARGIN + column] = left_value
        for column in range(MARGIN):
            pixels[right + column] = right_value
    for start in range(0, stride, _RUN):
        column = min(start, stride - _RUN)
        top = load(pixels, MARGIN * stride + column, 0, _RUN, 1)
        bottom = load(pixels, (rows - MARGIN - 1) * stride + column, 0, _RUN, 1)
        for row in range(MARGIN):
            store(pixels, row * stride + column, 0, _RUN, top)
            store(pixels, (rows - 1 - row) * stride + column, 0, _RUN, bottom)


@inline
def _tap_pair(pixels: Pointer, index: int, step: int, distance: int) -> Lanes:
    before = load(pixels, index - distance * step, 0, _RUN, 1)
    after = load(pixels, index + (distance + 1) * step, 0, _RUN, 1)
    return widen(before) + widen(after)


@inline
def _filter_phase(surface: Surface, source: int, target: int, step: int) -> None:
    """Run HEVC's 8-tap half-pel filter over the phase `source`, as one long line, into `target`."""
    size = surface.shape[1] * surface.shape[2]
    pixels = address(surface)
    end = size - FILTER_REACH * step
    for start in range((FILTER_REACH - 1) * step, end, _RUN):
        offset = min(start, end - _RUN)
        index = source * size + offset
        value = _tap_pair(pixels, index, step, 0) * 40 - _tap_pair(pixels, index, step, 1) * 11
        value += _tap_pair(pixels, index, step, 2) * 4 - _tap_pair(pixels, index, step, 3)
        value = minimum(maximum((value + 32) >> 6, 0), (256 << extra_bits(pixels)) - 1)
        store(pixels, target * size + offset, 0, _RUN, convert(value, pixels))


@inline
def _halve_row(pixels: Pointer, index: int) -> Lanes:
    """Filter a run of pixels with (1, 3, 3, 1), and keep every other result.

    Two neighbours are read as one lane, since masks and shifts are cheaper than shuffles.
    """
    left = reinterpret(load(pixels, index - 1, 0, _RUN, 1), np.uint16)
    right = reinterpret(load(pixels, index + 1, 0, _RUN, 1), np.uint16)
    return ((left >> 8) + (right & 255)) * 3 + (left & 255) + (right >> 8)


@kernel
def _halve(fine: Surface, coarse: Surface) -> None:
    """Filter with (1, 3, 3, 1) / 8 each way: a plain mean would alias fine texture."""
    source, target = address(fine), address(coarse)
    stride = fine.shape[2]
    for row in range(coarse.shape[1] - 2 * MARGIN):
        for column in range(0, coarse.shape[2] - 2 * MARGIN, _RUN // 2):
            index = (MARGIN + 2 * row) * stride + MARGIN + 2 * column
            inner = _halve_row(source, index) + _halve_row(source, index + stride)
            outer = _halve_row(source, index - stride) + _halve_row(source, index + 2 * stride)
            value = convert((inner * 3 + outer + 32) >> 6, np.uint8)
            store(target, (MARGIN + row) * coarse.shape[2] + MARGIN + column, 0, 16, value)


def _allocate(phases: int, height: int, width: int, kind: DTypeLike = np.uint8) -> Surface:
    return np.empty((phases, height + 2 * MARGIN, width + 2 * MARGIN), kind)


@kernel
def _complete(surface: Surface) -> None:
    """Fill the margins and phases in one call, because threads queue for the GIL after each."""
    _extend_edges(surface)
    for phase in range(1, len(surface)):
        _filter_phase(surface, int(phase == 3), phase, surface.shape[2] if phase > 1 else 1)


def visible(surface: Surface) -> Plane:
    """Return a view of the plane itself, without margins."""
    return surface[0, MARGIN:-MARGIN, MARGIN:-MARGIN]


def make_surface(plane: Plane, *, half_pel: bool) -> Surface:
    """Copy a plane of any layout into a new surface."""
    surface = _allocate(PHASES if half_pel else 1, len(plane), plane.shape[1], plane.dtype)
    visible(surface)[:] = plane
    _complete(surface)
    return surface


def make_pyramid(plane: Plane, *, half_pel: bool = True) -> Pyramid:
    """Halve a plane, at 8 bits, until an exhaustive search of the top level is cheap."""
    levels = [make_surface(at_depth(plane, 8), half_pel=half_pel)]
    height, width = plane.shape
    while max(height, width) > _COARSEST_SIDE:
        height, width = (height + 1) // 2, (width + 1) // 2
        coarse = _allocate(len(levels[0]), height, width)
        _halve(levels[-1], coarse)
        _complete(coarse)
        levels.append(coarse)
    return tuple(levels)


def full_depth(plane: Plane, pyramid: Pyramid) -> Surface:
    """Return the surface that predictions of this plane are read from, at the plane's bit depth."""
    return pyramid[0] if depth_of(plane) == 8 else make_surface(plane, half_pel=True)


@inline
def view(surface: Surface) -> SurfaceView:
    return address(surface), surface.shape[2], surface.shape[1]


@inline
def clamp(value: int, lowest: int, highest: int) -> int:
    value = lowest if value < lowest else value
    return highest if value > highest else value


@inline
def locate(surface: SurfaceView, x: int, y: int, size: int) -> int:
    """Return the index of the block at whole-pel (x, y), at most `size` (24 or less) a side.

    A block stops at the margin's end, where the picture is constant outwards, so the result is
    that of edges repeated for ever.
    """
    _, stride, rows = surface
    column = clamp(x + MARGIN, FILTER_REACH, stride - FILTER_REACH - size)
    row = clamp(y + MARGIN, FILTER_REACH, rows - FILTER_REACH - size)
    return row * stride + column


@inline
def locate_half(surface: SurfaceView, x: int, y: int, size: int) -> int:
    """Return the index of the block at (x, y) in half pels, clamped as in `locate`."""
    _, stride, rows = surface
    return ((x & 1) + 2 * (y & 1)) * stride * rows + locate(surface, x >> 1, y >> 1, size)


@inline
def read_ahead(surface: SurfaceView, x: int, y: int, width: int, height: int, phases: int) -> None:
    """Prefetch a block's share of the next row of blocks. A CPU cannot foresee so many rows."""
    pixels, stride, rows = surface
    start = (y + height + MARGIN) * stride + x * height
    for phase in range(phases):
        for line in range(0, width * height, CACHE_LINE):
            prefetch(pixels, phase * stride * rows + start + line)


def sampler(size: int) -> Callable[[SurfaceView, int, int], Lanes]:
    """Make the reader of a square at (x, y) in quarter pels: a mean of two half-pel squares."""

    @inline
    def sample(surface: SurfaceView, x: int, y: int) -> Lanes:
        pixels, stride, rows = surface
        index = locate_half(surface, x >> 1, y >> 1, size)
        block = load(pixels, index, stride, size, size)
        if (x | y) & 1:
            # Half a pel on, which the margin always has room for.
            phase = stride * rows
            index += (x & 1) * (1 - phase if x & 2 else phase)
            index += (y & 1) * (stride - 2 * phase if y & 2 else 2 * phase)
            block = average(block, load(pixels, index, stride, size, size))
        return block

    return sample


@inline
def as_int64(value: Any) -> int:
    """Return a stored number as 64 bits, so that the variable it is put in keeps one type."""
    return np.int64(value)  # type: ignore[return-value]


@inline
def pack(x: int, y: int) -> int:
    """Pack a quarter-pel vector into 32 bits, so that one comparison tests both components."""
    return as_int64(np.int32((y << 16) | (x & 0xFFFF)))


@inline
def unpack(vector: int | np.int32) -> tuple[int, int]:
    return as_int64(np.int16(vector)), as_int64(vector) >> 16


@inline
def share(length: int, time: int, shift: int) -> int:
    """Return `length * time / WHOLE_TIME / 2**shift`, with halves rounded away from zero."""
    product = length * time
    return (product + (WHOLE_TIME >> 1 << shift) + (product >> 63)) >> (16 + shift)


def moment(position: int, factor: int) -> int:
    """Return the fixed-point time of frame `position` between key frames at 0 and `factor`."""
    return (2 * position * WHOLE_TIME + factor) // (2 * factor)
