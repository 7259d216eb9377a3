"""Synthetic video, whose parameters are known, and explanations where each is the only cause."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from mcfruc import model, read_table, run_experiment
from support import cli, real_lumas, save_y4m

pytestmark = pytest.mark.usefixtures("without_plots")
SIGNAL = model.Signal(innovation_variance=2)
INNER = {"border": 32, "bpp": "none"}
CHECK_CONTROLS = Path(__file__).parents[2] / "scripts/check_controls.py"


def control(folder, settings=(), signal=SIGNAL, **source):
    source = {"local_noise": 4, "size": (224, 176), "frames": 37, "velocity": (2, -1)} | source
    video = save_y4m(folder / "a.y4m", list(model.synthesize(signal, **source)))
    return run_experiment(video, folder / "out", **dict(settings)).out


def cited(out):
    return read_table(out, "parameters").query("model == 'paper'").set_index("parameter")


def coefficients(out, name, experiment):
    fits = read_table(out, "fits").query(f"model == '{name}' and experiment == '{experiment}'")
    return fits.query("estimator != 'x264_whole'").set_index("parameter")["value"]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("slope", "noise", "source"),
    [
        (2, 4, {"velocity": (1.3, -0.7)}),
        slow(2, 4, {"velocity": (0.1, 0.05)}),
        slow(0.5, 8, {"velocity": (5.2, 2.9)}),
        slow(20, 1, {"velocity": (-2, 0.4), "shake": 2}),
        slow(2, 4, {"acceleration": (-0.1, 0.05)}),
        slow(8, 2, {"velocity": (0.6, 2.2), "innovation_rho": 0.8}),
        slow(5, 4, {"velocity": (0.25, 0), "innovation_rho": 0.5, "image": "bikes"}),
    ],
)
def test_a_run_with_no_options_gives_back_the_parameters(tmp_path, slope, noise, source):
    if "image" in source:
        source = source | {"image": 25 + 0.8 * real_lumas(1, clip=source["image"])[0]}
    signal = model.Signal(innovation_variance=slope)
    table = cited(control(tmp_path, (), signal, local_noise=noise, frames=25, **source))
    found, found_noise = (table.loc[name] for name in ("innovation_variance", "basic_noise"))
    assert (found["value"], found["status"]) == (pytest.approx(slope, rel=0.05), "fitted")
    assert found["low"] < slope < found["high"] < 1.4 * slope
    assert found_noise["value"] == pytest.approx(noise + 1 / 12, abs=max(0.3, slope / 8))
    assert found_noise["low"] < noise + 1 / 12 < found_noise["high"]
    assert table.loc["gamma", "value"] > 0


def test_the_check_of_the_controls_can_fail(tmp_path):
    made = cli("synth", tmp_path / "a.y4m", "--size", "176x144", "--frames", 25, "--shake", 1)
    assert made.returncode == 0
    out = run_experiment(tmp_path / "a.y4m", tmp_path / "out", only="fruc", bpp="none").out
    compare = runpy.run_path(CHECK_CONTROLS)["compare"]
    assert list(compare(out)["is_right"]) == [True, True]
    read_table(out, "parameters").eval("value = 1.1 * value").to_csv(out / "parameters.csv")
    assert list(compare(out)["is_right"]) == [False, False]


def test_with_whole_pixels_and_no_border_the_papers_own_signal_fails_no_claim(tmp_path):
    out = control(tmp_path, INNER | {"bpp": "0.05,0.15,0.5"})
    for experiment in ("coding", "fruc"):
        estimates = coefficients(out, "physical", experiment)
        assert estimates["initial_growth"] == pytest.approx(2, rel=0.05)
        assert estimates["noise_floor"] == pytest.approx(4 + 1 / 12, rel=0.05)
    growth = estimates[["displacement_gain", "displacement_exponent"]]
    assert list(growth) == pytest.approx([1, 0], abs=0.2)
    gammas = read_table(out, "error_budget")["gamma"].dropna()
    assert list(gammas) == pytest.approx([1] * 3, abs=0.02)
    claims = read_table(out, "claims").query("sequence == 'a'")
    assert "fails" not in set(claims["verdict"])
    assert set(claims.query("estimator != 'x264_whole'")["verdict"]) == {"holds"}


def test_acceleration_raises_the_displacement_exponent_and_not_the_innovation(tmp_path):
    out = control(tmp_path, INNER | {"only": "fruc"}, velocity=(-2, -1), acceleration=(0.1, 0.05))
    exponent = coefficients(out, "physical", "fruc")["displacement_exponent"]
    assert 3 < exponent < 5  # An offset of aD²/8 has a variance of D⁴.
    assert cited(out).loc["innovation_variance", "value"] == pytest.approx(2, rel=0.03)
    verdicts = read_table(out, "claims").set_index("claim")["verdict"]
    assert verdicts["linear_in_distance"] == "fails"


@pytest.mark.parametrize("rho", [0, 0.8])
def test_coloured_innovations_colour_the_residual_and_the_model_follows(tmp_path, rho):
    out = control(
        tmp_path,
        INNER | {"only": "coding", "distances": "1,2,3,4", "displacement_variance": 0},
        innovation_rho=rho,
        local_noise=0,
    )
    lags = read_table(out, "coding_acf").query("distance == 2 and k == 1 and l == 0").iloc[0]
    assert (lags["measured"], lags["coloured"]) == pytest.approx([8 * rho] * 2, abs=0.6)
    errors = read_table(out, "acf_quality").groupby("model").mean(numeric_only=True)
    assert errors.loc["coloured", "heldout_distance_rms_error"] < 0.04
    assert (errors.loc["full", "rms_error"] > 0.2) == (rho > 0)
    verdicts = read_table(out, "claims").set_index("claim")["verdict"]
    assert verdicts["nearly_white"] == ("fails" if rho else "holds")
    assert np.isnan(coefficients(out, "coloured", "coding")["compression_length"])


def test_content_that_enters_at_the_border_does_not_colour_a_white_residual(tmp_path):
    out = control(tmp_path, {"only": "coding", "bpp": "none", "distances": 1}, velocity=(6, 0))
    (row,) = read_table(out, "coding").itertuples()
    assert row.rho_h > 0.4 > 0.05 > abs(row.inner_rho)
    assert read_table(out, "claims").set_index("claim")["verdict"]["nearly_white"] == "holds"
