"""The full search, against a plain one in NumPy, and on motion that is known."""

from fractions import Fraction

import numpy as np
import pytest

from mcfruc import model
from mcfruc.fruc.full import Full
from mcfruc.motion.full_search import (
    PaddedPlane,
    compensate,
    compensate_overlapped,
    search_between,
    search_key_frame,
    search_reference,
)
from mcfruc.motion.full_settings import BLOCKS, STEPS, FullSearch
from motion import references
from support import real_lumas, ten_bits


def pairs_of_frames(block, depth):
    """Random, extreme, real and flat pairs. Their sizes cut the last blocks in every way."""
    odd, tiny = (block + 7, 2 * block - 1), (3, 1)
    pairs = [
        [references.noise(seed, odd) for seed in (1, 2)],
        [references.extremes(seed, odd[::-1]) for seed in (3, 4)],
        [references.extremes(seed, tiny) for seed in (5, 6)],
        list(real_lumas(4, (block + 5, block + 2))[::3]),
        [np.full((block, block), value, np.uint8) for value in (0, 255)],
    ]
    if depth == 8:
        return pairs
    return [
        [np.where(plane == 255, np.uint16(1023), ten_bits(plane)) for plane in p] for p in pairs
    ]


def check_against_numpy(near, far, times, settings):
    padded = [PaddedPlane.of(plane, settings) for plane in (near, far)]
    if times[0]:
        starts = search_key_frame(*padded, settings)
        plain, _ = references.full_search(near, far, 0, 1, settings.block, 2 * settings.range)
        assert np.array_equal(starts.reshape(-1, 2), plain[:, 1])
        found = search_between(*padded, times, starts, settings)
    else:
        starts = None
        into_reference = search_reference(*padded, settings)
        found = 0 * into_reference, into_reference
    vectors, predictions = references.full_search(
        near, far, Fraction(*times), settings.step, settings.block, settings.range, starts
    )
    for side in (0, 1):
        assert np.array_equal(found[side].reshape(-1, 2), vectors[:, side])
        assert np.array_equal(
            compensate(padded[side], found[side], settings.block), predictions[side]
        )


@pytest.mark.parametrize("depth", [8, 10])
@pytest.mark.parametrize("block", BLOCKS)
@pytest.mark.parametrize("step", STEPS)
def test_it_equals_a_plain_search(step, block, depth):
    for frame, reference in pairs_of_frames(block, depth):
        check_against_numpy(frame, reference, (0, 1), FullSearch(step, block, 2))


@pytest.mark.parametrize("times", [(1, 1), (1, 2), (2, 5)])
@pytest.mark.parametrize("step", STEPS)
def test_about_a_missing_frame_it_equals_a_plain_search(step, times):
    for depth, block in ((8, 8), (10, 16)):
        for near, far in pairs_of_frames(block, depth)[:4]:
            check_against_numpy(near, far, times, FullSearch(step, block, 2))


@pytest.mark.parametrize("depth", [8, 10])
@pytest.mark.parametrize("block", BLOCKS)
def test_overlapped_blocks_equal_plain_ones(block, depth):
    settings = FullSearch(block=block, range=2)
    for plane, _ in pairs_of_frames(block, depth):
        grid = -(np.negative(plane.shape) // block)
        vectors = np.random.default_rng(0).integers(-40, 41, (*grid, 2), np.int32)
        mixed = compensate_overlapped(PaddedPlane.of(plane, settings), vectors, block, (0, 0))
        assert mixed == pytest.approx(references.overlapped_blocks(plane, vectors, block), abs=1e-3)


def test_a_range_beyond_the_picture_equals_a_plain_search():
    frame, reference = (references.noise(seed, (9, 13)) for seed in (1, 2))
    check_against_numpy(frame, reference, (0, 1), FullSearch(0.125, 8, 16))


def pan(velocity, frames):
    signal = model.Signal(innovation_variance=0, image_variance=1000)
    return list(model.synthesize(signal, size=(160, 128), frames=frames, velocity=velocity))


@pytest.mark.parametrize("velocity", [(5.34, -2.1), (-13.91, 0.66), (0.0, 15.0)])
@pytest.mark.parametrize("step", STEPS)
def test_a_pan_is_found_to_within_half_a_step(step, velocity):
    settings = FullSearch(step)
    reference, frame = (PaddedPlane.of(luma, settings) for luma in pan(velocity, 2))
    inner = search_reference(frame, reference, settings)[2:-2, 2:-2] / 8
    # Where the true vector lies between two steps, single blocks may take the other one.
    assert np.abs(np.median(inner, axis=(0, 1)) + velocity).max() <= step / 2
    assert np.abs(inner + velocity).max() < step


def test_motion_beyond_the_range_is_not_found():
    settings = FullSearch(step=1, range=4)
    reference, frame = (PaddedPlane.of(luma, settings) for luma in pan((6, 0), 2))
    assert np.abs(search_reference(frame, reference, settings)).max() == 4 * 8


@pytest.mark.parametrize("position", [1, 2, 3])
def test_the_method_draws_a_pan_exactly_in_luma_and_chroma(position):
    pictures = [(luma, luma[::2, ::2], 255 - luma[::2, ::2]) for luma in pan((4, -2), 5)]
    method = Full()
    (made,) = method.between(
        method.prepare(pictures[0]), method.prepare(pictures[4]), 4, [position]
    )
    for plane, true in zip(made, pictures[position], strict=True):
        assert np.array_equal(plane[24:-24, 24:-24], true[24:-24, 24:-24])


def test_the_method_keeps_an_object_that_moves_over_a_plain_background():
    frames = np.full((3, 160, 192), 60, np.uint8)
    for time, frame in enumerate(frames):
        frame[48:112, 48 + 14 * time : 112 + 14 * time] = references.noise(1, (64, 64))
    method = Full()
    ((made,),) = method.between(*(method.prepare((luma,)) for luma in frames[::2]), 2, [1])
    assert np.array_equal(made[72:88, 88:104], frames[1, 72:88, 88:104])
