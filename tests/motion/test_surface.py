import numba
import numpy as np
import pytest

from mcfruc.motion.sampling import (
    FILTER_REACH,
    MARGIN,
    locate,
    make_pyramid,
    make_surface,
    sampler,
    view,
    visible,
)
from mcfruc.motion.simd import address, store
from motion import references

SHAPES = [(1, 1), (1, 70), (67, 1), (31, 33), (65, 130)]
_sample = sampler(16)


@numba.njit
def sample(surface, x, y, out):
    store(address(out), 0, 16, 16, _sample(view(surface), x, y))


@numba.njit
def corner_of(surface, x, y, size):
    return locate(view(surface), x, y, size)


@pytest.mark.parametrize("draw", [references.noise, references.extremes])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_level_and_phase_equals_its_reference(shape, draw):
    plane = draw(1, shape)
    reach = MARGIN - FILTER_REACH
    for surface in make_pyramid(plane):
        height, width = np.add(plane.shape, 2 * reach)
        for phase in range(4):
            x, y = phase % 2 - 2 * reach, phase // 2 - 2 * reach
            readable = surface[phase, FILTER_REACH:-FILTER_REACH, FILTER_REACH:-FILTER_REACH]
            np.testing.assert_array_equal(
                readable, references.Endless(plane).half(x, y, width, height)
            )
        plane = references.halved(plane)
    assert max(visible(surface).shape) <= 64


def test_the_half_pel_filter_finds_the_middle_of_a_ramp():
    ramp = np.tile(np.arange(0, 200, 4, dtype=np.uint8), (3, 1))
    between = make_surface(ramp, half_pel=True)[1, MARGIN, MARGIN + 4 : MARGIN + 44]
    np.testing.assert_array_equal(between, ramp[0, 4:44] + 2)


def test_a_plane_may_have_any_layout():
    plane = references.noise(2, (40, 60))[::-1, ::2].T
    np.testing.assert_array_equal(visible(make_surface(plane, half_pel=False)), plane)


@pytest.mark.parametrize("shape", SHAPES)
def test_quarter_pel_samples_equal_their_reference_however_far_outside(shape):
    plane, out = references.noise(3, shape), np.empty((16, 16), np.uint8)
    surface, endless = make_surface(plane, half_pel=True), references.Endless(plane)
    for x, y in [*references.random_vectors(4, (200,), 400).tolist(), *references.EXTREME_VECTORS]:
        sample(surface, x, y, out)
        np.testing.assert_array_equal(out, endless.quarter(x, y, 16))


@pytest.mark.parametrize("size", [8, 9, 16])
@pytest.mark.parametrize("shape", SHAPES)
def test_no_position_leads_outside_the_surface(shape, size):
    surface = make_surface(np.zeros(shape, np.uint8), half_pel=False)
    _, rows, stride = surface.shape
    for x, y in [*references.random_vectors(5, (200,), 200).tolist(), *references.EXTREME_VECTORS]:
        row, column = divmod(corner_of(surface, x, y, size), stride)
        assert FILTER_REACH <= row <= rows - FILTER_REACH - size
        assert FILTER_REACH <= column <= stride - FILTER_REACH - size
