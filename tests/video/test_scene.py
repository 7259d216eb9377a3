"""Finding the scene: FFmpeg adds each flaw to real video, so the right answer is known."""

import tracemalloc

import cv2
import numpy as np
import pytest

import mcfruc
from support import ffmpeg, real_lumas, save_y4m, ten_bits

CODED = ("-c:v", "libx264", "-crf", "23")
FRAMES = 49


def probe(video, **options):
    """Arrays need a frame rate."""
    return mcfruc.probe(video, fps=30 if isinstance(video, np.ndarray) else None, **options)


def other_scene():
    return real_lumas(FRAMES, (176, 144), 137, "bikes")


def flawed(folder, filters, lumas=None, coding=(), fps=30):
    """Pass frames through FFmpeg's filters, and code them or not."""
    source, target = folder / "clean.y4m", folder / ("flawed.mkv" if coding else "flawed.y4m")
    lumas = real_lumas(FRAMES) if lumas is None else lumas
    grey = bytes([128]) * (lumas[0].size // 2)
    frames = b"".join(b"FRAME\n" + luma.tobytes() + grey for luma in lumas)
    source.write_bytes(f"YUV4MPEG2 W176 H144 F{fps}:1 Ip C420\n".encode() + frames)
    ffmpeg("-i", source, "-vf", filters, *coding, target)
    return target


def as_bytes(frames):
    return np.rint(frames).clip(0, 255).astype(np.uint8)


def left_out(lumas):
    """Return the kind of the only stretch that is left out, its frames, and the cuts."""
    facts = probe(as_bytes(lumas))
    frames, kind = facts["cleanup"].removeprefix("Frames left out: ").removesuffix(").").split(" (")
    ends = [int(end) for end in frames.split(" to ")]
    assert facts["frames"] == len(lumas) - (ends[-1] + 1 - ends[0])
    return kind, range(ends[0], ends[-1] + 1), facts["cuts"]


@pytest.mark.parametrize("clip", ["carphone", "bikes"])
def test_clean_video_loses_nothing_however_fast_it_moves(clip):
    lumas = real_lumas(250, clip=clip)
    assert probe(lumas) == probe(lumas, as_is=True)


@pytest.mark.parametrize("frames", [9, 13])
def test_calm_frames_beside_a_cut_are_no_repeats(frames):
    facts = probe(real_lumas(frames, None, 25, "bikes"))
    assert (facts["cleanup"], facts["cuts"]) == ("", [5])


def test_a_hard_cut_between_moving_scenes_costs_no_frame():
    facts = probe(np.vstack([real_lumas(6, (64, 48)), real_lumas(6, (64, 48), 40, "bikes")]))
    assert (facts["cleanup"], facts["cuts"]) == ("", [6])


@pytest.mark.parametrize("coding", [(), CODED])
@pytest.mark.parametrize(
    ("size", "left", "top", "colour"),
    [
        ("176:192", 0, 24, "black"),
        ("240:144", 32, 0, "black"),
        ("216:176", 12, 22, "black"),
        ("176:192", 0, 24, "white"),
    ],
)
def test_bars_are_cropped(tmp_path, size, left, top, colour, coding):
    path = flawed(tmp_path, f"pad={size}:{left}:{top}:{colour}", other_scene(), coding)
    facts = probe(path)
    assert facts["cleanup"] == f"Bars are cropped, which leaves 176x144 at ({left}, {top})."
    assert facts["luma_variance"] == pytest.approx(probe(other_scene())["luma_variance"], rel=0.02)


@pytest.mark.parametrize(("deepen", "depth"), [(np.copy, 8), (ten_bits, 10)])
def test_padding_is_cropped(deepen, depth):
    lumas = deepen(real_lumas(9))
    facts = probe(np.pad(lumas, ((0, 0), (0, 8), (0, 0))), depth=depth)
    assert facts["luma_sha256"] == probe(lumas, depth=depth)["luma_sha256"]


def test_a_crop_applies_to_the_whole_frame_and_then_the_bars_go():
    barred = np.pad(real_lumas(9), ((0, 0), (40, 40), (0, 0)), constant_values=16)
    facts = probe(barred, crop="100x180")
    assert facts["luma_sha256"] == probe(real_lumas(9), crop="100x144")["luma_sha256"]


def test_a_night_sky_a_dark_scene_and_a_still_one_are_left_alone():
    lumas = real_lumas(25).astype(float)
    noise = np.random.default_rng(0).normal(0, 1, lumas.shape)
    darkening = np.clip((np.arange(144) - 30) / 50, 0, 1)[:, None]
    night = 16 + darkening * (lumas - 16)
    lamp = np.full_like(lumas, 16)
    lamp[:, 50:90, 60:116] = lumas[:, 50:90, 60:116] * np.hanning(40)[:, None] + 16
    for scene in (
        night,
        lamp,
        night + noise,
        16 + lumas / 20 + noise,
        lumas[:1] + noise,
        lumas[[0] * 9],
    ):
        assert probe(as_bytes(scene))["cleanup"] == ""


@pytest.mark.parametrize(
    ("fps", "filters", "step"),
    [
        (25, "fps=30", "Repeats are dropped"),
        (15, "fps=30", "Repeats are dropped"),
        (24, "fps=60", "Repeats are dropped"),
        (24, "telecine,setfield=prog", "Telecine is undone"),
        (24, "telecine=first_field=bottom,setfield=prog", "Telecine is undone"),
    ],
)
def test_regular_repeats_and_telecine_are_undone(tmp_path, fps, filters, step):
    plain = probe(flawed(tmp_path, filters, fps=fps))
    assert plain["luma_sha256"] == probe(real_lumas(FRAMES))["luma_sha256"]
    for facts in (plain, probe(flawed(tmp_path, filters, coding=CODED, fps=fps))):
        assert (facts["cleanup"], facts["fps"]) == (f"{step}, which gives {fps} fps.", fps)
        assert facts["frames"] == FRAMES


@pytest.mark.parametrize(("scan", "first"), [("tff", 0), ("bff", 1)])
def test_interlaced_video_is_measured_on_its_first_fields(tmp_path, scan, first):
    facts = probe(flawed(tmp_path, f"interlace=lowpass=0:scan={scan},setfield=prog"))
    assert "interlaced" in facts["cleanup"]
    assert facts["luma_sha256"] == probe(real_lumas(FRAMES)[:-1:2, first::2])["luma_sha256"]


def test_a_flag_does_not_make_video_interlaced(tmp_path):
    assert probe(flawed(tmp_path, "setfield=tff"))["cleanup"] == ""


def test_a_flash_and_a_lone_repeat_are_left_out_and_end_no_shot():
    lumas = real_lumas(FRAMES).astype(float)
    flash, stutter = lumas.copy(), lumas.copy()
    flash[25] += 70
    stutter[30] = stutter[29]
    assert left_out(flash) == ("flash", range(25, 26), [])
    assert left_out(stutter) == ("repeat", range(30, 31), [])


def test_blank_frames_do_not_count_in_the_image_statistics():
    lumas = real_lumas(FRAMES)
    with_leader = np.pad(lumas, ((12, 0), (0, 0), (0, 0)), constant_values=16)
    assert left_out(with_leader) == ("blank", range(12), [])
    for name in ("luma_variance", "luma_rho"):
        assert probe(with_leader)[name] == pytest.approx(probe(lumas)[name])


@pytest.mark.parametrize("colour", [16, 235])
def test_a_fade_is_left_out(colour):
    gains = np.clip((48 - np.arange(FRAMES)) / 12, 0, 1)[:, None, None]
    kind, frames, _ = left_out(colour + gains * (real_lumas(FRAMES) - float(colour)))
    assert (kind, frames.stop) == ("fade", FRAMES)
    assert 35 <= frames.start <= 37


@pytest.mark.parametrize(
    ("length", "weights"),
    [
        (6, lambda shares: shares),
        (12, lambda shares: shares),
        (1, lambda shares: shares),
        (6, lambda shares: np.arange(176) / 176 < shares),
        (1, lambda shares: np.arange(144)[:, None] % 2 < 2 * shares),
    ],
    ids=["dissolve", "long dissolve", "blended cut", "wipe", "cut between fields"],
)
def test_a_transition_is_left_out_and_ends_a_shot(length, weights):
    shares = np.clip((np.arange(FRAMES) - 19) / (length + 1), 0, 1)[:, None, None]
    first = real_lumas(FRAMES).astype(float)
    kind, frames, cuts = left_out(first + weights(shares) * (other_scene() - first))
    assert (kind, cuts) == ("transition", [frames.stop])
    assert 17 <= frames.start <= 20 and 20 + length <= frames.stop <= 23 + length


def test_a_cut_inside_a_still_surround_is_found():
    frames = np.repeat(real_lumas(1, (256, 208), 200, "bikes"), 26, axis=0)
    frames[:, 32:176, 40:216] = np.vstack([real_lumas(13), other_scene()[:13]])
    assert probe(frames)["cuts"] == [13]


@pytest.mark.slow
def test_no_frames_are_kept_in_memory(tmp_path):
    there_and_back = np.vstack([real_lumas(100), real_lumas(100)[-2:0:-1]])
    large = np.array([cv2.resize(luma, (352, 288)) for luma in there_and_back])
    peaks = []
    for times in (2, 8):
        save_y4m(tmp_path / "long.y4m", np.vstack([large] * times))
        tracemalloc.start()
        probe(tmp_path / "long.y4m")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    bytes_for_each_frame = (peaks[1] - peaks[0]) / (6 * len(large))
    assert bytes_for_each_frame < 4000  # A few numbers. A thumbnail alone would take more.
