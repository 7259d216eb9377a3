import numpy as np
import pytest

from mcfruc import probe
from mcfruc.video.discovery import sample_clips
from support import cli, ffmpeg, real_lumas, save_y4m


def test_the_cuts_of_the_sample_clips():
    assert [probe(path)["cuts"] for path in sample_clips()] == [[30, 76, 137, 187, 242], []]


def test_cuts_and_repeats_are_given_as_source_indices(tmp_path):
    other = real_lumas(6, (176, 144), 140, "bikes")
    lumas = [*real_lumas(8), real_lumas(8)[7], *other]
    facts = probe(save_y4m(tmp_path / "a.y4m", lumas), start=2, as_is=True)
    assert (facts["cuts"], facts["repeats"]) == ([9], [8])


def test_a_sudden_pan_a_fade_and_noise_are_no_cuts(tmp_path):
    wide, random = real_lumas(1, None, 140, "bikes")[0], np.random.default_rng(5)
    videos = (
        [wide[:, left : left + 320] for left in (0, 1, 2, 3, 23, 43, 44, 45)],
        [(wide * share).astype(np.uint8) for share in np.linspace(1, 0.2, 10)],
        random.integers(0, 256, (8, 64, 64), np.uint8),
    )
    assert [probe(save_y4m(tmp_path / "a.y4m", lumas))["cuts"] for lumas in videos] == [[]] * 3


def test_flat_video_has_no_correlation(tmp_path):
    facts = probe(save_y4m(tmp_path / "a.y4m", np.zeros((3, 8, 8), np.uint8)))
    assert (facts["luma_variance"], facts["luma_rho"], facts["repeats"]) == (0, None, [1, 2])


def test_motion_spread_ignores_a_pan_and_sees_opposed_motion(tmp_path):
    picture = real_lumas(1)[0]
    pan = [np.roll(picture, 2 * time, 1) for time in range(2)]
    shear = [np.vstack([pan[time][:48], picture[48:]]) for time in range(2)]
    spreads = [probe(save_y4m(tmp_path / "a.y4m", v))["motion_spread"] for v in (pan, shear)]
    assert spreads == pytest.approx([0, 2 / 3], abs=0.15)


def test_probe_lists_a_folder_and_goes_on_after_a_bad_file(tmp_path, clip):
    (tmp_path / "[red]x_qcif.yuv").write_bytes(real_lumas(3).tobytes())
    (tmp_path / "bad.y4m").write_bytes(b"")
    done = cli("probe", tmp_path)
    assert done.returncode == 2
    rows = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert rows[2].startswith("[red]x_qcif.yuv 176x144 (name) yuv420p (assumed) 30 (assumed) 2")
    assert rows[3].startswith("car.y4m 96x80 (header) gray (header) 30 (header) 25")
    assert "bad.y4m: the file is empty" in done.stderr


def test_repeats_are_found_after_lossy_coding(tmp_path):
    doubled = save_y4m(tmp_path / "a.y4m", real_lumas(12).repeat(2, axis=0))
    ffmpeg("-i", doubled, "-pix_fmt", "yuv420p", "-c:v", "libx264", "-crf", 20, tmp_path / "a.mp4")
    repeats = set(probe(tmp_path / "a.mp4", as_is=True)["repeats"])
    assert len(repeats) >= 8
    assert repeats <= set(range(1, 24, 2))
