"""The picture holds through a pause, and repeated frames get a notice."""

import numpy as np
import pytest

import mcfruc
from support import ffmpeg, read_lumas, real_lumas, save_y4m


def convert(source, ending=".y4m", **options):
    target, notices = source.with_name(f"out{ending}"), []
    mcfruc.upconvert_file(source, target, method="blend", jobs=1, notify=notices.append, **options)
    return read_lumas(target)[:, 0, 0].tolist(), " ".join(notices)


def fade(path, seconds):
    """Save ten flat frames of the levels 0, 8, 16, …, with frame N at the time `seconds`."""
    even = save_y4m(path.with_suffix(".y4m"), [np.full((16, 16), 8 * n, "u1") for n in range(10)])
    timing = ("-vf", f"settb=1/1000,setpts='({seconds})*1000'", "-fps_mode", "passthrough")
    ffmpeg("-i", even, *timing, "-enc_time_base", "1:1000", "-c:v", "ffv1", path)
    return path


@pytest.mark.parametrize("rest", [0.4, 3])
def test_the_picture_holds_through_a_pause(tmp_path, rest):
    source = fade(tmp_path / "in.mkv", f"N/25+gte(N,5)*{rest}")
    levels, notices = convert(source, to_fps=50)
    held = [32] * (2 + round(50 * rest))
    assert levels == [*range(0, 32, 4), *held, *range(40, 76, 4), 72]
    assert f"It pauses at 0.16 s for {rest + 0.04:.2f} s. The picture holds" in notices
    assert convert(source, factor=2)[0][7:11] == [28, 32, 32, 40]


@pytest.mark.parametrize("seconds", ["N", "N+gte(N,5)"])
def test_a_slow_clip_is_interpolated_even_across_a_dropped_frame(tmp_path, seconds):
    levels, notices = convert(fade(tmp_path / "in.mkv", seconds), factor=2)
    assert levels == list(range(0, 76, 4))
    assert "pause" not in notices


@pytest.mark.parametrize(
    ("seconds", "to_fps", "message"),
    [("N", 10_001, "at most 10000 times"), ("N/25+gte(N,5)*1e6", 60, "at most 1000000 frames")],
)
def test_a_rate_that_makes_too_many_frames_is_refused(tmp_path, seconds, to_fps, message):
    with pytest.raises(mcfruc.InputError, match=message):
        convert(fade(tmp_path / "in.mkv", seconds), to_fps=to_fps)
    assert not (tmp_path / "out.y4m").exists()


@pytest.mark.parametrize("is_coded", [False, True])
@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        ([1, 1, 2, 1] * 5, "about 5 of 25"),  # Film at the rate of television.
        ([1, *[2] * 8, 1], "about 8 of 18"),
        ([1] * 25, None),
        ([1, 1, 1, 20, 1, 1, 1], None),  # A still scene does not judder.
    ],
)
def test_repeated_frames_get_a_notice(tmp_path, shown, expected, is_coded):
    pan = [real_lumas(1)[0][:96, 2 * n : 2 * n + 96] for n in range(len(shown))]
    source = save_y4m(tmp_path / "in.y4m", np.repeat(pan, shown, axis=0))
    if is_coded:
        ffmpeg("-i", source, "-pix_fmt", "yuv420p", "-crf", 26, source := tmp_path / "in.mp4")
    notices = convert(source)[1]
    assert (f"repeated frames, {expected}" in notices) if expected else "repeated" not in notices
