"""The exact shift of a block, against a plain one in NumPy, and on shifts that are known."""

import numpy as np
import pytest

from mcfruc import model
from mcfruc.motion.exact_shift import (
    FRACTIONS,
    TAPS,
    describe_blocks,
    filter_taps,
    improve_matches,
    score_matches,
)
from mcfruc.motion.sampling import make_surface
from motion import references
from support import ten_bits


def plain_block(plane, place):
    for start in place[::-1]:
        whole, fraction = divmod(start, FRACTIONS)
        first = np.arange(16) + whole - (TAPS // 2 - 1)
        taps = enumerate(filter_taps()[fraction].astype(float))
        plane = sum(weight * plane.take(first + tap, axis=0, mode="clip") for tap, weight in taps).T
    return plane.ravel()


@pytest.mark.parametrize("depth", [8, 10])
@pytest.mark.parametrize("draw", [references.noise, references.extremes])
def test_blocks_and_errors_equal_plain_ones_even_outside_the_picture(draw, depth):
    frame, reference = (draw(seed, (45, 61)) for seed in (1, 2))
    if depth == 10:
        frame, reference = ten_bits(frame), ten_bits(reference)
    corners, places = np.random.default_rng(0).integers(-20 * FRACTIONS, 48 * FRACTIONS, (2, 30, 2))
    blocks = describe_blocks(make_surface(frame, half_pel=False), corners)
    plain = np.array([plain_block(frame, corner) for corner in corners])
    assert blocks[:, 0] == pytest.approx(plain, abs=0.01)
    errors, _ = score_matches(blocks, make_surface(reference, half_pel=False), places)
    matches = np.array([plain_block(reference, place) for place in places])
    assert errors == pytest.approx(np.mean((plain - matches) ** 2, axis=1), rel=1e-3)


def test_white_noise_keeps_its_variance_at_every_fraction():
    assert np.sum(filter_taps() ** 2, axis=1) == pytest.approx(1, abs=0.0002)
    assert np.sum(filter_taps(), axis=1) == pytest.approx(1)


@pytest.mark.parametrize("velocity", [(0.5, 0.5), (0.13, -0.9), (-0.71, 0.25)])
def test_a_shift_is_found_and_leaves_only_the_rounding(velocity):
    signal = model.Signal(innovation_variance=0, image_variance=900)
    reference, frame = (
        make_surface(luma, half_pel=False)
        for luma in model.synthesize(signal, size=(96, 96), frames=2, velocity=velocity)
    )
    corners = 16 * FRACTIONS * (1 + np.indices((4, 4)).reshape(2, -1).T.copy())
    blocks = describe_blocks(frame, corners)
    places, squares = corners.copy(), np.full(16, np.inf)
    improve_matches(blocks, reference, corners[:, None], places, squares)
    assert np.abs((corners - places) / FRACTIONS - velocity).max() < 0.03
    assert score_matches(blocks, reference, places)[0].mean() == pytest.approx(2 / 12, abs=0.03)
