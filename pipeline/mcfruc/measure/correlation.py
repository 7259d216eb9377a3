"""The autocorrelation of a residual, over pairs of pixels that both count."""

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.arrays import Integers, Plane
from mcfruc.common.jit import kernel
from mcfruc.motion.simd import address, convert, every, fill, load, total
from mcfruc.motion.vector_type import Lanes, Pointer, inline

LAG = 5
_WORD, _RUN = 64, 32
_CHUNK = 8192
"""Pixels that fit the first-level cache. Each lane's sum of their products fits 32 bits."""


def lagged_sums(source: Plane, prediction: Plane, counted: Plane) -> tuple[Integers, Integers]:
    """Sums of e(x, y)·e(x + k, y + l) for e = source − prediction, and how many pairs each has.

    Both are indexed [l, k + LAG], for l from 0 to LAG. `counted` is 1 on the pixels that count.
    """
    height, width = source.shape
    # Zeros round the rows let every lag be one long dot product.
    residual = _aligned_zeros(height + LAG + 1, width + LAG)
    _subtract(source, prediction, counted, residual[LAG:])
    bits = np.zeros((height + LAG + 2, 8 * ((width + LAG) // _WORD + 1)), np.uint8)
    bits[:height, : -(-width // 8)] = np.packbits(counted, axis=1, bitorder="little")
    sums, pairs = np.zeros((2, LAG + 1, 2 * LAG + 1), np.int64)
    _products(residual, height, sums)
    _pairs(bits.view("<u8"), height, pairs)
    for table in (sums, pairs):
        table[0, :LAG] = table[0, :LAG:-1]
    return sums, pairs


def _aligned_zeros(rows: int, columns: int) -> NDArray[np.int16]:
    """Each row starts a cache line, and may be longer than asked."""
    columns += -columns % _RUN
    room = np.zeros(rows * columns + _RUN, np.int16)
    return room[-room.ctypes.data // 2 % _RUN :][: rows * columns].reshape(rows, columns)


@kernel
def _subtract(source: Plane, prediction: Plane, counted: Plane, out: NDArray[np.int16]) -> None:
    for y in range(source.shape[0]):
        own, predicted, weight, row = source[y], prediction[y], counted[y], out[y]
        for x in range(own.size):
            row[x] = (np.int16(own[x]) - np.int16(predicted[x])) * np.int16(weight[x])


@inline
def _dot(own: Lanes, pixels: Pointer, index: int) -> Lanes:
    """Products summed in pairs, in the form that LLVM turns into one instruction."""
    products = own * convert(load(pixels, index, 0, _RUN, 1), np.int32)
    return every(products, 2, 0) + every(products, 2, 1)


@kernel
def _products(padded: NDArray[np.int16], height: int, sums: Integers) -> None:
    """All six vertical lags in one loop, which then reads each shifted pixel once."""
    stride, pixels = padded.shape[1], address(padded)
    last, zeros = (LAG + height) * stride, fill(0, np.int32, 16)
    for start in range(LAG * stride, last, _CHUNK):
        for across in range(-LAG, LAG + 1):
            a = b = c = d = e = f = zeros
            for index in range(start, min(start + _CHUNK, last), _RUN):
                own = convert(load(pixels, index + across, 0, _RUN, 1), np.int32)
                a += _dot(own, pixels, index)
                b += _dot(own, pixels, index - stride)
                c += _dot(own, pixels, index - 2 * stride)
                d += _dot(own, pixels, index - 3 * stride)
                e += _dot(own, pixels, index - 4 * stride)
                f += _dot(own, pixels, index - 5 * stride)
            lags = (a, b, c, d, e, f)
            for down in range(LAG + 1):
                sums[down, across + LAG] += total(convert(lags[down], np.int64))


@kernel
def _pairs(bits: NDArray[np.uint64], height: int, pairs: Integers) -> None:
    """`_products` of a mask that has 64 pixels in a word."""
    stride, flat = bits.shape[1], bits.ravel()
    for down in range(LAG + 1):
        for across in range(-LAG if down else 0, LAG + 1):
            words, shift = divmod(down * stride * _WORD + across, _WORD)
            low, high, count = flat[words:], flat[words + 1 :], np.uint64(0)
            right, left = np.uint64(shift), np.uint64(_WORD - 1 - shift)
            for index in range(height * stride):
                shifted = (low[index] >> right) | (high[index] << np.uint64(1) << left)
                count += _ones(flat[index] & shifted)
            pairs[down, across + LAG] = count


@inline
def _ones(word: np.uint64) -> np.uint64:
    """In the form that LLVM turns into the CPU's bit count."""
    count = np.uint64(0)
    while word:
        word &= word - np.uint64(1)
        count += np.uint64(1)
    return count
