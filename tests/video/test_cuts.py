import cv2
import numpy as np
import pytest

from mcfruc.video.scene.cuts import mark_cuts
from support import real_lumas, ten_bits


def shot(seed, frames=6, speed=2, contrast=30, blur=8, size=(240, 352)):
    """Return a pan over a random texture, as floats."""
    noise = np.random.default_rng(seed).normal(size=(size[0], size[1] + speed * frames))
    texture = cv2.GaussianBlur(noise, (0, 0), blur)
    texture = 120 + contrast * texture / texture.std()
    return np.stack([texture[:, speed * time :][:, : size[1]] for time in range(frames)])


def spliced(**look):
    return np.concatenate([shot(1, **look), shot(2, **look)])


def with_bars(frames, rows=(0, 0), columns=(0, 0), level=16):
    return np.pad(frames, [(0, 0), rows, columns], constant_values=level)


def cuts_in(frames):
    """Return the cuts, on which both depths must agree."""
    lumas = np.asarray(frames).round().clip(16, 235).astype(np.uint8)
    shallow, deep = (
        [index for index, (_, is_cut) in enumerate(mark_cuts(zip(video))) if is_cut]
        for video in (lumas, ten_bits(lumas))
    )
    assert shallow == deep
    return shallow


BARS = [
    {},
    {"rows": (46, 46)},
    {"rows": (0, 75)},
    {"columns": (370, 370)},
    {"rows": (41, 41), "columns": (59, 59), "level": 235},
]


@pytest.mark.parametrize("contrast", [40, 10, 3])
@pytest.mark.parametrize("bars", BARS)
def test_a_cut_is_found_between_any_bars_and_at_any_contrast(bars, contrast):
    assert cuts_in(with_bars(spliced(contrast=contrast), **bars)) == [6]


def test_bars_may_be_noisy_and_hold_a_subtitle():
    frames = with_bars(spliced(contrast=8), rows=(60, 60), level=20)
    frames += np.random.default_rng(0).normal(0, 1, frames.shape)
    text = cv2.putText(np.zeros(frames.shape[1:], np.uint8), "A subtitle", (100, 335), 0, 1, 255, 2)
    assert cuts_in(np.where(text, 235, frames)) == [6]


@pytest.mark.parametrize("bars", BARS[:2])
@pytest.mark.parametrize("speed", [0, 2, 30])
@pytest.mark.parametrize(
    "light", [(40,), (90,), (255,), (90, 90), (255, 255), (255, 50), (50, 255)]
)
def test_a_flash_is_no_cut(light, speed, bars):
    frames = shot(1, 12, speed)
    frames[6 : 6 + len(light)] += np.reshape(light, (-1, 1, 1))
    assert cuts_in(with_bars(frames, **bars)) == []


def test_a_flash_that_lights_part_of_the_picture_is_no_cut():
    frames = shot(1, 12)
    frames[6, 70:] *= 4
    frames[7, :70] *= 4
    assert cuts_in(frames) == []


def test_a_flash_that_reveals_a_dark_scene_is_no_cut():
    frames = np.random.default_rng(0).normal(20, 2, (12, 240, 352))
    frames[6] = shot(1)[0]
    assert cuts_in(frames) == []


@pytest.mark.parametrize("light", [60, 255])
@pytest.mark.parametrize("lit", [[0], [1], [0, 1], [10], [11], [10, 11], [4, 6], [3, 6]])
def test_flashes_at_the_ends_or_close_together_are_no_cuts(lit, light):
    frames = shot(1, 12)
    frames[lit] += light
    assert cuts_in(frames) == []


@pytest.mark.parametrize(("lit", "cut"), [(3, 6), (4, 6), (5, 6), (6, 7), (7, 6), (8, 6)])
def test_a_flash_neither_hides_nor_doubles_a_cut(lit, cut):
    frames = spliced()
    frames[lit] = 255
    assert cuts_in(frames) == [cut]


@pytest.mark.parametrize("length", [1, 2, 3])
def test_a_very_short_scene_is_no_flash(length):
    assert cuts_in([*shot(1), *shot(2, length) + 20, *shot(3)]) == [6, 6 + length]


@pytest.mark.parametrize("frames", [1, 2, 6])
def test_a_cut_to_a_much_brighter_scene_is_found_even_at_the_end(frames):
    assert cuts_in([*shot(1, contrast=10) - 60, *shot(2, frames, contrast=10) + 60]) == [6]


def test_a_light_that_stays_on_is_no_cut():
    frames = shot(1, 12) / 3
    frames[6:] *= 3
    assert cuts_in(frames) == []


def test_a_jolt_of_the_camera_is_no_cut():
    wide = real_lumas(1, None, 140, "bikes")[0]
    assert cuts_in([wide[:, left : left + 320] for left in (0, 1, 2, 82, 83, 84)]) == []


def test_an_object_that_appears_on_a_plain_ground_is_no_cut():
    frames = np.full((12, 240, 352), 60.0)
    frames[6:, 100:120, 150:180] = shot(1, size=(20, 30), blur=2)
    assert cuts_in(frames) == []


@pytest.mark.parametrize("bars", BARS[:2])
def test_fades_dissolves_and_noise_are_no_cuts(bars):
    share = np.clip(np.arange(-4, 12) / 8, 0, 1)[:, None, None]
    scene, other = shot(1, 16), shot(2, 16)
    noise = np.random.default_rng(0).normal(120, 40, scene.shape)
    videos = 16 + share * scene, 235 - share * scene, scene + share * (other - scene), noise
    assert [cuts_in(with_bars(video, **bars)) for video in videos] == [[]] * 4


def test_repeated_frames_neither_hide_nor_make_a_cut():
    assert cuts_in(spliced(speed=20).repeat(3, axis=0)) == [18]


@pytest.mark.parametrize("size", [(1, 1), (1, 2), (2, 2), (1, 300), (300, 1), (3, 50), (7, 9)])
def test_the_smallest_pictures_have_cuts_and_flashes(size):
    levels = np.array([40, 40, 40, 235, 40, 40, 40, 40, 160, 160, 160, 160])
    assert cuts_in(levels[:, None, None] * np.ones(size)) == [8]


@pytest.mark.parametrize("count", range(6))
def test_pictures_come_back_in_order_at_most_two_frames_late(count):
    pictures, read = [(np.full((4, 4), level, np.uint8),) for level in range(count)], []
    marked = mark_cuts(read.append(picture) or picture for picture in pictures)
    seen = [(id(picture), len(read)) for picture, _ in marked]
    assert seen == [(id(picture), min(index + 3, count)) for index, picture in enumerate(pictures)]
