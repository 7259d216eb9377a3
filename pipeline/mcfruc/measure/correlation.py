"""The autocorrelation of a residual, over pairs of pixels that both count."""

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.arrays import Integers, Plane, depth_of
from mcfruc.common.jit import kernel

LAG = 5
_WORD = 64
_CHUNKS = {8: 8192, 10: 2048}
"""By depth. A chunk fits the first-level cache, and its sum of products fits 32 bits."""


def lagged_sums(source: Plane, prediction: Plane, counted: Plane) -> tuple[Integers, Integers]:
    """Sums of e(x, y)·e(x + k, y + l) for e = source − prediction, and how many pairs each has.

    Both are indexed [l, k + LAG], for l from 0 to LAG. `counted` is 1 on the pixels that count.
    """
    height, width = source.shape
    # Zeros round the rows let every lag be one long dot product.
    residual = np.zeros((height + LAG + 1, width + LAG), np.int16)
    _subtract(source, prediction, counted, residual)
    bits = np.zeros((height + LAG + 2, 8 * ((width + LAG) // _WORD + 1)), np.uint8)
    bits[:height, : -(-width // 8)] = np.packbits(counted, axis=1, bitorder="little")
    sums = _products(residual, height, _CHUNKS[depth_of(source)])
    pairs = _pairs(bits.view("<u8"), height)
    for table in (sums, pairs):
        table[0, :LAG] = table[0, :LAG:-1]
    return sums, pairs


@kernel
def _subtract(source: Plane, prediction: Plane, counted: Plane, out: NDArray[np.int16]) -> None:
    for y in range(source.shape[0]):
        own, predicted, weight, row = source[y], prediction[y], counted[y], out[y]
        for x in range(own.size):
            row[x] = (np.int16(own[x]) - np.int16(predicted[x])) * np.int16(weight[x])


@kernel
def _products(padded: NDArray[np.int16], height: int, length: int) -> Integers:
    stride, flat = padded.shape[1], padded.ravel()
    sums = np.zeros((LAG + 1, 2 * LAG + 1), np.int64)
    for start in range(0, height * stride, length):
        chunk = flat[start : min(start + length, height * stride)]
        for down in range(LAG + 1):
            for across in range(-LAG if down else 0, LAG + 1):
                shifted = flat[start + down * stride + across :]
                total = np.int32(0)
                for index in range(chunk.size):
                    total = np.int32(total + np.int32(chunk[index]) * np.int32(shifted[index]))
                sums[down, across + LAG] += total
    return sums


@kernel
def _pairs(bits: NDArray[np.uint64], height: int) -> Integers:
    """`_products` of a mask that has 64 pixels in a word."""
    stride, flat = bits.shape[1], bits.ravel()
    pairs = np.zeros((LAG + 1, 2 * LAG + 1), np.int64)
    for down in range(LAG + 1):
        for across in range(-LAG if down else 0, LAG + 1):
            words, shift = divmod(down * stride * _WORD + across, _WORD)
            low, high, total = flat[words:], flat[words + 1 :], np.uint64(0)
            right, left = np.uint64(shift), np.uint64(_WORD - 1 - shift)
            for index in range(height * stride):
                shifted = (low[index] >> right) | (high[index] << np.uint64(1) << left)
                total += _ones(flat[index] & shifted)
            pairs[down, across + LAG] = total
    return pairs


@kernel
def _ones(word: np.uint64) -> np.uint64:
    """In the form that LLVM turns into the CPU's bit count."""
    count = np.uint64(0)
    while word:
        word &= word - np.uint64(1)
        count += np.uint64(1)
    return count
