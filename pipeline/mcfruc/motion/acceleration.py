"""How each block's motion changes, from its vectors to the key frames before and after."""

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.jit import kernel
from mcfruc.motion.sampling import clamp, pack, unpack
from mcfruc.motion.two_way import Fields, landing
from mcfruc.motion.vector_type import inline

Accelerations = NDArray[np.float32]
"""[direction, block row, block column]: x and y in quarter pels per key-frame step squared, and
how sure that is, from 0 to 1."""

NONE: Accelerations = np.zeros((0, 0, 0, 3), np.float32)

_MISS, _MISS_SHARE = 12.0, 0.06
_GAP, _GAP_SHARE = 8.0, 1.0
"""Quarter pels, and shares of the acceleration. So much doubt of either kind halves the trust."""
STRAIGHT_SHARE = 0.15
"""Every vote also counts this much for a straight path, which wins where none is sure."""
_BOOST, _UNEVEN_SHARE = 0.35, 0.15
"""An acceleration that changes does so faster than a cubic through four frames can follow. Half
of the boost applies where its two ends differ by that share. A uniform one gets none."""
_END_BOOST = 1.4
"""Where one end counts as straight, the other's acceleration would else be halved."""
_ROUNDING = 1.5
"""Quarter pels. Rounded vectors feign an acceleration of this size, so it counts half."""


@inline
def _miss(fields: Fields, direction: int, row: int, column: int) -> tuple[int, int, int]:
    """How far from its start a block comes back, and the row and column where it lands."""
    _, rows, columns = fields.shape
    vector = fields[direction, row, column]
    row, column = landing(row, column, vector)
    row, column = clamp(row, 0, rows - 1), clamp(column, 0, columns - 1)
    (x, y), (back_x, back_y) = unpack(vector), unpack(fields[1 - direction, row, column])
    return abs(x + back_x) + abs(y + back_y), row, column


@inline
def _at_key_frames(
    before: Fields, own: Fields, after: Fields, found: Accelerations, lands: Fields
) -> None:
    """Each block's own acceleration, how far its round trips miss, and the block it lands in."""
    _, rows, columns = own.shape
    for direction in range(2):
        outer = after if direction else before
        for row in range(rows):
            for column in range(columns):
                x, y = unpack(own[direction, row, column])
                miss, to_row, to_column = _miss(own, direction, row, column)
                outer_x, outer_y = -x, -y
                if outer.size:
                    outer_x, outer_y = unpack(outer[1 - direction, row, column])
                    miss += _miss(outer, 1 - direction, row, column)[0]
                lands[direction, row, column] = pack(to_column, to_row)
                found[direction, row, column, 0] = x + outer_x
                found[direction, row, column, 1] = y + outer_y
                found[direction, row, column, 2] = miss


@kernel
def _estimate(before: Fields, own: Fields, after: Fields, out: Accelerations) -> None:
    """The mean of the accelerations at a trajectory's two ends, trusted as far as they agree."""
    found, lands = np.empty_like(out), np.empty_like(own)
    _at_key_frames(before, own, after, found, lands)
    scale = (1 + STRAIGHT_SHARE) * (1 if before.size and after.size else _END_BOOST)
    for direction in range(2):
        for row in range(own.shape[1]):
            for column in range(own.shape[2]):
                to_column, to_row = unpack(lands[direction, row, column])
                x, y, miss = _three(found, direction, row, column)
                far_x, far_y, far_miss = _three(found, 1 - direction, to_row, to_column)
                size, gap = abs(x + far_x) + abs(y + far_y), abs(x - far_x) + abs(y - far_y)
                lost = (miss + far_miss) / (_MISS + _MISS_SHARE * size)
                torn = gap / (_GAP + _GAP_SHARE * size)
                boost = scale * (1 + _BOOST * gap / (gap + _UNEVEN_SHARE * size + 1))
                out[direction, row, column, 0] = boost * (x + far_x) / 2
                out[direction, row, column, 1] = boost * (y + far_y) / 2
                out[direction, row, column, 2] = 1 / (1 + lost * lost + torn * torn)


@inline
def _three(found: Accelerations, way: int, row: int, column: int) -> tuple[float, float, float]:
    return found[way, row, column, 0], found[way, row, column, 1], found[way, row, column, 2]


@kernel
def _pool(single: Accelerations, out: Accelerations) -> None:
    """Mix each block with its eight neighbours, the surest foremost. It counts four times."""
    _, rows, columns, _ = single.shape
    for direction in range(2):
        for row in range(rows):
            for column in range(columns):
                sum_x, sum_y, whole = 0.0, 0.0, 1e-9
                for down in range(-1, 2):
                    at_row = clamp(row + down, 0, rows - 1)
                    for across in range(-1, 2):
                        at_column = clamp(column + across, 0, columns - 1)
                        x, y, sure = _three(single, direction, at_row, at_column)
                        weight = sure * sure * (1 if down or across else 4) / 3
                        sum_x, sum_y, whole = sum_x + weight * x, sum_y + weight * y, whole + weight
                square = sum_x * sum_x + sum_y * sum_y
                scale = square / (square + (_ROUNDING * whole) ** 2) / whole
                out[direction, row, column, 0] = sum_x * scale
                out[direction, row, column, 1] = sum_y * scale
                out[direction, row, column, 2] = min(whole, 1)


def accelerations(before: Fields | None, own: Fields, after: Fields | None) -> Accelerations:
    """From the fields of three pairs of key frames in a row, for the blocks of the middle pair.

    At a key frame with no pair beyond it, motion counts as straight, as at a natural spline's end.
    """
    if before is None and after is None:
        return NONE
    single, out = (np.empty((*own.shape, 3), np.float32) for _ in range(2))
    before, after = (own[:0] if fields is None else fields for fields in (before, after))
    _estimate(before, own, after, single)
    _pool(single, out)
    return out
