import json
import re

import numpy as np
import pytest

import mcfruc
from mcfruc import InputError, run_experiment
from support import ffmpeg, real_lumas, save_y4m, tables_of, ten_bits

pytestmark = pytest.mark.usefixtures("without_plots")
TEN = "F30:1 Cmono10"


def test_ten_bits_are_scored_unrounded_in_eight_bit_units(tmp_path):
    lumas, notices = ten_bits(real_lumas(5, (96, 80))), []
    video = save_y4m(tmp_path / "a.y4m", lumas, TEN)
    settings = {"only": "fruc", "factors": 2, "bpp": "none", "notify": notices.append}
    result = run_experiment(video, tmp_path / "a", methods="repeat,minterpolate", **settings)
    (row,) = result.tables["fruc"].itertuples()
    assert row.mse == pytest.approx(np.mean((lumas[1:-1] / 4 - lumas[:-2] / 4) ** 2), rel=1e-9)
    (row,) = result.tables["sequences"].itertuples()
    assert (row.depth, row.luma_variance) == (
        10,
        pytest.approx((lumas / 4).var(axis=(1, 2)).mean()),
    )
    assert "minterpolate is skipped: it takes at most 8 bits" in " ".join(notices)
    assert "rounded" not in " ".join(notices)
    run_experiment(video, tmp_path / "a", depth=8, **settings)
    assert "10-bit samples are rounded to 8 bits" in " ".join(notices)


def test_a_video_is_read_at_its_own_depth(tmp_path):
    lumas = ten_bits(real_lumas(3, (48, 32)))
    read = mcfruc.read_video(save_y4m(tmp_path / "a.y4m", lumas, TEN))
    assert read.dtype == np.uint16
    assert np.array_equal(read, lumas)


def test_noise_below_one_eight_bit_step_is_measured(tmp_path):
    scene = real_lumas(1, (128, 96))[0] * np.uint16(4)
    lumas = scene + np.random.default_rng(1).integers(0, 2, (5, *scene.shape), np.uint16)
    settings = {"distances": 1, "factors": 2, "structures": "drop", "qp": 0, "depth": 10}
    tables = run_experiment(lumas, tmp_path / "a", fps=30, **settings).tables
    noise = 0.25 / 16
    assert tables["coding"]["residual_variance"].iloc[-1] == pytest.approx(2 * noise, rel=0.05)
    assert tables["coding_acf"]["measured"].iloc[-61] == pytest.approx(2 * noise, rel=0.05)
    assert tables["fruc"]["mse"].iloc[-1] == pytest.approx(2 * noise, rel=0.05)  # With rounding.


def test_a_qp_means_the_same_step_at_both_depths(tmp_path):
    settings = {
        "distances": 2,
        "factors": 2,
        "qp": 30,
        "structures": "drop",
        "methods": "overlapped",
    }
    eight, ten = (
        run_experiment(
            real_lumas(13), tmp_path / str(depth), fps=30, depth=depth, **settings
        ).tables
        for depth in (8, 10)
    )
    for table, column in (("coding", "residual_variance"), ("coding", "rho_h"), ("fruc", "mse")):
        assert list(ten[table][column]) == pytest.approx(list(eight[table][column]), rel=0.08)


