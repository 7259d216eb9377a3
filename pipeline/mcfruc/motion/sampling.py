"""Where a displaced block lies in a surface. Every read that a vector steers is clamped here."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mcfruc.motion.simd import CACHE_LINE, address, average, load, prefetch
from mcfruc.motion.surface import FILTER_REACH, MARGIN, Surface
from mcfruc.motion.vector_type import Lanes, Pointer, inline

View = tuple[Pointer, int, int]
"""A surface as kernels hold it: its pixels, stride and rows."""

WHOLE_TIME = 1 << 16
"""A moment between two frames runs from 0, the first, to this, the second."""


@inline
def view(surface: Surface) -> View:
    return address(surface), surface.shape[2], surface.shape[1]


@inline
def clamp(value: int, lowest: int, highest: int) -> int:
    value = lowest if value < lowest else value
    return highest if value > highest else value


@inline
def locate(surface: View, x: int, y: int, size: int) -> int:
    """Index of the block at whole-pel (x, y), at most `size` (24 or less) a side.

    A block stops at the margin's end, where the picture is constant outwards, so the result is
    that of edges repeated for ever.
    """
    _, stride, rows = surface
    column = clamp(x + MARGIN, FILTER_REACH, stride - FILTER_REACH - size)
    row = clamp(y + MARGIN, FILTER_REACH, rows - FILTER_REACH - size)
    return row * stride + column


@inline
def locate_half(surface: View, x: int, y: int, size: int) -> int:
    """The same for a position in half pels."""
    _, stride, rows = surface
    return ((x & 1) + 2 * (y & 1)) * stride * rows + locate(surface, x >> 1, y >> 1, size)


@inline
def read_ahead(surface: View, x: int, y: int, width: int, height: int, phases: int) -> None:
    """Fetch a block's share of the next row of blocks. A CPU cannot foresee so many rows."""
    pixels, stride, rows = surface
    start = (y + height + MARGIN) * stride + x * height
    for phase in range(phases):
        for line in range(0, width * height, CACHE_LINE):
            prefetch(pixels, phase * stride * rows + start + line)


def sampler(size: int) -> Callable[[View, int, int], Lanes]:
    """Make the reader of a square at (x, y) in quarter pels: a mean of two half-pel squares."""

    @inline
    def sample(surface: View, x: int, y: int) -> Lanes:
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
def wide(value: Any) -> int:
    """A stored number as 64 bits, so that the variable it is put in keeps one type."""
    return np.int64(value)  # type: ignore[return-value]


@inline
def pack(x: int, y: int) -> int:
    """A vector, in quarter pels, as one 32-bit number, so that one comparison tests both parts."""
    return wide(np.int32((y << 16) | (x & 0xFFFF)))


@inline
def unpack(vector: int | np.int32) -> tuple[int, int]:
    return wide(np.int16(vector)), wide(vector) >> 16


@inline
def share(length: int, time: int, shift: int) -> int:
    """`length * time / WHOLE_TIME / 2**shift`, rounded alike for both signs, halves outwards."""
    product = length * time
    return (product + (WHOLE_TIME >> 1 << shift) + (product >> 63)) >> (16 + shift)


def moment(position: int, factor: int) -> int:
    """The time of frame `position` between key frames at 0 and `factor`."""
    return (2 * position * WHOLE_TIME + factor) // (2 * factor)
