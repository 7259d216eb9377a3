"""The autocorrelation of a residual, over pairs of pixels that both count."""

import numpy as np
from numpy.typing import NDArray

from mcfruc.arrays import Integers, Plane
from mcfruc.jit import kernel

LAG = 5
_CHUNK = 8192  # Fits the first-level cache, and its sum of products fits 32 bits.


def lagged_sums(source: Plane, prediction: Plane, counted: Plane) -> tuple[Integers, Integers]:
    """Sums of e(x, y)·e(x + k, y + l) for e = source − prediction, and how many pairs each has.

    Both are indexed [l, k + LAG], for l from 0 to LAG. `counted` is 1 on the pixels that count.
    """
    height, width = source.shape
    # Zeros round the rows let every lag be one long dot product.
    residual, mask = np.zeros((2, height + LAG + 1, width + LAG), np.int16)
    mask[:height, :width] = counted
    np.subtract(source, prediction, out=residual[:height, :width], dtype=np.int16)
    if counted.all():
        rows, columns = np.arange(LAG + 1)[:, None], np.abs(np.arange(-LAG, LAG + 1))
        pairs = np.maximum(height - rows, 0) * np.maximum(width - columns, 0)
    else:
        residual *= mask
        pairs = _products(mask, height)
    return _products(residual, height), pairs


@kernel
def _products(padded: NDArray[np.int16], height: int) -> Integers:
    stride, flat = padded.shape[1], padded.ravel()
    sums = np.zeros((LAG + 1, 2 * LAG + 1), np.int64)
    for start in range(0, height * stride, _CHUNK):
        chunk = flat[start : min(start + _CHUNK, height * stride)]
        for down in range(LAG + 1):
            for across in range(-LAG if down else 0, LAG + 1):
                shifted = flat[start + down * stride + across :]
                total = np.int32(0)
                for index in range(chunk.size):
                    total = np.int32(total + np.int32(chunk[index]) * np.int32(shifted[index]))
                sums[down, across + LAG] += total
    for across in range(1, LAG + 1):
        sums[0, LAG - across] = sums[0, LAG + across]
    return sums
