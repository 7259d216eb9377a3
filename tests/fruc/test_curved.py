"""Motion that is not steady, light that changes, and overlays that stay."""

import cv2
import numpy as np
import pytest

import mcfruc
from mcfruc.fruc.protocol import key_frame_windows
from motion import references
from support import real_lumas

STRONG = pytest.mark.parametrize("method", ["overlapped", "curved"])


def smooth(seed, blur, contrast):
    noise = cv2.GaussianBlur(np.random.default_rng(seed).normal(size=(144, 420)), (0, 0), blur)
    return 120 + contrast * noise / noise.std()


def as_frames(pictures):
    return np.clip(np.rint(pictures), 0, 255).astype(np.uint8)


def made(frames, method, factor=2):
    return np.array(list(mcfruc.upconvert(frames, factor, method=method)))


def psnr(frames, truth, border=24):
    errors = (frames - truth.astype(float))[..., border:-border, border:-border]
    return 10 * np.log10(255**2 / (np.mean(errors**2) + 1e-3))


@pytest.mark.parametrize("factor", [2, 4])
def test_a_uniformly_accelerating_pan_is_recovered(factor):
    scene, times = smooth(1, 2, 40), np.arange(4 * factor + 1)
    places = times * (times + 1) // 2 if factor == 4 else times**2
    frames = as_frames([scene[:, left : left + 280] for left in places])
    inner = slice(factor, 3 * factor)
    curved, straight = (made(frames[::factor], name, factor) for name in ("curved", "overlapped"))
    assert psnr(curved[inner], frames[inner], 64) > 45
    assert psnr(straight[inner], frames[inner], 64) < 32
    for end in (slice(factor), slice(3 * factor, None)):
        assert psnr(curved[end], frames[end], 64) > psnr(straight[end], frames[end], 64) + 2


def test_what_starts_to_move_after_a_pair_stays_still_within_it():
    scene = smooth(1, 2, 40)
    frames = as_frames([scene[:, left : left + 280] for left in (0, 0, 0, 12)])
    assert psnr(made(frames, "curved")[3], frames[1]) > 60


def test_two_frames_alone_move_straight():
    pair = real_lumas(3, (176, 144))[::2]
    assert np.array_equal(made(pair, "curved", 4), made(pair, "overlapped", 4))


def test_windows_end_at_cuts():
    windows = list(
        key_frame_windows([1, 2, 3, 4, 9, 10], lambda earlier, later: later - earlier > 1)
    )
    assert windows[:3] == [(None, 1, 2, 3), (1, 2, 3, 4), (2, 3, 4, None)]
    assert windows[4] == (None, 9, 10, None)


def test_the_experiments_and_upconvert_give_it_the_same_key_frames(tmp_path, without_plots):
    lumas = real_lumas(21, (320, 240), 20, "bikes")  # With a cut at 10.
    settings = {"only": "fruc", "factors": 2, "bpp": "none", "methods": "overlapped,curved"}
    frames = mcfruc.run_experiment(lumas, tmp_path, fps=25, phases=1, **settings).tables[
        "fruc_frames"
    ]
    straight, curved = (frames[frames["method"] == name] for name in ("overlapped", "curved"))
    errors = np.mean((made(lumas[::2], "curved") - lumas.astype(float)) ** 2, axis=(1, 2))
    assert list(curved["mse"]) == pytest.approx(errors[curved["frame"]])
    assert not np.array_equal(curved["mse"], straight["mse"])
    for shot in (slice(0, 9), slice(10, 21)):
        alone = made(lumas[shot][::2], "curved") - lumas[shot].astype(float)
        assert np.mean(alone**2, axis=(1, 2)) == pytest.approx(errors[shot])


@STRONG
@pytest.mark.parametrize(
    "light",
    [
        lambda scene, time: scene - 70 + 10 * time,
        lambda scene, time: 16 + (scene - 16) * (1.6 - 0.1 * time),
        lambda scene, time: scene + 45 * max(2 - abs(time - 6), 0),
    ],
    ids=["brightening", "fade to black", "flash"],
)
def test_a_change_of_brightness_does_not_mislead(method, light):
    scene = smooth(3, 3, 10)
    frames = as_frames([light(scene[:, 3 * time :][:, :240], time) for time in range(13)])
    assert psnr(made(frames[::2], method)[1::2], frames[1::2], 16) > 45


@STRONG
@pytest.mark.parametrize(("value", "outline"), [(235, False), (235, True), (16, False)])
def test_still_text_over_a_fast_pan_stays(method, value, outline):
    text = cv2.putText(np.zeros((144, 300), "u1"), "Subtitle 123", (30, 120), 0, 1, 255, 2) > 128
    edging = cv2.dilate(text.astype("u1"), np.ones((3, 3), "u1")) * outline
    scene = smooth(1, 4, 40)
    frames = as_frames(
        [np.where(text, value, np.where(edging, 16, scene[:, 12 * n :][:, :300])) for n in range(5)]
    )
    assert np.mean(np.abs(made(frames, method)[1::2][:, text].astype(int) - value) > 30) < 0.02


@STRONG
def test_an_object_that_passes_before_a_still_scene_is_not_erased(method):
    frames = np.array([references.texture(1, (128, 192))] * 3)
    for time, frame in enumerate(frames):
        frame[40:88, 30 + 14 * time :][:, :48] = references.texture(2, (48, 48))
    inside = np.s_[44:84, 48:88]
    assert np.abs(made(frames[::2], method)[1][inside] - frames[1][inside].astype(int)).mean() < 5