@pytest.mark.parametrize("depth", [8, 10])
def test_ssim_and_vmaf_are_what_ffmpeg_gives_those_frames_in_the_whole_video(tmp_path, depth):
    lumas = real_lumas(9, (175, 143), 140, "bikes")
    lumas = lumas if depth == 8 else ten_bits(lumas)
    settings = {"only": "fruc", "factors": 4, "bpp": "none", "methods": "repeat", "phases": "all"}
    result = run_experiment(
        lumas, tmp_path / "o", fps=30, depth=depth, metrics="ssim,vmaf", **settings
    )
    tags = "F30:1 C444" + "p10" * (depth == 10)
    inputs = []
    for name, frames in (("made", np.roll(lumas, 2, 0)), ("original", lumas)):
        data = b"".join(b"FRAME\n" + 3 * frame.tobytes() for frame in frames)
        (tmp_path / f"{name}.y4m").write_bytes(f"YUV4MPEG2 W175 H143 {tags}\n".encode() + data)
        inputs += ["-i", tmp_path / f"{name}.y4m"]
    ssim = ffmpeg(*inputs, "-lavfi", "ssim=f=-", "-f", "null", "-").stdout
    vmaf = ffmpeg(*inputs, "-lavfi", "libvmaf=log_fmt=json:log_path=/dev/stdout", "-f", "null", "-")
    theirs = {
        "ssim": list(map(float, re.findall(rb"Y:(\S+)", ssim))),
        "vmaf": [frame["metrics"]["vmaf"] for frame in json.loads(vmaf.stdout)["frames"]],
    }
    for name, scores in theirs.items():
        assert list(result.tables["fruc_frames"][name]) == pytest.approx(scores[2:7], abs=1e-5)
        assert result.tables["fruc"][name][0] == pytest.approx(np.mean(scores[2:7]), abs=1e-5)


def test_a_picture_too_small_for_a_metric_gets_a_notice(tmp_path):
    notices, settings = [], {"only": "fruc", "factors": 2, "bpp": "none", "metrics": "ssim,vmaf"}
    result = run_experiment(
        real_lumas(5, (16, 16)), tmp_path, fps=30, notify=notices.append, **settings
    )
    assert list(result.tables["fruc"][["ssim", "vmaf"]].iloc[0].isna()) == [False, True]
    assert "vmaf is skipped" in " ".join(notices)


@pytest.mark.slow
def test_arrays_give_what_their_file_gives(tmp_path, clip):
    lumas, settings = (
        mcfruc.read_video(clip),
        {"distances": "1,2", "factors": 2, "qp": 33, "fps": 30},
    )
    assert np.array_equal(lumas, real_lumas(25, (96, 80)))
    assert np.array_equal(
        mcfruc.read_video(clip, start=2, frames=3, depth=10), lumas[2:5] * np.uint16(4)
    )
    run_experiment(clip, tmp_path / "file", **settings)
    run_experiment({"car": ((luma, luma, luma) for luma in lumas)}, tmp_path / "array", **settings)
    file, array = ({**tables_of(tmp_path / n), "manifest.json": 0} for n in ("file", "array"))
    assert file == array
    assert not list(tmp_path.glob("array/**/*.y4m"))
    facts = mcfruc.probe(list(np.asfortranarray(lumas)), fps=25)
    assert (facts["kind"], facts["fps"]) == ("array", 25)
    assert facts["luma_sha256"] == mcfruc.probe(clip)["luma_sha256"]


@pytest.mark.parametrize(
    ("frames", "settings", "message"),
    [
        (np.zeros((3, 8, 8), "u1"), {"fps": None}, "no frame rate"),
        (np.zeros((3, 8, 8)), {}, "uint8 or uint16"),
        (np.zeros((3, 8, 8, 3), "u1"), {}, "Convert RGB"),
        (np.zeros((8, 8), "u1"), {}, "2-D array"),
        (np.zeros((0, 8, 8), "u1"), {}, "no frames"),
        (np.zeros((3, 8, 8), "u2"), {}, "in doubt"),
        (np.full((3, 8, 8), 1024, "u2"), {"depth": 10}, "above 10 bits"),
        ([np.zeros((8, 8), "u1"), np.zeros((8, 9), "u1")], {}, "Frame 1 differs"),
    ],
)
def test_doubtful_arrays_are_refused(tmp_path, frames, settings, message):
    with pytest.raises(InputError, match=message):
        run_experiment(frames, tmp_path / "o", **{"fps": 30} | settings)
    assert not (tmp_path / "o").exists()
