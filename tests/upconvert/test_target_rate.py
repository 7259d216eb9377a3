"""`--to-fps`, `--slow-motion` and `--fps`: every frame at its true moment."""

from fractions import Fraction

import av
import numpy as np
import pytest

import mcfruc
from mcfruc.jobs.upconvert.timing import ToRate
from mcfruc.video.opening import open_with_hints
from support import cli, ffmpeg, read_lumas, real_lumas, save_y4m


def ramp(path, levels, rate="25:1"):
    """Save flat frames. If the level follows time, a cross-fade shows the time it was made for."""
    return save_y4m(
        path, [np.full((16, 16), level, np.uint8) for level in levels], f"F{rate} Cmono"
    )


def packet_times(path):
    """Return the second of each frame, and that at which the last ends."""
    with av.open(path) as container:
        packets = sorted((p for p in container.demux(video=0) if p.size), key=lambda p: p.pts)
        ticks = [*(packet.pts for packet in packets), packets[-1].pts + packets[-1].duration]
        return np.array(ticks) * float(packets[0].time_base)


def test_a_steady_pan_from_24_to_60_has_every_frame_in_its_true_place(tmp_path):
    def view(shift):
        return real_lumas(1)[0][24:120, shift : shift + 128]

    # 5 pixels to a source frame are 2 to an output frame.
    source = save_y4m(tmp_path / "in.y4m", [view(5 * n) for n in range(8)], "F24:1 Cmono")
    assert mcfruc.upconvert_file(source, tmp_path / "out.y4m", to_fps=60, jobs=1) == 20
    made = read_lumas(tmp_path / "out.y4m")
    errors = [
        [np.abs(luma - view(x).astype(int))[:, 16:-16].mean() for x in range(40)] for luma in made
    ]
    assert np.argmin(errors, 1).tolist() == [*range(0, 36, 2), 35, 35]
    assert np.min(errors, 1).max() < 1
    np.testing.assert_array_equal(made[::5], read_lumas(source)[::2])
    assert open_with_hints(tmp_path / "out.y4m").fps == 60


@pytest.mark.parametrize(
    ("rate", "to_fps"),
    [("24000:1001", "60"), ("25:1", "30"), ("25:1", "60000/1001"), ("60:1", "25"), ("25:1", "25")],
)
def test_each_frame_is_made_for_its_moment_and_the_duration_is_kept(tmp_path, rate, to_fps):
    source = ramp(tmp_path / "in.y4m", range(0, 240, 10), rate)
    step = float(Fraction(rate.replace(":", "/")) / Fraction(to_fps))
    for name, jobs in (("1.y4m", 1), ("3.y4m", 3), ("out.mp4", 1), ("out.mkv", 1)):
        count = mcfruc.upconvert_file(
            source, tmp_path / name, to_fps=to_fps, method="blend", jobs=jobs
        )
        assert count == round(24 / step)
    expected = np.minimum(np.arange(count) * step * 10, 230)
    assert read_lumas(tmp_path / "1.y4m")[:, 0, 0] == pytest.approx(expected, abs=0.51)
    assert (tmp_path / "1.y4m").read_bytes() == (tmp_path / "3.y4m").read_bytes()
    seconds = np.arange(count + 1) / float(Fraction(to_fps))
    assert packet_times(tmp_path / "out.mp4") == pytest.approx(seconds, abs=1e-6)
    assert packet_times(tmp_path / "out.mkv") == pytest.approx(seconds, abs=0.0015)
    assert open_with_hints(tmp_path / "out.mkv").fps == Fraction(to_fps)
    with av.open(tmp_path / "out.mkv") as container:
        assert container.duration / av.time_base == pytest.approx(seconds[-1], abs=0.0015)


