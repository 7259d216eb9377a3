"""The rendering kernels against plain versions, along random and absurd vectors."""

import math
from collections import defaultdict
from fractions import Fraction

import numpy as np
import pytest

from mcfruc.fruc.halfpel import HalfPel, compensate
from mcfruc.fruc.overlapped import Overlapped
from mcfruc.fruc.render import render_frame
from mcfruc.fruc.voting import vote
from mcfruc.motion.sampling import WHOLE_TIME, moment
from motion import references

HEIGHT, WIDTH = 37, 50
BLOCKS = (5, 7)
cases = pytest.mark.parametrize(
    ("draw", "reach", "steps", "position", "factor"),
    [
        (references.noise, 3, (2, 2), 1, 2),
        (references.noise, 40, (1, 1), 1, 3),
        (references.noise, 9, (4, 4), 2, 7),
        (references.extremes, 200, (2, 1), 5, 6),
        (references.extremes, None, (4, 1), 1, 2),
        (references.noise, None, (2, 2), 1, 9999),
    ],
)


def pictures(draw, steps):
    chroma = (-(-HEIGHT // steps[1]), -(-WIDTH // steps[0]))
    return [(draw(n, (HEIGHT, WIDTH)), draw(n + 1, chroma), draw(n + 2, chroma)) for n in (0, 3)]


def bilinear(plane, x, y):
    def at(column, row):
        return plane[np.clip(row, 0, plane.shape[0] - 1), np.clip(column, 0, plane.shape[1] - 1)]

    left, top = math.floor(x), math.floor(y)
    upper = at(left, top) * (left + 1 - x) + at(left + 1, top) * (x - left)
    lower = at(left, top + 1) * (left + 1 - x) + at(left + 1, top + 1) * (x - left)
    return upper * (top + 1 - y) + lower * (y - top)


@cases
def test_halfpel_compensation_equals_its_reference(draw, reach, steps, position, factor):
    keys, vectors = pictures(draw, steps), references.random_vectors(6, BLOCKS, reach)
    made = compensate(*map(HalfPel().prepare, keys), references.packed(vectors), position, factor)
    time = Fraction(moment(position, factor), WHOLE_TIME)
    lumas = [references.Endless(key[0]) for key in keys]
    luma, red = np.empty((40, 56)), np.empty((40 // steps[1], 56 // steps[0]))
    for row, column in np.ndindex(BLOCKS):
        sides = references.half_pel_sides(vectors[row, column], time)
        before, after = (lumas[n].half(*sides[n] + (16 * column, 16 * row), 8) for n in (0, 1))
        luma[8 * row :, 8 * column :][:8, :8] = before * (factor - position) + after * position
        for down, across in np.ndindex(8 // steps[1], 8 // steps[0]):
            x, y = 8 * column // steps[0] + across, 8 * row // steps[1] + down
            before, after = (bilinear(keys[n][2], *sides[n] / 2 / steps + (x, y)) for n in (0, 1))
            red[y, x] = before * (factor - position) + after * position
    np.testing.assert_array_equal(made[0], np.rint(luma / factor)[:HEIGHT, :WIDTH])
    height, width = made[2].shape
    assert np.abs(made[2] - red[:height, :width] / factor).max() <= 0.5001


def sides_of(vector, time, steps=(1, 1)):
    def inwards(value):
        return int(math.copysign(math.ceil(abs(value) - Fraction(1, 2)), value))

    return [
        np.array([inwards(int(n) * part / step) for n, step in zip(vector, steps, strict=True)])
        for part in (-time, 1 - time)
    ]


TRUST = np.random.default_rng(5).uniform(0.1, 2, (2, *BLOCKS)).astype(np.float32)


def plain_votes(fields, time):
    votes = {corner: defaultdict(float) for corner in np.ndindex(4, 5)}
    for row, column, way in np.ndindex(*BLOCKS, 2):
        vector = fields[way, row, column]
        trust = float(TRUST[way, row, column])
        sides = sides_of(-vector if way else vector, time)
        x, y = (8 * column + 4, 8 * row + 4) - (sides[way] + 2) // 4
        for down, across in votes:
            if -16 <= y - 16 * down < 16 and -16 <= x - 16 * across < 16:
                nearness = (1 - abs(y / 16 - down)) * (1 - abs(x / 16 - across))
                if (
                    len(votes[down, across]) < 32
                    or tuple(sides[1] - sides[0]) in votes[down, across]
                ):
                    votes[down, across][tuple(sides[1] - sides[0])] += trust * nearness
    for corner_votes in votes.values():
        if len(corner_votes) < 32 or (0, 0) in corner_votes:
            corner_votes[0, 0] += 0.06
    return {
        corner: {
            v: weight
            for v, weight in corner_votes.items()
            if weight >= 0.01 * sum(corner_votes.values())
        }
        for corner, corner_votes in votes.items()
    }


def readable(vote_arrays):
    counts, vectors, weights = vote_arrays
    return {
        corner: dict(
            zip(
                map(tuple, references.unpacked(vectors[corner])),
                weights[corner][:count, 0],
                strict=False,
            )
        )
        for corner, count in np.ndenumerate(counts)
    }


@cases
def test_the_votes_equal_their_reference(draw, reach, steps, position, factor):
    fields, time = references.random_vectors(7, (2, *BLOCKS), reach), moment(position, factor)
    actual = readable(vote(references.packed(fields), TRUST, time))
    for corner, corner_votes in plain_votes(fields, Fraction(time, WHOLE_TIME)).items():
        assert actual[corner] == pytest.approx(corner_votes, rel=1e-5)


def softened(gaps):
    """For cells of 2x2 pixels."""
    for _ in range(2):
        gaps = ((gaps[::2] + gaps[1::2] + 1) // 2).T
    for _ in range(2):
        padded = np.pad(gaps, ((0, 0), (1, 1)), "edge")
        gaps = (((padded[:, :-2] + padded[:, 2:] + 1) // 2 + gaps + 1) // 2).T
    return gaps


def predictions(frames, corner, sides, time):
    """The mean of the two and their difference, for 16x16 pixels."""
    blocks, inside = [], []
    for frame, side in zip(frames, sides, strict=True):
        blocks.append(frame.quarter(*4 * corner + side, 16))
        y, x = np.indices((16, 16)) + (corner + side / 4)[::-1, None, None]
        inside.append((x >= 1) & (x <= frame.width - 2) & (y >= 1) & (y <= frame.height - 2))
    lateness = np.where(inside[0] == inside[1], math.floor(128 * time + 0.5) / 128, inside[1])
    gaps = np.minimum(np.abs(blocks[1] - blocks[0]), np.where(inside[0] & inside[1], 255, 30))
    return blocks[0] + (blocks[1] - blocks[0]) * lateness, gaps


def plain_tile(frames, votes, row, column, time, steps):
    ramp = (np.arange(8) + 0.5) / 8
    priors = defaultdict(float)
    for down, across in np.ndindex(2, 2):
        for vector, weight in votes[row + down, column + across].items():
            if len(priors) < 32 or vector in priors:
                spread = np.outer(ramp if down else 1 - ramp, ramp if across else 1 - ramp)
                priors[vector] += weight * spread
    corner, lumas, reds, weights = np.array([16 * column, 16 * row]), [], [], []
    for vector, prior in priors.items():
        mean, gaps = predictions(frames[0], corner, sides_of(vector, time), time)
        red, _ = predictions(frames[1], corner // steps, sides_of(vector, time, steps), time)
        lumas.append(mean)
        reds.append(red[: 16 // steps[1], : 16 // steps[0]])
        weights.append(prior / (softened(gaps) + 12) ** 2)
    weights = np.array(weights).repeat(2, 1).repeat(2, 2)
    used = (weights > weights.max(0) / 2).any((1, 2), keepdims=True) | (steps[0] == 1)
    chroma_weights = (weights * used)[:, :: steps[1], :: steps[0]]
    return np.average(lumas, 0, weights), np.average(reds, 0, chroma_weights)


@cases
def test_overlapped_compensation_equals_its_reference(draw, reach, steps, position, factor):
    keys, time = pictures(draw, steps), moment(position, factor)
    vote_arrays = vote(
        references.packed(references.random_vectors(8, (2, *BLOCKS), reach)), TRUST, time
    )
    made = render_frame(*map(Overlapped().prepare, keys), vote_arrays, time)
    frames = [[references.Endless(key[plane]) for key in keys] for plane in (0, 2)]
    votes, share = readable(vote_arrays), Fraction(time, WHOLE_TIME)
    tiles = [[plain_tile(frames, votes, r, c, share, steps) for c in range(4)] for r in range(3)]
    for index, plane in enumerate(made[::2]):
        expected = np.block([[tile[index] for tile in line] for line in tiles])
        assert np.abs(plane - expected[: plane.shape[0], : plane.shape[1]]).max() <= 0.501
