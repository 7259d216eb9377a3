"""Coarse-to-fine block search, for blocks that lie at any moment between two frames."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.jit import kernel
from mcfruc.motion.field import Field, compass, neighbours, roughness
from mcfruc.motion.matching import WINDOW, mismatch, window_at
from mcfruc.motion.sampling import WHOLE_TIME, clamp, pack, unpack, view, wide
from mcfruc.motion.simd import address, gather, matches
from mcfruc.motion.surface import Pyramid, Surface, visible

_COARSE_BLOCK = 8
_TOP_RADIUS = 8
_MOST_STEPS = 32
_POOR_MATCH = 5 * WINDOW * WINDOW
_RINGS = 5


@dataclass(frozen=True)
class Search:
    """What sets one search apart from another."""

    block: int
    """Side of a full-size block, 8 or 16. The matching window is centred on it."""
    smoothness: int
    """SAD charged per quarter pel of disagreement with one neighbour, in sixteenths."""
    coarse_smoothness: int
    sweeps: int
    """Passes over the full-size field. Coarse levels have one."""
    sparse: bool
    """Match on every other row and step along the axes only. Coarse levels always do."""
    length_cost: int
    """SAD charged per pel of a starting vector, so that flat areas stay at rest."""
    radius: int = 0
    """Pels searched exhaustively round each vector at a quarter of the size and less."""


@kernel
def _inherit(
    first: Surface,
    second: Surface,
    time: int,
    sparse: bool,
    block: int,
    parent: Field,
    radius: int,
    bias: int,
    field: Field,
    errors: NDArray[np.int32],
) -> None:
    """Start each block from rest or a nearby coarse vector, then try all within `radius` pels."""
    pair = (view(first), view(second), time, sparse)
    inset = (WINDOW - block) // 2
    last_row, last_column = parent.shape[0] - 1, parent.shape[1] - 1
    for row in range(field.shape[0]):
        for column in range(field.shape[1]):
            window = window_at(pair, column * block - inset, row * block - inset)
            above = clamp((row * block - 1) >> 4, 0, last_row)
            below = clamp((row * block + 16) >> 4 if block == 16 else above + 1, 0, last_row)
            left = clamp((column * block - 1) >> 4, 0, last_column)
            right = clamp((column * block + 16) >> 4 if block == 16 else left + 1, 0, last_column)
            options = (
                parent[row * block >> 4, column * block >> 4],
                parent[above, left],
                parent[above, right],
                parent[below, left],
                parent[below, right],
                np.int32(0),
            )
            lanes = gather(options, np.int32)
            best, least, cheapest = 0, 0, 1 << 30
            for index in range(len(options)):
                if matches(lanes, options[index]) & ((1 << index) - 1):
                    continue
                coarse_x, coarse_y = unpack(options[index])
                vector = pack(2 * coarse_x, 2 * coarse_y)
                error = mismatch(pair, window, vector, cheapest)
                cost = error + (bias * (abs(coarse_x) + abs(coarse_y)) >> 1)
                if cost < cheapest:
                    best, least, cheapest = vector, error, cost
            if radius:
                centre_x, centre_y = unpack(best)
                cheapest = least
                for down in range(-radius, radius + 1):
                    for across in range(-radius, radius + 1):
                        vector = pack(centre_x + 4 * across, centre_y + 4 * down)
                        error = mismatch(pair, window, vector, cheapest)
                        cost = error + bias * (abs(across) + abs(down))
                        if cost < cheapest:
                            best, least, cheapest = vector, error, cost
            if not sparse and least > _POOR_MATCH:
                # Coarse windows are too wide to see a small object, so look for it at full size.
                for ring in range(_RINGS):
                    centre_x, centre_y = unpack(best)
                    reach = 8 << _RINGS - 1 - ring
                    for direction in range(8):
                        across, down = compass(direction)
                        vector = pack(centre_x + reach * across, centre_y + reach * down)
                        error = mismatch(pair, window, vector, least)
                        if error < least:
                            best, least = vector, error
            field[row, column], errors[row, column] = best, least


@kernel
def _relax(
    first: Surface,
    second: Surface,
    time: int,
    sparse: bool,
    block: int,
    smoothness: int,
    sweeps: int,
    field: Field,
    errors: NDArray[np.int32],
) -> None:
    """Let each block adopt a neighbour's vector and then walk downhill, in alternating order."""
    pair = (view(first), view(second), time, sparse)
    inset = (WINDOW - block) // 2
    rows, columns = field.shape
    vectors = address(field)
    # Half-way between the frames each side takes half of a step, and moves by half a pel.
    step = 4 if 2 * time == WHOLE_TIME else 2
    directions = 4 if sparse else 8
    for sweep in range(sweeps):
        for row_count in range(rows):
            row = rows - 1 - row_count if sweep & 1 else row_count
            for column_count in range(columns):
                column = columns - 1 - column_count if sweep & 1 else column_count
                window = window_at(pair, column * block - inset, row * block - inset)
                around = neighbours(vectors, rows, columns, row, column)
                lanes = gather(around, np.int32)
                start = wide(field[row, column])
                tried = matches(lanes, start)
                if sweep and tried == 0xFF:
                    continue
                best, least = start, wide(errors[row, column])
                cheapest = least + (smoothness * roughness(lanes, best) >> 4)
                for index in range(8):
                    if tried >> index & 1:
                        continue
                    vector = wide(around[index])
                    tried |= matches(lanes, vector)
                    penalty = smoothness * roughness(lanes, vector) >> 4
                    if penalty < cheapest:
                        error = mismatch(pair, window, vector, cheapest - penalty)
                        if error + penalty < cheapest:
                            best, least, cheapest = vector, error, error + penalty
                if sweep and best == start:
                    continue
                direction, failures = 0, 0
                for _ in range(_MOST_STEPS):
                    centre_x, centre_y = unpack(best)
                    across, down = compass(direction)
                    vector = pack(centre_x + step * across, centre_y + step * down)
                    penalty = smoothness * roughness(lanes, vector) >> 4
                    if penalty < cheapest:
                        error = mismatch(pair, window, vector, cheapest - penalty)
                        if error + penalty < cheapest:
                            best, least, cheapest = vector, error, error + penalty
                            failures = 0
                            continue
                    direction = direction + 1 & directions - 1
                    failures += 1
                    if failures == directions:
                        break
                field[row, column], errors[row, column] = best, least


def search(first: Pyramid, second: Pyramid, time: int, settings: Search) -> Field:
    """Each block's motion from the first frame to the second, to half a pel on each side."""
    field = np.zeros((1, 1), np.int32)
    top = len(first) - 1
    for level in range(top, -1, -1):
        block = _COARSE_BLOCK if level else settings.block
        smoothness = settings.coarse_smoothness if level else settings.smoothness
        radius = _TOP_RADIUS if level == top else settings.radius if level > 1 else 0
        height, width = visible(first[level]).shape
        shape = (-(-height // block), -(-width // block))
        parent = np.zeros(shape, np.int32) if level == top else field
        field, errors = np.empty(shape, np.int32), np.empty(shape, np.int32)
        frames = (first[level], second[level], time, settings.sparse or level > 0, block)
        _inherit(*frames, parent, radius, settings.length_cost << level, field, errors)
        _relax(*frames, smoothness, 1 if level else settings.sweeps, field, errors)
    return field
