import numpy as np
import pytest

from mcfruc.common.errors import InputError
from mcfruc.motion.block_search import SearchTarget, _compensate, scan_blocks
from mcfruc.motion.sampling import make_pyramid, make_surface
from motion import references
from support import real_lumas


@pytest.mark.parametrize("rho", [0, 0.95])
@pytest.mark.parametrize("shift", [(0, 0), (2, 0), (-6, 10), (30, -24), (1, 0), (0, -1), (-7, 13)])
def test_whole_and_half_pel_pans_are_predicted_exactly_away_from_the_borders(shift, rho):
    scene = references.texture(1, (240, 280), rho)
    reference, current = (
        references.pan(scene, 0, 0, (143, 175)),
        references.pan(scene, *shift, (143, 175)),
    )
    inner = np.s_[32:-32, 32:-32]
    np.testing.assert_array_equal(predict_halfpel(current, reference)[inner], current[inner])


def predict_halfpel(current, reference):
    pyramid = make_pyramid(reference)
    return SearchTarget.of(current).prediction(pyramid, pyramid[0])


def test_real_video_is_predicted_nearly_as_well_as_by_an_exhaustive_search():
    def block_errors(prediction):
        return np.abs(prediction - current).reshape(9, 16, 11, 16).sum((1, 3))

    reference, current = real_lumas(5)[0], real_lumas(5)[4].astype(int)
    endless, shifts = references.Endless(reference), range(-16, 17)
    best = np.min([block_errors(endless.half(x, y, 176, 144)) for x in shifts for y in shifts], 0)
    searched = block_errors(predict_halfpel(real_lumas(5)[4], reference))
    assert searched.sum() < 1.05 * best.sum() < block_errors(reference).sum()


@pytest.mark.parametrize("reach", [60, None])
def test_compensation_equals_its_reference(reach):
    plane, vectors = references.noise(2, (40, 50)), references.random_vectors(3, (3, 4), reach)
    out = np.empty((48, 64), np.uint8)
    _compensate(make_surface(plane, half_pel=True), references.packed(vectors), out)
    endless = references.Endless(plane)
    blocks = [
        [
            endless.half(*vectors[row, column] // 2 + (32 * column, 32 * row), 16)
            for column in range(4)
        ]
        for row in range(3)
    ]
    np.testing.assert_array_equal(out, np.block(blocks))


@pytest.mark.parametrize("shape", [(1, 1), (3, 200), (17, 15)])
def test_a_still_picture_of_any_size_predicts_itself(shape):
    plane = references.noise(4, shape)
    np.testing.assert_array_equal(predict_halfpel(plane, plane), plane)


def test_planes_of_two_sizes_are_refused():
    with pytest.raises(InputError, match="Cannot predict"):
        predict_halfpel(references.noise(5, (16, 16)), references.noise(5, (16, 32)))


def test_a_scan_finds_each_block_within_its_reach_and_no_further():
    scene = references.noise(1, (80, 96))
    frame, reference = (make_surface(p, half_pel=False) for p in (scene[9:, 5:], scene[:-9, :-5]))
    corners = np.array([[0, 0], [32, 16]])
    for reach, is_found in ((9, True), (8, False)):
        places = corners.copy()
        scan_blocks(frame, reference, corners, reach, places)
        assert np.array_equal(places - corners, [[5, 9]] * 2) == is_found
        assert np.abs(places - corners).max() <= reach
