import hashlib

import numpy as np
import pytest

import mcfruc
from mcfruc.video.discovery import sample_clips
from mcfruc.video.opening import open_with_hints
from support import cli, ffmpeg, read_lumas, real_lumas, save_y4m

CARPHONE = sample_clips()[1]


def raw_frames(path, count):
    """Return the frames' bytes as FFmpeg reads them."""
    data = ffmpeg("-i", path, "-fps_mode", "passthrough", "-f", "rawvideo", "-").stdout
    return np.frombuffer(data, np.uint8).reshape(count, -1)


@pytest.fixture
def clip(tmp_path):
    return save_y4m(tmp_path / "in.y4m", real_lumas(4, (48, 32)))


@pytest.mark.parametrize("pix_fmt", ["yuv420p", "yuv422p", "yuv444p", "yuv411p", "gray"])
def test_the_originals_come_out_bit_exact_and_the_rest_as_from_arrays(tmp_path, pix_fmt):
    source, target = tmp_path / "in.y4m", tmp_path / "out.y4m"
    ffmpeg("-i", CARPHONE, "-frames:v", 5, "-vf", "scale=175:143", "-pix_fmt", pix_fmt, source)
    assert mcfruc.upconvert_file(source, target, 3) == 13
    frames, before, after = raw_frames(target, 13), open_with_hints(source), open_with_hints(target)
    np.testing.assert_array_equal(frames[::3], raw_frames(source, 5))
    expected = [np.concatenate(picture, None) for picture in mcfruc.upconvert(before.pictures(), 3)]
    np.testing.assert_array_equal(frames, expected)
    assert after.fps == 3 * before.fps
    for fact in ("chroma", "chroma_siting", "full_range", "pixel_aspect"):
        assert getattr(after, fact) == getattr(before, fact)


def test_the_command_writes_the_same_bytes_for_any_jobs(tmp_path):
    hashes = set()
    for jobs in (1, 3):
        done = cli("upconvert", CARPHONE, tmp_path / "out.y4m", "--factor", 2, "--jobs", jobs)
        assert (done.returncode, done.stdout) == (0, ""), done.stderr
        assert "Wrote 239 frames" in done.stderr
        hashes.add(hashlib.sha256((tmp_path / "out.y4m").read_bytes()).digest())
    assert len(hashes) == 1
    np.testing.assert_array_equal(
        raw_frames(tmp_path / "out.y4m", 239)[::2], raw_frames(CARPHONE, 120)
    )


def test_raw_yuv_is_described_by_flags_and_may_have_an_awkward_name(tmp_path):
    (tmp_path / "-a: %d é.yuv").write_bytes(np.repeat(np.uint8([10, 14]), 24).tobytes())
    flags = ("--size", "6x4", "--pix-fmt", "gray", "--fps", "12", "--method", "blend")
    done = cli("upconvert", *flags, "--", "-a: %d é.yuv", "new/-b: %d.Y4M", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert read_lumas(tmp_path / "new/-b: %d.Y4M").mean((1, 2)).tolist() == [10, 12, 14]
    assert open_with_hints(tmp_path / "new/-b: %d.Y4M").fps == 24


def test_warnings_name_the_file_and_progress_ends_at_one(clip):
    clip.write_bytes(clip.read_bytes()[:-9])
    notices, shares = [], []
    count = mcfruc.upconvert_file(
        clip,
        clip.with_name("out.y4m"),
        notify=notices.append,
        progress=lambda _, share: shares.append(share),
    )
    assert count == 5
    assert notices == [f"{clip}: Its last frame is truncated; the 3 whole frames are used."]
    assert shares == [0, 1 / 3, 2 / 3, 1]


@pytest.mark.parametrize("alias", ["itself", "symlink", "hard link"])
def test_the_input_is_never_overwritten(clip, alias):
    before, target = clip.read_bytes(), clip if alias == "itself" else clip.with_name("link.y4m")
    if alias != "itself":
        (target.symlink_to if alias == "symlink" else target.hardlink_to)(clip)
    with pytest.raises(mcfruc.InputError, match="it is the input"):
        mcfruc.upconvert_file(clip, target)
    assert clip.read_bytes() == before


@pytest.mark.parametrize(
    ("target", "factor", "message"),
    [
        ("out.gif", 2, r"out\.gif: its ending .* Choose from: \.y4m, \.mp4"),
        (".", 2, "it is a folder"),
        ("in.y4m/out.y4m", 2, "cannot be used as a folder"),
        ("out.mkv", 40, "at most 1000 fps, not 1200"),
    ],
)
def test_a_bad_target_is_refused_and_nothing_is_written(clip, target, factor, message):
    with pytest.raises(mcfruc.InputError, match=message):
        mcfruc.upconvert_file(clip, clip.parent / target, factor)
    assert list(clip.parent.iterdir()) == [clip]


def test_the_command_exits_2_with_one_line_for_a_missing_file(tmp_path):
    done = cli("upconvert", "gone.mp4", "out.y4m", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (2, "Error: gone.mp4: no such file. Check the path.\n")


@pytest.mark.parametrize("ending", [".y4m", ".mp4"])
def test_an_interruption_leaves_the_earlier_output_and_no_partial_file(clip, ending):
    def interrupt(_, share):
        if share > 0.6:
            raise KeyboardInterrupt

    target = clip.with_name(f"out{ending}")
    target.write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        mcfruc.upconvert_file(clip, target, progress=interrupt)
    assert target.read_text() == "earlier"
    assert set(clip.parent.iterdir()) == {clip, target}


@pytest.mark.parametrize("length", [4, 7, 9])
def test_length_cuts_the_output_or_holds_its_last_frame(tmp_path, length):
    source = save_y4m(tmp_path / "in.y4m", real_lumas(3, (48, 32)))
    mcfruc.upconvert_file(source, tmp_path / "out.y4m", method="repeat", length=length)
    wanted = real_lumas(3, (48, 32))[np.minimum(np.arange(length) // 2, 2)]
    assert np.array_equal(mcfruc.read_video(tmp_path / "out.y4m"), wanted)
