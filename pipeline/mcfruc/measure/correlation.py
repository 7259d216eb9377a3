"""The autocorrelation of a residual, over pairs of pixels that both count."""

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.arrays import Integers, Plane
from mcfruc.common.jit import kernel
from mcfruc.motion.simd import (
    Lanes,
    Pointer,
    address,
    convert,
    every,
    fill,
    inline,
    load,
    store,
    total,
)

LAG = 5
"""The autocorrelation is measured up to this many pixels away, across and down."""
_MARGIN = 32
"""The pixels on each side that `inner_sums` leaves out; at most a quarter of a side."""
_WORD = 64
"""The pixels of the mask that are packed into one integer."""
_RUN = 32
"""The pixels that are multiplied at a time."""
_BAND = 8192
"""This many pixels fit the first-level cache."""
_CHUNK = 16384
"""Each lane's sum of this many pixels' products fits 32 bits."""


def lagged_sums(source: Plane, prediction: Plane, counted: Plane) -> tuple[Integers, Integers]:
    """Sum e(x, y)·e(x + k, y + l) for e = source − prediction, and count the pairs of each sum.

    Both are indexed [l, k + LAG], for l from 0 to LAG. `counted` is 1 on the pixels that count.
    """
    height, width = source.shape
    sums, pairs = np.zeros((2, LAG + 1, 2 * LAG + 1), np.int64)
    # Zeros round the rows let every lag be one long dot product.
    band = _aligned_zeros(LAG + max(_BAND // width, 1), width + LAG)
    _sum_products(source, prediction, counted, band, sums)
    bits = np.zeros((height + LAG + 2, 8 * ((width + LAG) // _WORD + 1)), np.uint8)
    bits[:height, : -(-width // 8)] = np.packbits(counted, axis=1, bitorder="little")
    _count_pairs(bits.view("<u8"), height, pairs)
    for table in (sums, pairs):
        table[0, :LAG] = table[0, :LAG:-1]
    return sums, pairs


def inner_sums(source: Plane, prediction: Plane, counted: Plane) -> tuple[int, int]:
    """Sum the residual's squares, and its products with the mean of its two next neighbours.

    A margin is left out, since the content that enters there is correlated in any video.
    """
    down, across = (min(_MARGIN, side // 4) for side in source.shape)
    sums = np.zeros(2, np.int64)
    _sum_inner_products(source, prediction, counted, down, across, sums)
    return int(sums[0]), int(sums[1]) // 2


@kernel
def _sum_inner_products(
    source: Plane, prediction: Plane, counted: Plane, down: int, across: int, sums: Integers
) -> None:
    width = source.shape[1] - 2 * across
    errors = np.zeros((2, width), np.int32)
    for y in range(down, len(source) - down):
        row = errors[y % 2]
        above = errors[1 - y % 2]
        original = source[y, across:]
        predicted = prediction[y, across:]
        weight = counted[y, across:]
        for x in range(width):
            row[x] = (np.int32(original[x]) - np.int32(predicted[x])) * np.int32(weight[x])
        if y == down:
            continue
        squares = products = 0
        for x in range(width - 1):
            squares += row[x] * row[x]
            products += row[x] * (row[x + 1] + above[x])
        sums[0] += squares
        sums[1] += products


def _aligned_zeros(rows: int, columns: int) -> NDArray[np.int16]:
    """Return zeros whose rows start cache lines, and so may be longer. Spare zeros follow."""
    columns += -columns % _RUN
    buffer = np.zeros(rows * columns + 2 * _RUN, np.int16)
    return buffer[-buffer.ctypes.data // 2 % _RUN :][: rows * columns].reshape(rows, columns)


@kernel
def _sum_products(
    source: Plane, prediction: Plane, counted: Plane, band: NDArray[np.int16], sums: Integers
) -> None:
    """Add the lagged products to `sums`, a band of rows at a time, below the last band's end."""
    stride = band.shape[1]
    pixels = address(band)
    for top in range(0, len(source), len(band) - LAG):
        rows = min(len(band) - LAG, len(source) - top)
        for y in range(rows):
            original = source[top + y]
            predicted = prediction[top + y]
            weight = counted[top + y]
            row = band[LAG + y]
            for x in range(original.size):
                row[x] = (np.int16(original[x]) - np.int16(predicted[x])) * np.int16(weight[x])
        last = (LAG + rows) * stride
        for start in range(LAG * stride, last, _CHUNK):
            _add_products(pixels, stride, start, min(start + _CHUNK, last), sums)
        for index in range(0, LAG * stride, _RUN):
            store(pixels, index, 0, _RUN, load(pixels, index + rows * stride, 0, _RUN, 1))


@inline
def _dot(shifted: Lanes, pixels: Pointer, index: int) -> Lanes:
    """Sum products in pairs, in the form that LLVM turns into one instruction."""
    products = shifted * convert(load(pixels, index, 0, _RUN, 1), np.int32)
    return every(products, 2, 0) + every(products, 2, 1)


@inline
def _add_products(pixels: Pointer, stride: int, start: int, end: int, sums: Integers) -> None:
    """Add all six vertical lags in one loop, which then reads each shifted pixel once."""
    for across in range(-LAG, LAG + 1):
        a = b = c = d = e = f = fill(0, np.int32, 16)
        for index in range(start, end, _RUN):
            shifted = convert(load(pixels, index + across, 0, _RUN, 1), np.int32)
            a += _dot(shifted, pixels, index)
            b += _dot(shifted, pixels, index - stride)
            c += _dot(shifted, pixels, index - 2 * stride)
            d += _dot(shifted, pixels, index - 3 * stride)
            e += _dot(shifted, pixels, index - 4 * stride)
            f += _dot(shifted, pixels, index - 5 * stride)
        lags = (a, b, c, d, e, f)
        for down in range(LAG + 1):
            sums[down, across + LAG] += total(convert(lags[down], np.int64))


@kernel
def _count_pairs(bits: NDArray[np.uint64], height: int, pairs: Integers) -> None:
    """Count the pairs in a mask that has 64 pixels in a word. Equal rows are counted at once."""
    stride = bits.shape[1]
    flat = address(bits)
    is_last_alike = np.zeros(len(bits), np.bool_)
    for y in range(height):
        for word in range(y * stride, (y + 1) * stride):
            is_last_alike[y] |= flat[word] != flat[word + stride]
    for down in range(LAG + 1):
        first = 0
        for y in range(height):
            if is_last_alike[y] or is_last_alike[y + down]:
                for across in range(-LAG if down else 0, LAG + 1):
                    shared = _count_shared_bits(
                        flat, y * stride, stride, down * stride * _WORD + across
                    )
                    pairs[down, across + LAG] += (y + 1 - first) * shared
                first = y + 1


@inline
def _count_shared_bits(bits: Pointer, start: int, words: int, distance: int) -> int:
    """Count the bits of these words that are set together with the one `distance` further on."""
    ahead, shift = divmod(distance, _WORD)
    right = np.uint64(shift)
    left = np.uint64(_WORD - 1 - shift)
    count = np.uint64(0)
    for index in range(start, start + words):
        shifted = (bits[index + ahead] >> right) | (bits[index + ahead + 1] << np.uint64(1) << left)
        count += _count_ones(bits[index] & shifted)
    return int(count)


@inline
def _count_ones(word: np.uint64) -> np.uint64:
    """Count the set bits, in the form that LLVM turns into one instruction."""
    count = np.uint64(0)
    while word:
        word &= word - np.uint64(1)
        count += np.uint64(1)
    return count
