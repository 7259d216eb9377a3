from fractions import Fraction

import av
import numpy as np
import pytest

import mcfruc
from mcfruc.jobs.upconvert.timing import regularise_times
from mcfruc.video.discovery import sample_clips
from mcfruc.video.opening import open_with_hints
from support import cli, ffmpeg, ffmpeg_wrapper, read_lumas, real_lumas, save_y4m

# Black, with a flash on frame 15; silence, with a tone from the second that is filled in.
FLASH = "color=black:64x48:r=25:d=1,drawbox=c=white:t=fill:enable='eq(n,15)'"
TONE = "aevalsrc='gte(t,{})*cos(6000*t)/2':s=48000:d=2"


def video_times(path):
    with av.open(str(path)) as container:
        frames = [(frame.time, frame.to_ndarray()[0, 0]) for frame in container.decode(video=0)]
    return np.array(frames).T


def flash_after_tone(path):
    """Return the seconds by which the flash follows the start of the tone."""
    times, brightness = video_times(path)
    with av.open(str(path)) as container:
        for frame in container.decode(audio=0):
            samples = frame.to_ndarray()[0]
            loud = np.flatnonzero(np.abs(samples) > (0.2 if samples.dtype.kind == "f" else 6500))
            if loud.size:
                return times[brightness.argmax()] - frame.time - loud[0] / frame.sample_rate
    raise AssertionError("no tone")


def audio_packets(path, track):
    with av.open(str(path)) as container:
        return [bytes(packet) for packet in container.demux(audio=track)]


def make_flash(path, video="null", audio="anull", tone=0.6, codec="aac"):
    graph = f"{FLASH},{video};{TONE.format(tone)},{audio}"
    ffmpeg(
        "-filter_complex", graph, "-fps_mode", "passthrough", "-c:v", "libx264", "-c:a", codec, path
    )
    return path


@pytest.mark.parametrize("ending", [".mp4", ".mkv"])
@pytest.mark.parametrize(
    ("name", "recipe"),
    [
        ("plain.mp4", {}),
        ("late video.mkv", {"video": "setpts=PTS+10", "tone": 1, "codec": "pcm_s16le"}),
        ("late audio.mp4", {"audio": "asetpts=PTS+0.25/TB", "tone": 0.35}),
        ("variable rate.mp4", {"video": "setpts='PTS+2*min(N,10)'", "tone": 1.4}),
        ("broadcast.ts", {}),
        ("late audio.ts", {"audio": "asetpts=PTS+0.25/TB", "tone": 0.35}),
        ("old.avi", {"codec": "pcm_s16le"}),
    ],
)
def test_a_flash_and_its_tone_stay_together(tmp_path, name, recipe, ending):
    source, target = make_flash(tmp_path / name, **recipe), tmp_path / f"out{ending}"
    assert mcfruc.upconvert_file(source, target, 3, method="repeat") == 73
    assert len(video_times(target)[0]) == 73
    assert flash_after_tone(target) == pytest.approx(0, abs=0.004)


@pytest.mark.parametrize(("ending", "codec"), [(".webm", "aac"), (".mov", "flac")])
def test_audio_that_does_not_fit_is_encoded_again_in_step(tmp_path, ending, codec):
    source, notices = make_flash(tmp_path / "in.mkv", codec=codec), []
    mcfruc.upconvert_file(source, tmp_path / f"out{ending}", method="repeat", notify=notices.append)
    assert f"Its {codec} audio does not fit" in notices[-1]
    assert flash_after_tone(tmp_path / f"out{ending}") == pytest.approx(0, abs=0.004)


def test_new_frames_divide_uneven_steps_evenly(tmp_path):
    source = make_flash(tmp_path / "in.mp4", video="setpts='PTS+2*min(N,10)'")
    mcfruc.upconvert_file(source, tmp_path / "out.mp4", 4)
    expected = np.interp(np.arange(97) / 4, np.arange(25), video_times(source)[0])
    np.testing.assert_allclose(video_times(tmp_path / "out.mp4")[0], expected, atol=2e-4)


