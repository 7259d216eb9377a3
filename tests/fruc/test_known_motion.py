"""Both motion-compensated methods on video whose missing frames are known."""

import numpy as np
import pytest

from mcfruc.common.errors import InputError
from mcfruc.fruc.methods import Method
from motion import references

SHAPE = (143, 175)
SCENE = references.texture(1, (300, 340))
INNER = np.s_[40:-40, 40:-40]
both = pytest.mark.parametrize("method", ["halfpel", "overlapped"])


def interpolated(method, first, second, factor=2, position=1):
    chosen = Method.parse(method, "method").load()
    (picture,) = chosen.between(chosen.prepare(first), chosen.prepare(second), factor, [position])
    return picture


def panned(method, step, factor, position):
    """The interpolated and the true frame of a pan by `step` half pels a frame."""
    first, truth, second = (
        references.pan(SCENE, *np.multiply(step, j), SHAPE) for j in (0, position, factor)
    )
    return interpolated(method, (first,), (second,), factor, position)[0], truth


@both
@pytest.mark.parametrize(("factor", "position"), [(2, 1), (3, 1), (3, 2), (4, 1), (6, 3), (6, 5)])
@pytest.mark.parametrize("step", [(2, 0), (0, -2), (-4, 6), (8, 2)])
def test_whole_pel_pans_are_recovered_exactly_away_from_the_borders(method, step, factor, position):
    made, truth = panned(method, step, factor, position)
    np.testing.assert_array_equal(made[INNER], truth[INNER])


@both
@pytest.mark.parametrize(("factor", "position"), [(2, 1), (4, 1), (4, 3), (6, 3)])
@pytest.mark.parametrize("step", [(1, 0), (0, -1), (1, 1), (-3, 5)])
def test_half_pel_pans_are_recovered_exactly_away_from_the_borders(method, step, factor, position):
    made, truth = panned(method, step, factor, position)
    np.testing.assert_array_equal(made[INNER], truth[INNER])


@both
@pytest.mark.parametrize("steps", [(1, 1), (2, 2), (1, 2), (1, 4)])
def test_chroma_moves_with_luma(method, steps):
    def picture(frame):
        views = [references.pan(scene, 8 * frame, -4 * frame, (144, 176)) for scene in scenes]
        return views[0], *(view[:: steps[0], :: steps[1]] for view in views[1:])

    scenes = SCENE, references.texture(2, SCENE.shape), references.texture(3, SCENE.shape)
    made = interpolated(method, picture(0), picture(3), 3, 1)
    inner = np.s_[32 // steps[0] : -32 // steps[0], 32 // steps[1] : -32 // steps[1]]
    for plane, truth in zip(made[1:], picture(1)[1:], strict=True):
        np.testing.assert_array_equal(plane[inner], truth[inner])


def test_overlapped_takes_what_enters_the_picture_from_the_frame_that_shows_it():
    errors = {}
    for method in ("halfpel", "overlapped"):
        made, truth = panned(method, (8, 0), 2, 1)
        errors[method] = np.abs(made.astype(int) - truth)[:, np.r_[0:4, -4:0]].mean()
    assert errors["overlapped"] < errors["halfpel"] / 3


def test_overlapped_follows_a_small_object_that_halfpel_sees_through():
    frames = np.stack([SCENE[:144, :224] // 8 + 150] * 3)
    for index, frame in enumerate(frames):
        frame[44 + 2 * index :, 64 + 6 * index :][:8, :8] = 20
    middle = np.s_[47:53, 71:77]
    assert interpolated("halfpel", (frames[0],), (frames[2],))[0][middle].mean() > 120
    assert interpolated("overlapped", (frames[0],), (frames[2],))[0][middle].mean() < 60


@both
def test_key_frames_of_two_sizes_never_reach_a_kernel(method):
    with pytest.raises(InputError, match="differ in size"):
        interpolated(method, (SCENE[:20, :20],), (SCENE[:20, :40],))
