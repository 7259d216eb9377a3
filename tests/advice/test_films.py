"""Videos that are too long to be taken whole: where their samples lie, and what they count."""

from itertools import islice

import numpy as np
import pytest

from mcfruc import advise, read_video
from mcfruc.jobs.advise.choice import Choice
from mcfruc.jobs.advise.estimates import Estimates
from mcfruc.video.opening import open_with_hints
from support import ffmpeg, real_lumas, save_y4m

X264 = ("-c:v", "libx264", "-pix_fmt", "yuv420p", "-preset", "veryfast")


@pytest.fixture(autouse=True)
def short_films(monkeypatch):
    monkeypatch.setattr("mcfruc.jobs.advise.fast.MOST_FRAMES_TAKEN_WHOLE", 400)


@pytest.fixture
def film(tmp_path):
    lumas = real_lumas(120, (64, 64))
    return save_y4m(tmp_path / "film.y4m", np.concatenate([lumas, lumas[::-1]] * 2))


@pytest.mark.parametrize(
    ("psnrs", "checked", "may_win"),
    [
        ((26, 28.5, 28.55), [], True),
        ((26, 28.5, 28.55), [2], False),
        ((26, 28.5, 28.55), [2, 3], True),
        ((26, 28.5, 29.5), [2], True),
        ((26, 26.1, 26.2), [2], True),  # The checked choice has no clear gain, but this one has.
    ],
)
def test_a_checked_choice_gives_way_only_to_a_clearly_better_one(psnrs, checked, may_win):
    by_choice = {Choice(factor): np.array([psnr]) for factor, psnr in enumerate(psnrs, 1)}
    is_reached = {choice: np.array([True]) for choice in by_choice}
    estimates = Estimates(by_choice, is_reached, checked=[Choice(factor) for factor in checked])
    assert list(estimates.may_win(Choice(3))) == [may_win]


def save_as(film, kind):
    path = film.with_name(kind)
    if kind == "jump.ts":
        halves = [film.with_name(name) for name in ("a.ts", "b.ts")]
        ffmpeg("-i", film, "-frames:v", 240, *X264, "-g", 15, halves[0])
        later = "-vf", "trim=start_frame=240,setpts=PTS-STARTPTS", "-output_ts_offset", 100
        ffmpeg("-i", film, *later, *X264, "-g", 15, halves[1])
        path.write_bytes(b"".join(half.read_bytes() for half in halves))
    elif kind == "refresh.mp4":
        ffmpeg("-i", film, *X264, "-x264-params", "intra-refresh=1:keyint=60:scenecut=0", path)
    elif kind == "cut.mp4":
        ffmpeg("-ss", 0.5, "-i", save_as(film, "whole.mp4"), "-c", "copy", path)
    else:
        ffmpeg("-i", film, *X264, "-g", 100, path)
    return path


@pytest.mark.parametrize(
    ("kind", "can_seek"),
    [
        ("a.mp4", True),
        ("a.mkv", True),
        ("a.ts", True),
        ("cut.mp4", True),
        ("a.avi", False),
        ("a.264", False),
        ("jump.ts", False),
        ("refresh.mp4", False),
    ],
)
def test_a_seek_finds_its_very_frame_or_gives_up(film, kind, can_seek):
    path = save_as(film, kind)
    pictures = open_with_hints(path).reader.seek(255, False, 8)
    assert pictures is not None or not can_seek
    if pictures is not None:
        assert np.array_equal([luma for (luma,) in islice(pictures, 9)], read_video(path)[255:264])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["gop.ts", "jump.ts", "refresh.mp4", "cut.mp4"])
def test_the_advice_is_that_of_the_same_frames_as_y4m(film, kind):
    path, copy = save_as(film, kind), film.with_name("copy.y4m")
    ffmpeg("-r", 30, "-i", path, "-fps_mode", "passthrough", copy)
    tables = []
    for video in (path, copy):
        notices = []
        tables.append(advise(video, 10, fast=True, factors=2, fps=30, notify=notices.append))
        assert any("scenes are sampled" in notice for notice in notices)
    first, second = (list(table["psnr_at_budget_db"]) for table in tables)
    assert first == pytest.approx(second, abs=0.2)


@pytest.mark.slow
def test_our_checksums_do_not_count_as_video(film):
    first, second = (
        advise(film, 12, fast=True, factors=2, encoder=encoder)["psnr_at_budget_db"]
        for encoder in ("x265", "bare=x265:hash=0")
    )
    assert list(first) == pytest.approx(list(second), abs=0.01)


@pytest.mark.slow
def test_verifying_lands_on_the_budget_or_says_so(film):
    table = advise(film, "10,100000", verify=True, factors=2).dropna(subset="kbps")
    landed, missed = (table[table["budget_kbps"] == budget] for budget in (10, 100000))
    assert list(landed["kbps"]) == pytest.approx([10, 10], rel=0.05)
    assert list(landed["psnr_db"]) == pytest.approx(list(landed["psnr_at_budget_db"]), abs=0.5)
    assert list(missed["reason"].str.contains("no CRF was found")) == [True, True]


@pytest.mark.slow
def test_segments_stand_in_for_a_very_long_film(film, monkeypatch):
    whole = advise(film, 10, fast=True, factors=2).query("winner").iloc[0]
    monkeypatch.setattr("mcfruc.jobs.advise.scenes._MOST_FRAMES_CHECKED", 450)
    monkeypatch.setattr("mcfruc.jobs.advise.scenes._SEGMENTS", 3)
    notices = []
    table = advise(film, 10, fast=True, factors=2, notify=notices.append)
    assert any("encodes of 450 of its frames" in notice for notice in notices)
    row = table[table["factor"] == whole["factor"]].iloc[0]
    assert row["low_db"] < whole["psnr_at_budget_db"] < row["high_db"]
