"""H.264's luma inter prediction, bit for bit."""

import cv2
import numpy as np

from mcfruc.codec.protocol import Blocks
from mcfruc.common.arrays import Plane
from mcfruc.common.jit import kernel
from mcfruc.motion.sampling import as_int64, clamp
from mcfruc.motion.simd import (
    Lanes,
    Pointer,
    address,
    average,
    convert,
    extra_bits,
    fill,
    inline,
    load,
    maximum,
    minimum,
    stack,
    store,
    widen,
)

_MARGIN = 32
"""The padding of the reference. It holds a block that lies wholly outside, with its filter taps."""
_WIDEST = 16
"""The side of a macroblock, in pixels."""
_NARROWEST = 8
"""The side of the smallest block that has an exported vector."""


def predict_luma(reference: Plane, blocks: Blocks) -> tuple[Plane, Plane]:
    """Return the prediction from a coded picture, and a mask that is 1 on inter pixels."""
    padded = cv2.copyMakeBorder(reference, _MARGIN, _MARGIN, _MARGIN, _MARGIN, cv2.BORDER_REPLICATE)
    prediction, inter = (np.zeros(reference.shape, kind) for kind in (reference.dtype, np.uint8))
    _compensate(padded, blocks, prediction, inter)
    return prediction, inter


@inline
def _six_taps(values: Pointer, index: int, step: int, sums: Lanes) -> Lanes:
    """Add H.264's six-tap filter at `index` to `sums`, in lanes of that type."""
    for distance, weight in enumerate((20, -5, 1)):
        before = convert(load(values, index - distance * step, 0, _WIDEST, 1), sums)
        after = convert(load(values, index + (distance + 1) * step, 0, _WIDEST, 1), sums)
        sums += (before + after) * weight
    return sums


@inline
def _half_pel_block(pixels: Pointer, stride: int, x: int, y: int, rows: int, out: Pointer) -> None:
    """Write to `out` the rows of the widest block at (x, y), which is in half pels."""
    start = (y >> 1) * stride + (x >> 1)
    peak = (256 << extra_bits(pixels)) - 1
    # At 8 bits one pass of the filter fits 16, which halves the work.
    zeros = widen(fill(0, pixels, _WIDEST))
    if x & y & 1:  # The centre sample is filtered from unrounded sums.
        sums = stack(zeros, 336)
        for row in range(rows + 5):
            across = _six_taps(pixels, start + (row - 2) * stride, 1, zeros)
            store(sums, row * _WIDEST, 0, _WIDEST, across)
        for row in range(rows):
            both = _six_taps(sums, (row + 2) * _WIDEST, _WIDEST, fill(512, np.int32, _WIDEST)) >> 10
            store(out, row * _WIDEST, 0, _WIDEST, convert(minimum(maximum(both, 0), peak), out))
    elif (x | y) & 1:
        for row in range(rows):
            filtered = (
                _six_taps(pixels, start + row * stride, 1 if x & 1 else stride, zeros + 16) >> 5
            )
            store(out, row * _WIDEST, 0, _WIDEST, convert(minimum(maximum(filtered, 0), peak), out))
    else:
        for row in range(rows):
            store(out, row * _WIDEST, 0, _WIDEST, load(pixels, start + row * stride, 0, _WIDEST, 1))


@kernel
def _compensate(padded: Plane, blocks: Blocks, prediction: Plane, inter: Plane) -> None:
    height, width = prediction.shape
    pixels = address(padded)
    stride = padded.shape[1]
    ones = fill(1, np.uint8, _NARROWEST)
    first = stack(pixels, 256)
    second = stack(pixels, 256)
    for index in range(len(blocks)):
        left, top = as_int64(blocks[index, 0]), as_int64(blocks[index, 1])
        across, down = as_int64(blocks[index, 2]), as_int64(blocks[index, 3])
        vector_x, vector_y = blocks[index, 4], blocks[index, 5]
        if left < 0 or top < 0 or left + across > width or top + down > height:
            raise ValueError("a block lies outside the coded picture")
        if across % _NARROWEST or max(across, down) > _WIDEST:
            raise ValueError("a block has a size that H.264's vectors never have")
        # Beyond the filter's reach the clamped picture is constant, so clamping the block is exact.
        x = 4 * (clamp(left + (vector_x >> 2), -24, width + 4) + _MARGIN) + (vector_x & 3)
        y = 4 * (clamp(top + (vector_y >> 2), -24, height + 4) + _MARGIN) + (vector_y & 3)
        # A quarter-pel sample is the mean of its two neighbours on the half-pel grid. On a
        # diagonal, those are the two that are half-pel in just one direction.
        x1, y1 = x >> 1, y >> 1
        x2, y2 = (x + 1) >> 1, (y + 1) >> 1
        if x & y & 1 and (x1 + y1) & 1 == 0:
            y1, y2 = y2, y1
        _half_pel_block(pixels, stride, x1, y1, down, first)
        other = first
        if (x | y) & 1:
            other = second
            _half_pel_block(pixels, stride, x2, y2, down, second)
        for column in range(0, across, _NARROWEST):
            for row in range(down):
                place = row * _WIDEST + column
                target = (top + row) * width + left + column
                mean = average(
                    load(first, place, 0, _NARROWEST, 1), load(other, place, 0, _NARROWEST, 1)
                )
                store(address(prediction), target, 0, _NARROWEST, mean)
                store(address(inter), target, 0, _NARROWEST, ones)
