"""Bars stay as they are, and the picture between them is treated as if there were none."""

import numpy as np
import pytest

import mcfruc
from support import real_lumas, real_pictures


def converted(frames):
    return list(mcfruc.upconvert(frames, 3))


def with_bars(lumas):
    return np.pad(lumas, ((0, 0), (12, 12), (24, 24)), constant_values=16)


def test_only_the_picture_is_interpolated():
    lumas = real_lumas(20, (160, 128), 40, "bikes")
    assert np.array_equal(converted(with_bars(lumas)), with_bars(converted(lumas)))


def test_chroma_has_the_same_bars():
    def barred(picture):
        luma, *chroma = picture
        bars = (np.pad(plane, ((4, 4), (0, 0)), constant_values=128) for plane in chroma)
        return np.pad(luma, ((8, 8), (0, 0)), constant_values=16), *bars

    pictures = real_pictures(4, (96, 80))
    wanted = map(barred, converted(pictures))
    for ours, theirs in zip(converted(map(barred, pictures)), wanted, strict=True):
        assert all(map(np.array_equal, ours, theirs))


def test_a_picture_that_outgrows_its_bars_is_interpolated_whole():
    lumas = real_lumas(8, (160, 128), 40, "bikes")
    opening = lumas.copy()
    opening[:3, :16] = opening[:3, -16:] = 16
    assert np.array_equal(converted(opening)[12:], converted(lumas)[12:])


def test_a_cut_inside_a_still_surround_is_held():
    frames = np.repeat(real_lumas(1, (256, 208), 200, "bikes"), 12, axis=0)
    frames[:, 32:176, 40:216] = np.vstack([real_lumas(6), real_lumas(6, (176, 144), 137, "bikes")])
    assert np.array_equal(converted(frames)[17], frames[5])


@pytest.mark.slow
def test_advice_scores_the_picture_inside_the_bars():
    lumas = real_lumas(25, (96, 80))
    wide_bars = np.pad(lumas, ((0, 0), (48, 48), (0, 0)), constant_values=16)
    plain, barred = (
        mcfruc.advise(frames, 60, fps=30, factors=[2]).iloc[0] for frames in (lumas, wide_bars)
    )
    assert barred["height"] == 176
    # Scoring the bars too would add 3.4 dB.
    assert barred["psnr_at_budget_db"] == pytest.approx(plain["psnr_at_budget_db"], abs=1)
