"""Keeping still overlays, such as subtitles and logos, still.

Where the picture moves behind an overlay, its motion fits the overlay's pixels too, and would paint
over them. So does that of a ball which passes before a still background, and there it is right.
The key frames tell the two apart: an overlay has sharp edges with a changing picture beyond them.
"""

import numpy as np

from mcfruc.common.arrays import Plane
from mcfruc.common.jit import kernel
from mcfruc.fruc.key_frame import PreparedFrame
from mcfruc.motion.matching import difference
from mcfruc.motion.sampling import View, read_ahead, view, wide
from mcfruc.motion.simd import address, extra_bits, load, maximum, minimum, prefetch, total, widen
from mcfruc.motion.surface import MARGIN, Surface
from mcfruc.motion.vector_type import inline

_SIDE = 8
_STILL, _PAINTED_OVER, _EDGE, _CHANGING = 2, 12, 40, 8
"""In 8-bit code values."""
_FEWEST_PAINTED, _FEWEST_EDGES = 3, 12
_EDGE_WIDTH, _AROUND = 2, 4


@inline
def _painted_over(before: View, after: View, x: int, y: int, made: Plane) -> int:
    """How many pixels of a square are the same in both key frames, but not in the new one."""
    stride, bits = before[1], extra_bits(before[0])
    index = (y + MARGIN) * stride + x + MARGIN
    first = load(before[0], index, stride, _SIDE, _SIDE)
    change = widen(difference(first, load(after[0], index, stride, _SIDE, _SIDE)))
    new = load(address(made), y * made.shape[1] + x, made.shape[1], _SIDE, _SIDE)
    excess = widen(difference(first, new)) - (_PAINTED_OVER << bits)
    count: int = total(minimum(maximum(minimum(excess, (_STILL << bits) + 1 - change), 0), 1))
    return count


@inline
def _change(before: View, after: View, index: int) -> int:
    bits: int = extra_bits(before[0])
    return abs(wide(before[0][index]) - wide(after[0][index])) >> bits


@inline
def _is_overlays_edge(before: View, after: View, index: int, step: int) -> bool:
    """Whether a still stroke runs along here, with a changing picture beyond it."""
    bits, beyond = extra_bits(before[0]), index + _EDGE_WIDTH * step
    along = before[1] if abs(step) == 1 else 1
    first = np.int64(before[0][index]) - np.int64(before[0][beyond]) >> bits
    second = np.int64(after[0][index]) - np.int64(after[0][beyond]) >> bits
    is_sharp = min(first, second) > _EDGE or max(first, second) < -_EDGE
    is_stroke = max(_change(before, after, index - along), _change(before, after, index + along))
    return is_sharp and is_stroke <= _STILL and abs(first - second) > _CHANGING


@inline
def _has_overlay(before: View, after: View, x: int, y: int) -> bool:
    stride, count = before[1], 0
    for row in range(y - _AROUND, y + _SIDE + _AROUND):
        for column in range(x - _AROUND, x + _SIDE + _AROUND):
            index = (row + MARGIN) * stride + column + MARGIN
            if _change(before, after, index) <= _STILL:
                for step in (1, -1, stride, -stride):
                    if _is_overlays_edge(before, after, index, step):
                        count += 1
    return count >= _FEWEST_EDGES


@kernel
def _restore(
    first: tuple[Surface, Surface, Surface],
    second: tuple[Surface, Surface, Surface],
    halvings: tuple[int, int],
    canvas: Plane,
) -> None:
    before, after, made = view(first[0]), view(second[0]), canvas[0]
    height, width = before[2] - 2 * MARGIN, before[1] - 2 * MARGIN
    for y in range(0, height, _SIDE):
        for x in range(0, width, _SIDE):
            read_ahead(before, x, y, _SIDE, _SIDE, 1)
            read_ahead(after, x, y, _SIDE, _SIDE, 1)
            prefetch(address(made), (y + _SIDE) * made.shape[1] + x * _SIDE)
            if _painted_over(before, after, x, y, made) < _FEWEST_PAINTED:
                continue
            if not _has_overlay(before, after, x, y):
                continue
            for row in range(y, min(y + _SIDE, height)):
                for column in range(x, min(x + _SIDE, width)):
                    if (
                        _change(before, after, (row + MARGIN) * before[1] + column + MARGIN)
                        <= _STILL
                    ):
                        for plane in range(len(canvas)):
                            down = row >> halvings[1] * (plane > 0)
                            across = column >> halvings[0] * (plane > 0)
                            canvas[plane, down, across] = first[plane][
                                0, down + MARGIN, across + MARGIN
                            ]


def restore_overlays(first: PreparedFrame, second: PreparedFrame, canvas: Plane) -> None:
    """`canvas` is [plane, row, column], with sides that are multiples of 8."""
    _restore(first.surfaces, second.surfaces, first.subsampling, canvas)
