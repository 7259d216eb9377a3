"""Folders of images and stacks: their frames, order, gaps and depth, and what is refused."""

import json
from datetime import datetime, timedelta

import av
import cv2
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageCms

from mcfruc import InputError, probe, read_video, run_experiment
from mcfruc.video.av_frames import side_data
from mcfruc.video.discovery import find_videos
from mcfruc.video.image_names import numbered_frames
from support import cli, ffmpeg, real_lumas, save_y4m

LUMAS = real_lumas(25, (48, 32))


def save(folder, frames, ending="png", names=None, **how):
    folder.mkdir(exist_ok=True)
    for name, frame in zip(names or range(len(frames)), frames, strict=True):
        Image.fromarray(frame).save(folder / f"{name}.{ending}", **how)
    return folder


def save_stack(path, frames, **how):
    first, *rest = map(Image.fromarray, frames)
    first.save(path, save_all=True, append_images=rest, **how)
    return path


def warnings(path, **options):
    return " ".join(probe(path, **options)["warnings"])


def test_colour_profiles_crash_nothing_and_a_bad_file_stops_no_other(tmp_path):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    folder = save(tmp_path / "icc", np.stack([LUMAS[:9]] * 3, -1), icc_profile=profile)
    ffmpeg("-i", folder / "%d.png", "-c", "copy", movie := tmp_path / "icc.mov")
    (save(tmp_path / "bad", LUMAS[:3]) / "1.png").write_bytes(b"\x89PNG")
    done = cli("probe", tmp_path / "bad", folder, movie, "--json")
    assert done.returncode == 2
    assert "1.png: it cannot be read as a whole image" in done.stderr
    first, second = map(json.loads, done.stdout.splitlines())
    assert (first["frames"], first["luma_sha256"]) == (9, second["luma_sha256"])
    with av.open(movie) as container:
        assert all(side_data(frame, "ICC_PROFILE") for frame in container.decode())
    assert side_data(av.VideoFrame(16, 16), "ICC_PROFILE") is None


def test_stacks_are_read_whole_and_from_any_frame(tmp_path):
    (chunks := tmp_path / "chunks").mkdir()
    for part in range(5):
        save_stack(chunks / f"part_{part}.tif", LUMAS[5 * part : 5 * part + 5])
    stack = save_stack(tmp_path / "stack.tif", LUMAS, compression="tiff_lzw")
    tifffile.imwrite(big := tmp_path / "big.tif", LUMAS, bigtiff=True)
    Image.fromarray(LUMAS[0]).save(tmp_path / "cover.tif")
    assert find_videos([tmp_path], print) == [big, chunks, stack]
    for path in (big, chunks, stack):
        for start in (0, 5, 13):
            assert np.array_equal(read_video(path, start=start), LUMAS[start:])
    with pytest.raises(InputError, match="holds one picture"):
        probe(tmp_path / "cover.tif")


def test_previews_in_a_tiff_are_no_frames(tmp_path):
    for index in range(4):
        with tifffile.TiffWriter(tmp_path / f"{index}.tif") as file:
            file.write(LUMAS[index])
            file.write(LUMAS[index, ::4, ::4], subfiletype=index % 2)
    assert np.array_equal(read_video(tmp_path), LUMAS[:4])


def test_a_stack_never_loses_or_mixes_frames_silently(tmp_path):
    whole = save_stack(path := tmp_path / "a.tif", LUMAS[:5]).read_bytes()
    for length in range(9, len(whole) - 16, 211):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="whole image"):
            read_video(path)
    channels = LUMAS[:10].reshape(5, 2, 32, 48)
    for frames, how, cause in (
        (channels, {"imagej": True, "metadata": {"axes": "TCYX"}}, "axes TCYX"),
        (channels, {"ome": True, "metadata": {"axes": "TZYX"}}, "axes TZYX"),
        (LUMAS, {"imagej": True, "truncate": True}, "behind a single page"),
    ):
        tifffile.imwrite(path, frames, **how)
        with pytest.raises(InputError, match=cause):
            read_video(path)
    folder = save(tmp_path / "moving", LUMAS[:2])
    save_stack(folder / "1.png", LUMAS[:3])
    with pytest.raises(InputError, match="animation of 3 frames"):
        read_video(folder)


