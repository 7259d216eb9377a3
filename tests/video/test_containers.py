import numpy as np
import pytest

from mcfruc import InputError, probe
from support import ffmpeg, read_lumas, real_lumas

LOSSLESS = ("-c:v", "libx264", "-qp", "0")


@pytest.fixture
def lumas():
    return real_lumas(12, (64, 48))


def save(path, lumas, *options, inputs=()):
    height, width = lumas[0].shape
    data = b"".join(luma.tobytes() + b"\x80" * (luma.size // 2) for luma in lumas)
    source = (
        "-f",
        "rawvideo",
        "-pix_fmt",
        "yuv420p",
        "-s",
        f"{width}x{height}",
        "-r",
        25,
        "-i",
        "-",
    )
    ffmpeg(*source, *inputs, *options, f"file:{path}", stdin=data)
    return path


def warnings(path):
    return " ".join(probe(path)["warnings"])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", LOSSLESS),
        ("a:b %d.MOV", LOSSLESS),
        ("a.264", LOSSLESS),
        ("full.mp4", (*LOSSLESS, "-bsf:v", "h264_metadata=video_full_range_flag=1")),
        ("a.mkv", ("-c:v", "ffv1")),
        ("deep.mkv", ("-c:v", "ffv1", "-pix_fmt", "yuv422p10le")),
        ("a.webm", ("-c:v", "libvpx-vp9", "-lossless", "1")),
        ("a.avi", ("-c:v", "rawvideo", "-pix_fmt", "uyvy422")),
    ],
)
def test_every_container_gives_the_same_luma(tmp_path, lumas, name, options):
    path = save(tmp_path / name, lumas, *options)
    assert np.array_equal(read_lumas(path), lumas)
    assert probe(path)["fps"] == 25
    assert "variable" not in warnings(path)


@pytest.mark.parametrize("name", ["a.mp4", "a.avi", "a.mkv"])
def test_reordered_lossy_frames_come_once_in_order_with_a_notice(tmp_path, lumas, name):
    path = save(tmp_path / name, lumas, "-c:v", "libx264", "-qp", "10", "-bf", "3")
    errors = np.abs(read_lumas(path)[:, None].astype(int) - lumas).mean((2, 3))
    assert errors.argmin(axis=1).tolist() == list(range(12))
    assert len(probe(path)["warnings"]) == 1
    assert "biases the noise estimates" in warnings(path)


def test_audio_and_cover_art_are_passed_over(tmp_path, lumas):
    ffmpeg("-f", "lavfi", "-i", "color=red:s=200x200", "-frames:v", 1, tmp_path / "cover.png")
    inputs = ("-f", "lavfi", "-i", "sine=d=1", "-i", tmp_path / "cover.png")
    streams = ("-map", 1, "-map", 2, "-map", 0, "-c:v:0", "png", "-disposition:v:0", "attached_pic")
    path = save(tmp_path / "a.mp4", lumas, *streams, "-c:v:1", "libx264", "-qp", 0, inputs=inputs)
    assert np.array_equal(read_lumas(path), lumas)
    ffmpeg("-i", path, "-map", "0:a", "-c", "copy", tmp_path / "sound.mp4")
    with pytest.raises(InputError, match="holds no video"):
        probe(tmp_path / "sound.mp4")


def test_rgb_becomes_bt601_luma(tmp_path):
    rgb, path = (
        np.random.default_rng(4).integers(0, 256, (2, 16, 32, 3), np.uint8),
        tmp_path / "a.mov",
    )
    source = ("-f", "rawvideo", "-pix_fmt", "rgb24", "-s", "32x16", "-i", "-")
    ffmpeg(*source, "-c:v", "png", path, stdin=rgb.tobytes())
    expected = 16 + rgb @ [0.299, 0.587, 0.114] * 219 / 255
    assert np.abs(read_lumas(path) - expected).max() < 0.6
    assert "RGB" in warnings(path)


def test_a_variable_frame_rate_gives_each_frame_once_and_a_warning(tmp_path, lumas):
    timing = ("-vf", r"setpts=(N+3*gt(N\,5))/25/TB", "-fps_mode", "passthrough")
    path = save(tmp_path / "a.mp4", lumas, *timing, *LOSSLESS)
    assert np.array_equal(read_lumas(path), lumas)
    assert "variable frame rate" in warnings(path)


@pytest.mark.parametrize("degrees", [90, 180, 270])
def test_rotated_video_comes_upright(tmp_path, lumas, degrees):
    plain, path = save(tmp_path / "plain.mp4", lumas, *LOSSLESS), tmp_path / "a.mp4"
    ffmpeg("-display_rotation", degrees, "-i", plain, "-c", "copy", path)
    assert np.array_equal(read_lumas(path), np.rot90(lumas, degrees // 90, (1, 2)))


def test_a_size_that_changes_midway_is_refused(tmp_path, lumas):
    parts = [save(tmp_path / "a.264", v, *LOSSLESS).read_bytes() for v in (lumas, lumas[:, :32])]
    (tmp_path / "a.264").write_bytes(b"".join(parts))
    with pytest.raises(InputError, match="changes at frame 12"):
        probe(tmp_path / "a.264")


@pytest.mark.parametrize(
    ("name", "options"), [("a.mp4", ("-movflags", "faststart")), ("a.mkv", ()), ("a.264", ())]
)
def test_a_cut_file_gives_its_whole_frames_and_a_warning(tmp_path, lumas, name, options):
    path = save(tmp_path / name, lumas, *LOSSLESS, *options)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 6 // 10])
    decoded = read_lumas(path)
    assert 3 < len(decoded) < 12
    assert np.array_equal(decoded, lumas[: len(decoded)])
    assert "truncated" in warnings(path)


def test_interlaced_coding_gets_a_warning(tmp_path, lumas):
    options = ("-vf", "setfield=tff", "-c:v", "libx264", "-flags", "+ildct")
    assert "flagged as interlaced" in warnings(save(tmp_path / "a.mp4", lumas, *options))


def test_a_tag_that_is_not_utf8_does_no_harm(tmp_path, lumas):
    path = save(tmp_path / "a.avi", lumas, "-c:v", "ffv1", "-metadata", "title=cafe au lait")
    path.write_bytes(path.read_bytes().replace(b"cafe au", b"caf\xe9 au"))
    assert np.array_equal(read_lumas(path), lumas)


@pytest.mark.parametrize("name", ["a.mkv", "a.mp4"])
@pytest.mark.parametrize(
    ("other_frames", "dispositions", "is_chosen"),
    [
        (1, ("0", "default"), True),
        (1, ("default", "0"), True),
        (5, ("0", "default"), True),
        (5, ("default", "0"), False),
        (5, ("default", "default"), False),
    ],
)
def test_the_default_track_is_read_unless_it_is_one_picture(
    tmp_path, lumas, name, other_frames, dispositions, is_chosen
):
    other = ("-f", "lavfi", "-i", f"color=black:s=32x32:r=25:d={other_frames / 25}")
    flags = ("-disposition:v:0", dispositions[0], "-disposition:v:1", dispositions[1])
    path = save(tmp_path / name, lumas, "-map", 1, "-map", 0, *flags, *LOSSLESS, inputs=other)
    np.testing.assert_array_equal(
        read_lumas(path), lumas if is_chosen else np.full((5, 32, 32), 16)
    )
    assert f"2 video tracks, and track {1 + is_chosen} is read" in warnings(path)
