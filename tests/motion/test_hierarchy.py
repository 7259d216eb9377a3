"""The half-pel search against a plain version that tries every vector without short cuts."""

from fractions import Fraction
from functools import partial
from itertools import product

import numpy as np
import pytest

from mcfruc.fruc import halfpel
from mcfruc.motion.block_search import SEARCH, search
from mcfruc.motion.sampling import WHOLE_TIME, make_pyramid
from motion import references
from support import real_lumas

COMPASS = [(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (1, -1), (-1, 1)]


def moved(vector, step, length):
    return vector[0] + length * step[0], vector[1] + length * step[1]


def starting_vector(error, options, radius, bias, rings):
    best = min(options, key=lambda vector: error(vector) + bias * np.abs(vector).sum() // 4)
    steps = [(0, 0), *((x, y) for y, x in product(range(-radius, radius + 1), repeat=2))]
    step = min(steps, key=lambda step: error(moved(best, step, 4)) + bias * np.abs(step).sum())
    best = moved(best, step, 4)
    if rings and error(best) > 5 * 256:
        for reach in (128, 64, 32, 16, 8):
            best = min([best, *(moved(best, step, reach) for step in COMPASS)], key=error)
    return best


def parents_of(coarse, row, column, block):
    def nearest(index, count):
        low = min(max((index * block - 1) // 16, 0), count - 1)
        return low, min(index + 1 if block == 16 else low + 1, count - 1)

    places = product(nearest(row, coarse.shape[0]), nearest(column, coarse.shape[1]))
    parent_block = (row * block // 16, column * block // 16)
    return [*(tuple(2 * coarse[place]) for place in (parent_block, *places)), (0, 0)]


def relaxed(error, start, neighbours, smoothness, again, steps, length):
    def cost(vector):
        return error(vector) + smoothness * references.roughness(neighbours, vector) // 16

    best = min([start, *neighbours], key=cost)
    if again and best == start:
        return best
    heading = failures = 0
    for _ in range(32):
        if cost(vector := moved(best, steps[heading], length)) < cost(best):
            best, failures = vector, 0
        elif (failures := failures + 1) == len(steps):
            break
        else:
            heading = (heading + 1) % len(steps)
    return best


def plain_search(planes, time, settings, level=0):
    top = max(planes[0].shape) <= 64
    block, sparse = (8, True) if level else (settings.block, settings.sparse)
    field = np.zeros((*(-(-side // block) for side in planes[0].shape), 2), int)
    coarse = (
        field.copy()
        if top
        else plain_search([*map(references.halved, planes)], time, settings, level + 1)
    )
    frames, inset = [references.Endless(plane) for plane in planes], (16 - block) // 2
    errors = {
        (row, column): partial(
            references.mismatch, *frames, time, sparse, column * block - inset, row * block - inset
        )
        for row, column in np.ndindex(field.shape[:2])
    }
    radius = 8 if top else settings.radius if level > 1 else 0
    for place, error in errors.items():
        options = parents_of(coarse, *place, block)
        field[place] = starting_vector(
            error, options, radius, settings.length_cost << level, not sparse
        )
    smoothness = settings.coarse_smoothness if level else settings.smoothness
    walk = COMPASS[: 4 if sparse else 8], 4 if time == Fraction(1, 2) else 2
    for sweep in range(1 if level else settings.sweeps):
        for place in sorted(errors, reverse=sweep % 2 == 1):
            neighbours = references.around(field, *place)
            field[place] = relaxed(
                errors[place], tuple(field[place]), neighbours, smoothness, sweep, *walk
            )
    return field


@pytest.mark.parametrize(
    ("settings", "time"),
    [(SEARCH, 0), (halfpel.SEARCH, 32768), (halfpel.SEARCH, 21845)],
)
@pytest.mark.parametrize("kind", ["real", "extremes"])
def test_the_search_equals_its_reference(kind, settings, time):
    planes = (
        real_lumas(7)[::6, 60:90, 40:110] if kind == "real" else references.extremes(1, (2, 17, 66))
    )
    actual = search(*map(make_pyramid, planes), time, settings)
    expected = plain_search(planes, Fraction(time, WHOLE_TIME), settings)
    np.testing.assert_array_equal(references.unpacked(actual), expected)