def test_a_variable_rate_becomes_constant_and_its_frames_pass_untouched(tmp_path):
    even, source = ramp(tmp_path / "even.y4m", range(0, 96, 4), "30:1"), tmp_path / "in.mkv"
    thinned = ("-vf", "select='not(between(n,4,7)+eq(n,12))'", "-fps_mode", "passthrough")
    ffmpeg("-i", even, *thinned, "-c:v", "ffv1", source)
    target, notices = tmp_path / "out.y4m", []
    mcfruc.upconvert_file(source, target, to_fps=60, method="blend", notify=notices.append)
    assert read_lumas(target)[:, 0, 0].tolist() == [*range(0, 94, 2), 92]
    assert "evenly spaced" not in " ".join(notices)
    mcfruc.upconvert_file(source, target, method="blend", notify=notices.append)
    assert "evenly spaced. `to_fps` keeps" in " ".join(notices)
    mcfruc.upconvert_file(source, target, to_fps=30, method=lambda first, *_: first * 0 + 1)
    assert np.flatnonzero(read_lumas(target)[:, 0, 0] == 1).tolist() == [4, 5, 6, 7, 12]


def test_an_awkward_step_is_divided_finely_but_not_endlessly():
    start, end = Fraction(1000, 999_983), Fraction(99_991, 999_983)
    output = ToRate(Fraction(60)).between(start, end)
    shares = [float((time - start) / (end - start)) for time in output.times]
    assert output.factor == 1024
    assert np.divide(output.positions, 1024) == pytest.approx(shares, abs=1 / 2048)


@pytest.mark.parametrize(
    ("rate_option", "count", "end"), [({"factor": 4}, 37, 1.6), ({"to_fps": 60}, 24, 0.96)]
)
def test_slow_motion_keeps_the_rate_and_says_that_it_drops_audio(tmp_path, rate_option, count, end):
    source, notices = tmp_path / "in.mkv", []
    ffmpeg("-filter_complex", "testsrc2=64x48:r=25:d=0.4;sine=d=0.4", "-c:a", "flac", source)
    for name in ("out.mp4", "out.y4m"):
        options = {"slow_motion": True, "method": "repeat", "notify": notices.append, **rate_option}
        assert mcfruc.upconvert_file(source, tmp_path / name, **options) == count
        assert open_with_hints(tmp_path / name).fps == 25
    assert packet_times(tmp_path / "out.mp4") == pytest.approx([*np.arange(count) / 25, end])
    assert notices == [f"{source}: Slow motion leaves out its audio."] * 2
    with av.open(tmp_path / "out.mp4") as container:
        assert not container.streams.audio


def test_the_command_explains_fps_and_ends_with_rate_frames_and_duration(tmp_path):
    ramp(tmp_path / "in.y4m", range(10))
    done = cli("upconvert", "in.y4m", "out.y4m", "--fps", 50, "--method", "repeat", cwd=tmp_path)
    notice, last = done.stderr.splitlines()
    assert "2 times their speed" in notice
    assert "--to-fps" in notice
    assert last == "Wrote 19 frames to out.y4m: 100 fps, 0.190 s."
    done = cli("upconvert", "in.y4m", "out.mp4", "--to-fps", 60, "--method", "repeat", cwd=tmp_path)
    assert done.stderr == "Wrote 24 frames to out.mp4: 60 fps, 0.400 s.\n"


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("out.y4m", {"factor": 2, "to_fps": 60}, "not both"),
        ("out.y4m", {"to_fps": 0}, "`to_fps` must be a frame rate"),
        ("out.mkv", {"to_fps": 2000}, "at most 1000 fps"),
        ("out.y4m", {"crf": 20}, "Leave out `crf`"),
        ("out.mp4", {"crf": 52}, "from 0 to 51"),
        ("out.y4m", {"depth": 10, "method": "minterpolate"}, "at most 8 bits"),
    ],
)
def test_options_that_cannot_be_met_are_refused(tmp_path, name, options, message):
    source = ramp(tmp_path / "in.y4m", range(3))
    with pytest.raises(mcfruc.InputError, match=message):
        mcfruc.upconvert_file(source, tmp_path / name, **options)
    assert list(tmp_path.iterdir()) == [source]
