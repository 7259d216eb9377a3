"""H.264's luma inter prediction, bit for bit."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from mcfruc.codec.encoding import Blocks
from mcfruc.common.arrays import Plane, peak_of
from mcfruc.common.jit import kernel
from mcfruc.motion.vector_type import inline

_MARGIN = 32


def predict(reference: Plane, blocks: Blocks) -> tuple[Plane, Plane]:
    """The prediction from a coded picture, and a mask that is 1 on inter pixels."""
    height, width = reference.shape
    planes = np.empty((4, height + 2 * _MARGIN, width + 2 * _MARGIN), reference.dtype)
    cv2.copyMakeBorder(
        reference, _MARGIN, _MARGIN, _MARGIN, _MARGIN, cv2.BORDER_REPLICATE, planes[0]
    )
    # At 8 bits one pass of the filter fits 16, which doubles the lanes.
    sums = np.empty((2, planes.shape[2]), np.int16 if reference.itemsize == 1 else np.int32)
    _fill_half_pel_planes(planes, sums, np.empty(planes.shape[2] - 5, np.int32), peak_of(reference))
    prediction, inter = np.zeros_like(reference), np.zeros((height, width), np.uint8)
    _compensate(planes, blocks, prediction, inter)
    return prediction, inter


@inline
def _six_taps(source: NDArray[Any], start: int, stride: int, sums: NDArray[Any]) -> None:
    # Slices give indices that are plainly not negative, without which nothing vectorises.
    a, b, c = source[start - 2 * stride :], source[start - stride :], source[start:]
    d, e, f = source[start + stride :], source[start + 2 * stride :], source[start + 3 * stride :]
    for x in range(sums.size):
        outer = np.int32(a[x]) + np.int32(f[x])
        middle = np.int32(b[x]) + np.int32(e[x])
        inner = np.int32(c[x]) + np.int32(d[x])
        sums[x] = outer - 5 * middle + 20 * inner


@inline
def _round(sums: NDArray[Any], shift: int, peak: int, row: Plane) -> None:
    kind = sums.dtype.type
    half, zero, top = kind(1 << shift - 1), kind(0), kind(peak)
    for x in range(sums.size):
        row[x] = min(max(kind(kind(sums[x] + half) >> shift), zero), top)


@kernel
def _fill_half_pel_planes(planes: Plane, sums: NDArray[Any], both: NDArray[Any], peak: int) -> None:
    """From whole pels in plane 0: half a pel right in 1, down in 2, and both in 3."""
    _, height, width = planes.shape
    whole = planes[0].reshape(-1)
    down, across = sums[0], sums[1, : width - 5]
    for y in range(2, height - 3):
        _six_taps(whole, y * width + 2, 1, across)
        _round(across, 5, peak, planes[1, y, 2:])
        _six_taps(whole, y * width, width, down)
        _round(down, 5, peak, planes[2, y])
        # The centre sample is filtered from unrounded sums.
        _six_taps(down, 2, 1, both)
        _round(both, 10, peak, planes[3, y, 2:])


@kernel
def _compensate(planes: Plane, blocks: Blocks, prediction: Plane, inter: Plane) -> None:
    height, width = prediction.shape
    _, rows, stride = planes.shape
    samples, flat_prediction, flat_inter = planes.ravel(), prediction.ravel(), inter.ravel()
    for index in range(len(blocks)):
        left, top, across, down, vector_x, vector_y = blocks[index]
        if left < 0 or top < 0 or left + across > width or top + down > height or across > 16:
            raise ValueError("a block lies outside the coded picture")
        # Beyond the filter's reach the clamped picture is constant, so clamping the block is exact.
        x = 4 * (min(max(left + (vector_x >> 2), -24), width + 4) + _MARGIN) + (vector_x & 3)
        y = 4 * (min(max(top + (vector_y >> 2), -24), height + 4) + _MARGIN) + (vector_y & 3)
        # A quarter-pel sample is the mean of its two neighbours on the half-pel grid. On a
        # diagonal, those are the two that are half-pel in just one direction.
        x1, x2, y1, y2 = x >> 1, (x + 1) >> 1, y >> 1, (y + 1) >> 1
        if x & y & 1 and (x1 + y1) & 1 == 0:
            y1, y2 = y2, y1
        first = (((x1 & 1) + 2 * (y1 & 1)) * rows + (y1 >> 1)) * stride + (x1 >> 1)
        second = (((x2 & 1) + 2 * (y2 & 1)) * rows + (y2 >> 1)) * stride + (x2 >> 1)
        for row in range(down):
            one, other = np.uint64(first + row * stride), np.uint64(second + row * stride)
            target = np.uint64((top + row) * width + left)
            for column in range(np.uint64(across)):
                total = np.int32(samples[one + column]) + np.int32(samples[other + column])
                flat_prediction[target + column] = (total + 1) >> 1
                flat_inter[target + column] = 1