@pytest.mark.parametrize("ending", ["png", "jpg", "tif", "bmp", "pgm"])
def test_a_picture_that_is_too_large_or_cut_short_is_refused(tmp_path, ending):
    with pytest.raises(InputError, match=r"16385x1, but a side may be at most 16384.*Crop"):
        probe(save(tmp_path / "wide", np.zeros((2, 1, 16385), "u1"), ending))
    path = save(tmp_path / "cut", LUMAS[:3], ending) / f"2.{ending}"
    path.write_bytes(path.read_bytes()[:-99])
    assert len(read_video(path.parent, frames=2)) == 2
    with pytest.raises(InputError, match=rf"2\.{ending}: it cannot be read as a whole image"):
        probe(path.parent)


@pytest.mark.parametrize(
    ("ending", "pix_fmt"),
    [("jpg", "yuvj420p"), *(("tif", f"yuv{name}p") for name in (420, 422, 440, 444, 411, 410))],
)
def test_luma_that_is_stored_as_such_is_what_ffmpeg_decodes(tmp_path, ending, pix_fmt):
    pattern = tmp_path / f"%d.{ending}"
    ffmpeg("-f", "lavfi", "-i", "testsrc=s=301x67:r=2:d=1", "-pix_fmt", pix_fmt, pattern)
    decoded = ffmpeg("-i", pattern, "-vf", "extractplanes=y", "-f", "rawvideo", "-").stdout
    assert read_video(tmp_path).tobytes() == decoded


def clock(form, step_ms, cut=None):
    start = datetime(2023, 12, 31, 23, 59, 59, 600_000)
    return [f"{start + timedelta(milliseconds=step_ms * n):{form}}"[:cut] for n in range(25)]


NAMINGS = {
    "counter": [f"cam2_{n}" for n in range(25)],
    "seconds": [f"{round(0.5 + n / 25, 2)}" for n in range(25)],
    "short seconds": [f"t={0.6 + n / 25:g}s" for n in range(25)],
    "decimal comma": [f"{0.5 + n / 25:g}".replace(".", ",") for n in range(25)],
    "negative": [f"t_{(n - 5) / 10:.1f}" for n in range(25)],
    "stamps": [f"{1700000000.6 + n / 30:.6f}" for n in range(25)],
    "nanoseconds": [f"{1700000000.6 + n / 25:.9f}".replace(".", "_") for n in range(25)],
    "counter after a point": [f"take1.{n}" for n in range(1, 26)],
    "counter and time": [f"{n}_{n / 30:.3f}" for n in range(25)],
    "date": clock("%Y-%m-%d_%H-%M-%S.%f", 40, -3),
    "compact date": clock("%Y%m%d%H%M%S%f", 40, -3),
    "whole seconds": clock("IMG_%Y%m%d_%H%M%S", 5000),
    "timecode": [f"01_00_{n // 24:02}_{n % 24:02}" for n in range(20, 45)],
    "labels": [f"frame_{n:02}{'_gt' * (n % 2)}" for n in range(25)],
    "hashes": [f"{n}_{n * 2654435761 % 65536:x}" for n in range(25)],
}


@pytest.mark.parametrize("naming", NAMINGS)
def test_order_and_gaps_follow_what_the_names_mean(tmp_path, naming):
    names = NAMINGS[naming]
    assert np.array_equal(read_video(save(tmp_path, LUMAS, names=names)), LUMAS)
    assert "a gap" not in warnings(tmp_path)
    for name in names[8:12]:
        (tmp_path / f"{name}.png").unlink()
    assert np.array_equal(read_video(tmp_path), [*LUMAS[:8], *LUMAS[12:]])
    assert f"gap after {names[7]}.png:" in warnings(tmp_path)


@pytest.mark.parametrize(
    "names", [["frame_00", "frame_01_gt", "frame_02"], [0.5, 0.54, 0.58], ["v1.8", "v1.9", "v1.11"]]
)
def test_three_names_are_enough(tmp_path, names):
    assert np.array_equal(read_video(save(tmp_path, LUMAS[:3], names=names)), LUMAS[:3])


@pytest.mark.parametrize("form", ["{1}_{0}x", "cam{0}.00{1}", "cam{0}_{1}"])
def test_two_sequences_in_a_folder_are_refused(tmp_path, form):
    names = [form.format(camera, n) for camera in (1, 2) for n in range(1, 4)]
    with pytest.raises(InputError, match="more than one way"):
        probe(save(tmp_path, LUMAS[:6], names=names))


