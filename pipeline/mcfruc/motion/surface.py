"""A plane made ready for motion: padded, with its half-pel phases, and halved into a pyramid."""

import numpy as np
from numpy.typing import DTypeLike

from mcfruc.common.arrays import Plane, at_depth, depth_of
from mcfruc.common.jit import kernel
from mcfruc.motion.simd import (
    address,
    convert,
    extra_bits,
    load,
    maximum,
    minimum,
    reinterpret,
    store,
    widen,
)
from mcfruc.motion.vector_type import Lanes, Pointer, inline

Surface = Plane
"""[phase, row, column], with MARGIN repeated pixels on every side.

Phase 0 is the plane. Phases 1, 2 and 3, if present, lie half a pel right, down, and both.
"""

Pyramid = tuple[Surface, ...]
"""The full size first; each level is half the one before, rounded up."""

PHASES = 4
MARGIN = 32
FILTER_REACH = 4
"""The outermost pixels of a half-pel phase, where the filter does not fit, are never read."""

_COARSEST_SIDE = 64
_RUN = 32


@inline
def _extend_edges(surface: Surface) -> None:
    _, rows, stride = surface.shape
    pixels = address(surface)
    for row in range(MARGIN, rows - MARGIN):
        left, right = row * stride + MARGIN, (row + 1) * stride - MARGIN
        left_value, right_value = pixels[left], pixels[right - 1]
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
    """HEVC's 8-tap half-pel filter, run over the phase as one long line."""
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
    """Two neighbours are read as one lane, since masks and shifts are cheaper than shuffles."""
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
    """The plane itself, as a view."""
    return surface[0, MARGIN:-MARGIN, MARGIN:-MARGIN]


def make_surface(plane: Plane, *, half_pel: bool) -> Surface:
    """Copy a plane of any layout into a new surface."""
    surface = _allocate(PHASES if half_pel else 1, len(plane), plane.shape[1], plane.dtype)
    visible(surface)[:] = plane
    _complete(surface)
    return surface


def make_pyramid(plane: Plane, *, half_pel: bool = True) -> Pyramid:
    """Halve until an exhaustive search of the top level is cheap. Searches use 8 bits."""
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
    """The surface that predictions of this plane are read from."""
    return pyramid[0] if depth_of(plane) == 8 else make_surface(plane, half_pel=True)