def test_timestamps_that_jump_back_or_stop_go_on_at_the_nominal_rate():
    stamped = [((), time) for time in [11, 12, 3, 5, None, 7]]
    times = [time for _, time in regularise_times(stamped, Fraction(1), Fraction(10))]
    assert times == [1, 2, 3, 5, 6, 7]


def test_every_audio_track_is_copied_untouched_and_y4m_says_that_it_drops_them(tmp_path):
    source, target, notices = tmp_path / "-in: 1.mkv", tmp_path / "-out: %d.mkv", []
    graph = f"{FLASH};{TONE.format(0.1)};{TONE.format(0.2)}"
    ffmpeg("-filter_complex", graph, "-c:v", "ffv1", "-c:a:0", "flac", "-c:a:1", "ac3", source)
    mcfruc.upconvert_file(source, target, notify=notices.append)
    for track in (0, 1):
        assert audio_packets(target, track) == audio_packets(source, track)
    assert not notices
    mcfruc.upconvert_file(source, tmp_path / "out.y4m", notify=notices.append)
    assert notices == [f"{source}: Y4M holds no audio. To keep it, write to .mp4 or .mkv."]


@pytest.mark.parametrize("ending", [".mp4", ".webm"])
@pytest.mark.parametrize(
    ("pix_fmt", "size", "full"),
    [
        ("yuv420p", "176:144", False),
        ("yuv420p", "175:143", True),
        ("yuv411p", "176:144", False),
        ("gray", "175:143", False),
    ],
)
def test_code_values_rate_and_tags_survive_the_encoder(tmp_path, pix_fmt, size, full, ending):
    source, target = tmp_path / "in.mkv", tmp_path / f"out{ending}"
    tags = f"range={'pc' if full else 'tv'}:colorspace=bt709:color_primaries=bt709:color_trc=bt709"
    chain = f"scale={size},format={pix_fmt},setparams={tags},setsar=4/3"
    coding = ("-c:v", "ffv1", "-color_range", "pc" if full else "tv")
    ffmpeg("-i", sample_clips()[1], "-frames:v", 4, "-vf", chain, *coding, source)
    mcfruc.upconvert_file(source, target)
    before, after = open_with_hints(source), open_with_hints(target)
    assert before.full_range == full
    assert (bool(after.full_range), after.colour_tags) == (full, before.colour_tags)
    assert after.fps == pytest.approx(2 * before.fps, rel=0 if ending == ".mp4" else 0.001)
    assert after.pixel_aspect == pytest.approx(4 / 3, rel=0.005)
    error = read_lumas(target)[::2] - read_lumas(source).astype(float)
    assert np.abs(error).mean() < 3
    assert np.polyfit(read_lumas(source).ravel(), error.ravel(), 1) == pytest.approx(
        [0, 0], abs=1.5
    )
    for made, given in zip(next(after.pictures())[1:], next(before.pictures())[1:], strict=False):
        assert made.mean() == pytest.approx(given.mean(), abs=0.5)


def test_a_container_has_the_same_bytes_for_any_jobs(tmp_path):
    source = make_flash(tmp_path / "in.mp4")
    for jobs in (1, 4):
        mcfruc.upconvert_file(source, tmp_path / f"{jobs}.mkv", jobs=jobs)
    assert (tmp_path / "1.mkv").read_bytes() == (tmp_path / "4.mkv").read_bytes()


def test_a_failing_encoder_is_reported_with_its_command_and_leaves_nothing(
    tmp_path, tmp_path_factory
):
    source = save_y4m(tmp_path / "in.y4m", real_lumas())
    failing = ffmpeg_wrapper(tmp_path_factory.mktemp("program"), "sys.exit(1)")
    done = cli("upconvert", source, tmp_path / "out.mp4", env={"MCFRUC_FFMPEG": failing})
    assert done.returncode == 1
    assert "out.mp4: FFmpeg could not encode it" in done.stderr.splitlines()[0]
    assert "command: ffmpeg " in done.stderr
    assert "Traceback" not in done.stderr
    assert list(tmp_path.iterdir()) == [source]
