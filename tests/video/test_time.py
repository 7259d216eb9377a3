"""Rate, count and duration come out as they went in, however the video is stored."""

from fractions import Fraction

import av
import numpy as np
import pytest

import mcfruc
from mcfruc.video.ffmpeg import OLDEST_LIBAVCODEC, ffmpeg_banner, library_version
from mcfruc.video.timestamps import StatedRates, estimate_timing
from stored_forms import COPIED, ENCODED, FRAMES, H264_B, write
from support import ffmpeg


def shown(path):
    """Return the second and brightness of each frame, and the second at which the last ends."""
    with av.open(path) as container:
        packets = [p for p in container.demux(video=0) if p.size]
        end = max((p.pts + p.duration) * p.time_base for p in packets)
    with av.open(path) as container:
        frames = [(f.time, f.to_ndarray(format="gray").mean()) for f in container.decode(video=0)]
    return *np.array(frames).T, float(end)


def beeps(path):
    with av.open(path) as container:
        loud = [
            frame.time + np.flatnonzero(np.abs(samples) > limit) / frame.sample_rate
            for frame in container.decode(audio=0)
            for samples in frame.to_ndarray()[:1]
            for limit in [0.3 if samples.dtype.kind == "f" else 0.3 * np.iinfo(samples.dtype).max]
        ]
    times = np.concatenate(loud)
    return times[np.diff(times, prepend=-1) > 0.5]


def flashes(path):
    times, brightness, _ = shown(path)
    return times[np.diff(brightness > 240, prepend=False) & (brightness > 240)]


def check(path, rate):
    rate, facts = Fraction(rate), mcfruc.probe(path, as_is=True)
    assert (facts["fps"], facts["frames"]) == (float(rate), FRAMES)
    assert facts["origins"]["fps"] in ("header", "timestamps")
    for word in ("truncated", "damaged", "variable", "bitstream"):
        assert word not in " ".join(facts["warnings"])
    target = path.with_name("doubled.mp4")
    assert mcfruc.upconvert_file(path, target, method="repeat", jobs=1) == 2 * FRAMES - 1
    times, _, end = shown(target)
    assert times - times[0] == pytest.approx(np.arange(2 * FRAMES - 1) / float(2 * rate), abs=0.002)
    assert end - times[0] == pytest.approx(FRAMES / rate, abs=0.002)


@pytest.mark.slow
@pytest.mark.parametrize(("ending", "rate", "options", "audio"), ENCODED)
def test_encoded(tmp_path, ending, rate, options, audio):
    for number, sound in enumerate({None, audio}):
        check(write(tmp_path / f"{number}.{ending}", rate, options, sound), rate)


@pytest.mark.slow
@pytest.mark.parametrize(("ending", "rate", "options", "targets"), COPIED)
def test_copied(tmp_path, ending, rate, options, targets):
    source = write(tmp_path / f"source.{ending}", rate, options)
    for target in targets.split():
        ffmpeg("-i", source, "-c", "copy", tmp_path / f"copy.{target}")
        check(tmp_path / f"copy.{target}", rate)


def marked(path, options, rate="25"):
    """Make three seconds, with a flash and a beep that both start at 2 s."""
    flash = "drawbox=c=white:t=fill:enable='between(t,2,2.1)'"
    picture = f"testsrc2=s=96x64:r={rate}:d=3,{flash},format=yuv420p"
    beep = "aevalsrc='0.8*sin(6000*t)*between(t,2,2.1)':s=48000:d=3"
    ffmpeg("-f", "lavfi", "-i", picture, "-f", "lavfi", "-i", beep, *options.split(), path)
    return path


def copied_avi(folder):
    source = marked(folder / "a.mp4", "-c:a aac")
    ffmpeg("-i", source, "-c:v", "copy", "-c:a", "pcm_s16le", folder / "a.avi")
    return folder / "a.avi"


def with_null_frames(folder):
    dropped = r"-vf select=not(between(n\,10\,29)) -fps_mode passthrough"
    return marked(folder / "a.avi", f"{dropped} -c:v mpeg4 -bf 2 -c:a libmp3lame")


def joined(folder, offsets):
    parts = [
        marked(folder / "a.ts", f"-c:v libx264 -c:a aac -output_ts_offset {offset}").read_bytes()
        for offset in offsets
    ]
    (folder / "a.ts").write_bytes(b"".join(parts))
    return folder / "a.ts"


TIMING_CASES = {
    "copied": (copied_avi, [2]),
    "null frames": (with_null_frames, [2]),
    "jump on": (lambda folder: joined(folder, (0, 100)), [2, 5]),
    "jump back": (lambda folder: joined(folder, (50, 0, 0)), [2, 5, 8]),
}


@pytest.mark.slow
@pytest.mark.parametrize("pace", [{"factor": 2}, {"to_fps": 60}, {"to_fps": "29.97"}], ids=str)
@pytest.mark.parametrize("case", TIMING_CASES)
def test_flash_and_beep_stay_together(tmp_path, case, pace):
    make, seconds = TIMING_CASES[case]
    source, target = make(tmp_path), tmp_path / "out.mkv"
    mcfruc.upconvert_file(source, target, method="repeat", **pace)
    assert flashes(target) == pytest.approx(beeps(target), abs=0.04)
    assert flashes(target) == pytest.approx(seconds, abs=0.15)
    facts = mcfruc.probe(source)
    assert facts["fps"] == 25
    assert ("variable" in " ".join(facts["warnings"])) == (case == "null frames")
    assert facts["origins"]["fps"] == "timestamps" or "jump" in case