def test_masks_beside_the_frames_are_left_out(tmp_path):
    save(save(tmp_path, LUMAS[:3]), LUMAS[3:6], "pgm")
    save(tmp_path, LUMAS[9:10], names=["1_mask"])
    assert np.array_equal(read_video(tmp_path), LUMAS[:3])
    assert "left out: 1_mask.png, 0.pgm" in warnings(tmp_path)


NAME_PIECES = [
    "",
    "0",
    "1",
    "07",
    "59",
    "9" * 30,
    ".",
    ",",
    "-",
    "_",
    " ",
    "gt",
    "٣",
    "²",
    "e5",
    "20231332",
    "120059",
]
name_edits = st.tuples(
    st.integers(0, 5), st.integers(0, 30), st.integers(0, 4), st.sampled_from(NAME_PIECES)
)


@given(st.sampled_from(sorted(NAMINGS)), st.lists(name_edits, max_size=5))
def test_mutated_names_give_frames_or_our_error(tmp_path_factory, naming, edits):
    folder, names = tmp_path_factory.mktemp("names"), NAMINGS[naming][:6]
    for index, place, length, new in edits:
        place %= len(names[index]) + 1
        names[index] = names[index][:place] + new + names[index][place + length :]
    paths = {folder / f"x{name}.png" for name in names}
    for path in paths:
        path.touch()
    try:
        frames = numbered_frames(folder)
    except InputError as refusal:
        assert str(folder) in str(refusal)
        return
    assert 2 <= len(frames.files) == len(paths.intersection(frames.files))
    assert all(path.name in frames.warnings[0] for path in paths.difference(frames.files))


@pytest.mark.parametrize("bits", [8, 10, 12, 14])
@pytest.mark.parametrize("channels", [1, 3])
def test_the_true_depth_is_suggested_and_can_be_stated(tmp_path, bits, channels):
    samples = np.stack([LUMAS[:3]] * channels, -1).astype("u2")
    for name, shift in (("low", bits - 8), ("full", 8)):
        (tmp_path / name).mkdir()
        for index, frame in enumerate(samples << shift):
            cv2.imwrite(str(tmp_path / name / f"{index}.png"), frame)
    low, full, stated = tmp_path / "low", tmp_path / "full", f"gray{bits}le".removesuffix("8le")
    with pytest.raises(InputError, match=f"State the true depth.*`pix_fmt=.{stated}.`,"):
        probe(low)
    assert np.array_equal(read_video(low, pix_fmt=stated, depth=8), read_video(full, depth=8))
    assert "too small" not in warnings(low, pix_fmt=stated) + warnings(full)
    assert "ignored" not in warnings(low, pix_fmt=stated)
    assert "ignored" in warnings(full, pix_fmt=stated)
    if bits > 8:
        with pytest.raises(InputError, match="too large for a depth of 8 bits"):
            probe(low, pix_fmt="gray")


def test_dark_images_are_read_once_their_16_bits_are_stated(tmp_path):
    save(tmp_path, LUMAS[:3].astype("u2") << 6)
    with pytest.raises(InputError, match=r"State the true depth.*that dark, state gray16le"):
        read_video(tmp_path)
    assert np.array_equal(read_video(tmp_path, pix_fmt="gray16le"), LUMAS[:3])  # In 10 bits.


@pytest.mark.slow
def test_a_depth_in_a_sidecar_is_measured_anew(tmp_path, without_plots):
    def mse(path):
        how = {"only": "fruc", "factors": 2, "bpp": "none", "methods": "blend", "depth": 8}
        return run_experiment(path, tmp_path / "out", **how).tables["fruc"]["mse"].item()

    folder = save(tmp_path / "shot", LUMAS[:5].astype("u2") << 6)
    (tmp_path / "shot.toml").write_text('pix_fmt = "gray16le"')
    too_low = mse(folder)
    (tmp_path / "shot.toml").write_text('pix_fmt = "gray14le"')
    assert 8 * too_low < mse(folder) == mse(save_y4m(tmp_path / "a.y4m", LUMAS[:5]))


def test_a_depth_that_the_file_states_is_used(tmp_path):
    deep = LUMAS[:2].astype("u2") * 4 + 1
    for index, frame in enumerate(deep):
        (tmp_path / f"{index}.pgm").write_bytes(
            b"P5\n# 9\n48 32\n1023\n" + frame.astype(">u2").tobytes()
        )
    assert np.array_equal(read_video(tmp_path, depth=10), deep)
    assert probe(tmp_path)["pix_fmt"] == "gray10le"
