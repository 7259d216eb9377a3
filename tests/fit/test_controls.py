"""Each explanation, on synthetic video where it is the only cause."""

import numpy as np
import pytest

from mcfruc import model, read_table, run_experiment
from support import save_y4m

pytestmark = pytest.mark.usefixtures("without_plots")
SIGNAL = model.Signal(innovation_variance=2)


def control(folder, settings=(), **source):
    source = {"local_noise": 4, "size": (224, 176), "frames": 37, "velocity": (2, -1)} | source
    video, notices = save_y4m(folder / "a.y4m", list(model.synthesize(SIGNAL, **source))), []
    given = {"border": 32, "phases": "all", "bpp": "none", "structures": "drop"} | dict(settings)
    run_experiment(video, folder / "out", notify=notices.append, **given)
    return folder / "out", " ".join(notices)


def parameters(out, name, experiment):
    fits = read_table(out, "fits").query(f"model == '{name}' and experiment == '{experiment}'")
    return fits.query("estimator != 'x264'").set_index("parameter")["value"]


def test_the_papers_own_signal_gives_back_its_parameters_and_fails_no_claim(tmp_path):
    out, notices = control(tmp_path, {"bpp": "0.05,0.15,0.5", "phases": 2})
    for experiment in ("coding", "fruc"):
        estimates = parameters(out, "physical", experiment)
        assert estimates["innovation_variance"] == pytest.approx(2, rel=0.05)
        assert estimates["basic_noise"] == pytest.approx(4 + 1 / 12, rel=0.05)
    cited = read_table(out, "parameters").query("note.str.contains('to cite')")
    assert list(cited["value"]) == pytest.approx([2, 2 * 30], rel=0.05)
    assert (estimates["gamma"], estimates["displacement_exponent"]) == pytest.approx(
        (1, 0), abs=0.2
    )
    assert list(read_table(out, "error_budget")["gamma"].dropna()) == pytest.approx(
        [1] * 3, abs=0.02
    )
    claims = read_table(out, "claims").query("sequence == 'a'")
    assert "fails" not in set(claims["verdict"])
    assert set(claims.query("estimator != 'x264'")["verdict"]) == {"holds"}
    checks = read_table(out, "checks").set_index("check")
    assert checks.loc["innovation_ratio", "verdict"] == "holds"
    assert "border" not in notices


def test_acceleration_raises_the_displacement_exponent_and_not_the_innovation(tmp_path):
    out, _ = control(tmp_path, {"only": "fruc"}, velocity=(-2, -1), acceleration=(0.1, 0.05))
    estimates = parameters(out, "physical", "fruc")
    assert 3 < estimates["displacement_exponent"] < 5  # An offset of aD²/8 has a variance of D⁴.
    assert estimates["innovation_variance"] < 3
    assert (
        read_table(out, "claims").set_index("claim").loc["linear_in_distance", "verdict"] == "fails"
    )


@pytest.mark.parametrize("rho", [0, 0.8])
def test_coloured_innovations_colour_the_residual_and_the_model_follows(tmp_path, rho):
    out, _ = control(
        tmp_path,
        {"only": "coding", "distances": "1,2,3,4", "displacement_variance": 0},
        innovation_rho=rho,
        local_noise=0,
    )
    lags = read_table(out, "coding_acf").query("distance == 2 and k == 1 and l == 0").iloc[0]
    assert (lags["measured"], lags["coloured"]) == pytest.approx([8 * rho] * 2, abs=0.6)
    errors = read_table(out, "acf_quality").groupby("model").mean(numeric_only=True)
    assert errors.loc["coloured", "heldout_distance_rms_error"] < 0.04
    assert (errors.loc["full", "rms_error"] > 0.2) == (rho > 0)
    assert np.isnan(parameters(out, "coloured", "coding")["compression_length"])


def test_new_content_at_the_border_gets_a_warning(tmp_path):
    out, notices = control(tmp_path, {"border": 0, "phases": 1})
    assert parameters(out, "physical", "coding")["innovation_variance"] > 3
    assert "inflates σq²" in notices


@pytest.mark.parametrize(
    ("motion", "is_biased"),
    [({"velocity": (-6, 0), "acceleration": (2, 0)}, False), ({"velocity": (1.37, -0.71)}, True)],
)
def test_fractions_of_a_pixel_bias_the_innovation_and_acceleration_does_not(
    tmp_path, motion, is_biased
):
    out, _ = control(tmp_path, {"only": "coding", "border": 48}, frames=9, **motion)
    estimates = parameters(out, "physical", "coding")
    assert (abs(estimates["innovation_variance"] - 2) > 0.2) == is_biased
    assert (estimates["basic_noise"] > 8) == is_biased