@pytest.mark.parametrize("ending", ["mp4", "mkv", "webm"])
def test_a_held_last_frame_changes_neither_rate_nor_duration(tmp_path, ending):
    source, target = tmp_path / "held.gif", tmp_path / f"out.{ending}"
    ffmpeg("-f", "lavfi", "-i", "testsrc2=s=96x64:r=10:d=1", "-final_delay", 300, source)
    assert mcfruc.probe(source)["fps"] == 10
    for pace in ({"factor": 2}, {"to_fps": 30}):
        mcfruc.upconvert_file(source, target, method="repeat", **pace)
        with av.open(target) as container:
            assert container.duration / av.time_base == pytest.approx(3.9, abs=0.002)
        # FFmpeg 5.1 gives Matroska's frames no durations of their own.
        if ending == "mp4" or library_version(ffmpeg_banner()) > OLDEST_LIBAVCODEC:
            assert shown(target)[2] == pytest.approx(3.9, abs=0.002)
    assert mcfruc.upconvert_file(source, tmp_path / "out.y4m", to_fps=30, method="repeat") == 117


def test_film_with_repeat_flags_is_read_at_its_own_rate(tmp_path):
    path = marked(tmp_path / "film.m2v", "-an -c:v mpeg2video -bf 0", "24000/1001")
    parts, picture = [bytearray(part) for part in path.read_bytes().split(b"\0\0\1")], 0
    for part in parts[1:]:
        if part[0] == 0xB3:
            part[4] = part[4] & 0xF0 | 4  # frame_rate_code: 29.97.
        elif (part[0], part[1] >> 4) == (0xB5, 1):
            part[2] &= 0xF7  # progressive_sequence.
        elif (part[0], part[1] >> 4) == (0xB5, 8):
            top_first, repeats = picture % 4 in (0, 3), picture % 2 == 0
            part[4], picture = part[4] & 0x7D | top_first << 7 | repeats << 1, picture + 1
    path.write_bytes(b"\0\0\1".join(parts))
    mcfruc.upconvert_file(path, tmp_path / "out.y4m")
    before, after = mcfruc.probe(path), mcfruc.probe(tmp_path / "out.y4m", as_is=True)
    assert (before["fps"], before["origins"]["fps"]) == (24000 / 1001, "timestamps")
    assert after["frames"] / after["fps"] == pytest.approx(3, abs=0.03)
    mcfruc.upconvert_file(path, tmp_path / "out.mp4")
    assert np.diff(shown(tmp_path / "out.mp4")[0]) == pytest.approx(1001 / 48000, abs=1e-4)
    mcfruc.upconvert_file(path, tmp_path / "out.mp4", to_fps=60, method="repeat")
    assert shown(tmp_path / "out.mp4")[2] == pytest.approx(3, abs=1 / 60)
    assert flashes(tmp_path / "out.mp4") == pytest.approx([2], abs=0.04)


def test_a_stream_that_was_muxed_at_another_rate_is_in_doubt(tmp_path):
    source = write(tmp_path / "a.mp4", 30, H264_B)
    ffmpeg("-itsscale", 1.2, "-i", source, "-c", "copy", tmp_path / "b.mp4")
    facts = mcfruc.probe(tmp_path / "b.mp4")
    assert (facts["fps"], facts["origins"]["fps"]) == (25, "timestamps")
    assert "Its bitstream states 30 fps" in " ".join(facts["warnings"])


@pytest.mark.parametrize("ending", ["avi", "mkv", "mp4"])
def test_sound_that_outlasts_the_picture_is_no_truncation(tmp_path, ending):
    path = marked(tmp_path / f"a.{ending}", "-vf trim=duration=1 -c:v mpeg4 -bf 2 -c:a ac3")
    facts = mcfruc.probe(path)
    assert (facts["frames"], "truncated" in " ".join(facts["warnings"])) == (25, False)


@pytest.mark.parametrize("ending", ["avi", "mkv", "mp4", "flv", "mxf", "ivf", "nut"])
def test_a_cut_file_is_still_called_truncated(tmp_path, ending):
    codec = {"mxf": "mpeg2video", "ivf": "libvpx"}.get(ending, "libx264")
    path = write(tmp_path / f"a.{ending}", 25, f"-c:v {codec} -movflags faststart")
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 7 // 10])
    facts = mcfruc.probe(path)
    assert facts["frames"] < FRAMES
    assert "truncated" in " ".join(facts["warnings"])


@pytest.mark.parametrize(
    ("rate", "tick"), [(240, 0.001), (Fraction(60000, 1001), 0.001), (30, 0.01)]
)
def test_rounded_timestamps_are_even_and_need_no_stated_rate(rate, tick):
    times = np.round(np.arange(3000) / float(rate) / tick) * tick
    timing = estimate_timing(times, 0, tick, StatedRates(average=Fraction(1000)))
    assert (timing.fps, timing.origin, timing.warnings) == (rate, "timestamps", ())


@pytest.mark.parametrize("ending", ["avi", "264"])
def test_b_frames_that_are_stamped_in_the_order_of_decoding(tmp_path, ending):
    source, copy = write(tmp_path / f"source.{ending}", 25, H264_B), tmp_path / "copy.mp4"
    ffmpeg("-i", source, "-c", "copy", copy)
    assert (np.diff(shown(copy)[0]) < 0).any()
    count = mcfruc.upconvert_file(copy, tmp_path / "doubled.mp4", method="repeat", jobs=1)
    assert count == 2 * mcfruc.probe(copy)["frames"] - 1
    assert np.diff(shown(tmp_path / "doubled.mp4")[0]) == pytest.approx(0.02, abs=0.002)
