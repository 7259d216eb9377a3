import json
import shlex
import subprocess

import numpy as np
import pytest

import mcfruc
from mcfruc import model
from mcfruc.common.files import file_sha256
from mcfruc.report.controls import describe_controls
from mcfruc.report.parameter_sheets import ParameterSheet
from mcfruc.video.truth import read_truth
from support import cli, read_lumas


@pytest.mark.slow
def test_a_synthetic_clip_runs_to_the_exact_formulas_and_fits_back(tmp_path):
    video, out = tmp_path / "made.y4m", tmp_path / "out"
    made = cli("synth", video, "--velocity", "2,-1", "--basic-noise", 4, "--frames", 25)
    assert made.returncode == 0, made.stderr
    truth = json.loads(video.with_suffix(".json").read_text())
    assert truth["displacements"][3] == [6, -3]
    settings = ("--bpp", "none", "--structures", "drop", "--displacement-variance", 0)
    done = cli("run", video, "--out", out, "--border", 32, *settings)
    assert done.returncode == 0, done.stderr

    signal = model.Signal(innovation_variance=truth["innovation_variance"], memory=truth["memory"])
    noise = truth["basic_noise"] + 1 / 12  # Rounding to 8 bits.
    setting = signal, model.Noise.compressed(0, noise), model.Displacement.from_step(0)
    coding, fruc = (mcfruc.read_table(out, name) for name in ("coding", "fruc"))
    assert (len(coding), len(fruc)) == (5, 3)
    expected = model.coding_variance(*setting, coding["distance"], exact=True)
    assert list(coding["residual_variance"]) == pytest.approx(expected, rel=0.03)
    expected = model.fruc_mse(*setting, fruc["factor"], fruc["position"], exact=True)
    assert list(fruc["mse"]) == pytest.approx(expected, rel=0.03)

    fits = mcfruc.read_table(out, "fits").query("model == 'paper'").set_index("parameter")
    assert list(fits.loc["innovation_variance", "value"]) == pytest.approx([2, 2], rel=0.1)
    assert list(fits.loc["basic_noise", "value"]) == pytest.approx([4, 4], rel=0.1)
    assert fits.loc["gamma", "value"] == pytest.approx(1, abs=0.05)


def test_acceleration_adds_half_of_time_squared():
    still = model.Signal(innovation_variance=0)
    lumas = list(model.synthesize(still, size=(40, 30), frames=4, acceleration=(2, 0)))
    assert np.array_equal(lumas[3][:, 12:], lumas[0][:, :-12])


def test_frames_have_the_stated_variance_and_correlation():
    signal = model.Signal(innovation_variance=0, image_variance=400, image_rho=0.6)
    for luma in model.synthesize(signal, frames=2, velocity=(0.5, 0.25)):
        centred = luma - luma.mean()
        assert centred.var() == pytest.approx(400, rel=0.04)
        assert (centred[:, 1:] * centred[:, :-1]).mean() / 400 == pytest.approx(0.6, abs=0.03)
        assert (centred[1:, 1:] * centred[:-1, :-1]).mean() / 400 == pytest.approx(0.36, abs=0.03)


def test_two_half_pel_steps_make_a_whole_one():
    still = model.Signal(innovation_variance=0)
    first, _, third = model.synthesize(still, size=(40, 30), frames=3, velocity=(0.5, -0.5))
    assert np.array_equal(third[:-1, 1:], first[1:, :-1])


def test_the_seed_decides_the_video(tmp_path):
    lumas = []
    for seed in (5, 5, 6):
        done = cli("synth", tmp_path / "a.y4m", "--size", "33x17", "--frames", 2, "--seed", seed)
        assert done.returncode == 0, done.stderr
        lumas.append(read_lumas(tmp_path / "a.y4m"))
    assert np.array_equal(lumas[0], lumas[1])
    assert not np.array_equal(lumas[0], lumas[2])


def test_a_real_video_is_not_overwritten(clip):
    before = clip.read_bytes()
    done = cli("synth", clip)
    assert (done.returncode, clip.read_bytes()) == (2, before)
    assert "synth did not write it" in done.stderr


def test_the_pages_command_makes_the_video_again_and_another_video_is_not_synthetic(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    options = "--size 64x48 --frames 5 --fps 29.97 --velocity=-1.5,2 --acceleration 0.1,0 --seed 7"
    video = tmp_path / "a b.y4m"
    assert cli("synth", video, *options.split(), "--innovation-rho", 0.5).returncode == 0
    truth = read_truth(video, file_sha256(video))
    manifest = {"synthetic": {"a": truth}, "sequences": {"a": {"file": "again.y4m"}}}
    (control,) = describe_controls(manifest, [ParameterSheet("a", {})])
    assert subprocess.run(shlex.split(control.command), check=False).returncode == 0
    assert (tmp_path / "again.y4m").read_bytes() == video.read_bytes()
    assert "A random image moves by" in control.description
    assert read_truth(video, "the hash of another video") == {}
