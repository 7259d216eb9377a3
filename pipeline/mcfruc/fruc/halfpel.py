"""The paper's interpolator: bidirectional half-pel block search, and a weighted mean."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.arrays import Picture, Plane
from mcfruc.common.jit import kernel
from mcfruc.fruc.key_frame import PreparedFrame, check_pair, prepare_key_frame
from mcfruc.motion import MOTION_VERSION
from mcfruc.motion.block_search import Search, as_blocks, search
from mcfruc.motion.matching import Field, half_pel_offsets
from mcfruc.motion.sampling import Surface, SurfaceView, locate, locate_half, moment, view
from mcfruc.motion.simd import Lanes, address, convert, inline, load, store, widen

BLOCK = 8
"""The side of a block, in pixels."""
SEARCH = Search(
    block=BLOCK, smoothness=192, coarse_smoothness=128, sweeps=1, sparse=True, length_cost=8
)


@inline
def _mix(before: Lanes, after: Lanes, position: int, factor: int, scale: int) -> Lanes:
    """Return the mean of two predictions, weighted by their nearness in time, over `scale`."""
    mixed = convert(before, np.float32) * (factor - position)
    mixed += convert(after, np.float32) * position
    return mixed / (factor * scale)


@kernel
def _render_luma(
    first: Surface, second: Surface, field: Field, time: int, position: int, factor: int, out: Plane
) -> None:
    before = view(first)
    after = view(second)
    target = address(out)
    stride = out.shape[1]
    for row in range(field.shape[0]):
        for column in range(field.shape[1]):
            x, y = column * BLOCK, row * BLOCK
            first_x, first_y, second_x, second_y = half_pel_offsets(field[row, column], time)
            earlier = locate_half(before, 2 * x + first_x, 2 * y + first_y, BLOCK)
            later = locate_half(after, 2 * x + second_x, 2 * y + second_y, BLOCK)
            for line in range(BLOCK):
                mixed = _mix(
                    load(before[0], earlier + line * before[1], 0, BLOCK, 1),
                    load(after[0], later + line * after[1], 0, BLOCK, 1),
                    position,
                    factor,
                    1,
                )
                store(target, (y + line) * stride + x, 0, BLOCK, convert(mixed, target))


@inline
def _bilinear(surface: SurfaceView, x: int, y: int) -> Lanes:
    """Return 64 times the two rows of eight samples at (x, y), which is in eighths of a pel."""
    pixels, stride, _ = surface
    index = locate(surface, x >> 3, y >> 3, BLOCK + 1)
    across, down = x & 7, y & 7
    left = widen(load(pixels, index, stride, BLOCK, 2)) * (8 - down)
    left += widen(load(pixels, index + stride, stride, BLOCK, 2)) * down
    right = widen(load(pixels, index + 1, stride, BLOCK, 2)) * (8 - down)
    right += widen(load(pixels, index + 1 + stride, stride, BLOCK, 2)) * down
    return left * (8 - across) + right * across


@kernel
def _render_chroma(
    first: Surface,
    second: Surface,
    field: Field,
    time: int,
    position: int,
    factor: int,
    subsampling: tuple[int, int],
    out: Plane,
) -> None:
    """Render a chroma plane, eight samples wide per block. The next overwrites any excess."""
    before = view(first)
    after = view(second)
    target = address(out)
    stride = out.shape[1]
    width, height = BLOCK >> subsampling[0], BLOCK >> subsampling[1]
    scale_x, scale_y = width // 2, height // 2
    for row in range(field.shape[0]):
        for column in range(field.shape[1]):
            x = column * width
            first_x, first_y, second_x, second_y = half_pel_offsets(field[row, column], time)
            for y in range(row * height, (row + 1) * height, 2):
                earlier = _bilinear(before, 8 * x + first_x * scale_x, 8 * y + first_y * scale_y)
                later = _bilinear(after, 8 * x + second_x * scale_x, 8 * y + second_y * scale_y)
                mixed = _mix(earlier, later, position, factor, 64)
                store(target, y * stride + x, stride, BLOCK, convert(mixed, target))


def compensate(
    first: PreparedFrame, second: PreparedFrame, field: Field, position: int, factor: int
) -> Picture:
    """Return the weighted mean of the two predictions that a field gives."""
    timing = (moment(position, factor), position, factor)
    canvas = np.empty((field.shape[0] * BLOCK, field.shape[1] * BLOCK), first.full_luma.dtype)
    _render_luma(first.full_luma, second.full_luma, field, *timing, canvas)
    planes = [canvas[: first.shapes[0][0], : first.shapes[0][1]].copy()]
    for before, after, shape in zip(first.chroma, second.chroma, first.shapes[1:], strict=True):
        _render_chroma(before, after, field, *timing, first.subsampling, canvas)
        planes.append(canvas[: shape[0], : shape[1]].copy())
    return tuple(planes)


class HalfPel:
    """The paper's interpolator. Blocks tile the missing frame, so each position is searched."""

    version = 1, MOTION_VERSION
    search_step = 0.5

    def prepare(self, picture: Picture) -> PreparedFrame:
        return prepare_key_frame(picture, half_pel_chroma=False)

    def between(
        self, first: PreparedFrame, second: PreparedFrame, factor: int, positions: Sequence[int]
    ) -> Iterator[Picture]:
        check_pair(first, second)
        for position in positions:
            field = search(first.luma, second.luma, moment(position, factor), SEARCH)
            yield compensate(first, second, field, position, factor)

    def blocks(
        self, first: PreparedFrame, second: PreparedFrame, factor: int, position: int
    ) -> NDArray[np.int32]:
        """Return where in `first` each block of the missing frame comes from, for the figures."""
        field = search(first.luma, second.luma, moment(position, factor), SEARCH)
        return as_blocks(field, BLOCK, -position / factor)
