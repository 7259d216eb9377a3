"""The paper's four panels, on tables whose curves are known."""

import numpy as np
import pytest

import mcfruc
from made_tables import compression, write_tables
from support import real_lumas


def curves(axes):
    return {line.get_label(): line for line in axes.lines if not line.get_label().startswith("_")}


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def gentle(distance, mse, frames):
    return 100 + 3 * distance + mse


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    folder = write_tables(tmp_path_factory.mktemp("both"), gentle)
    write_tables(folder, gentle, (2, 4, 6), experiment="fruc", known=lambda d, m, f: 5 + d + m)
    mcfruc.fit_results(folder)
    return folder


def test_four_linear_panels_join_the_measurements_under_the_formula(both):
    figure = mcfruc.plot(both, "panels")
    assert [axes.get_title()[:12] for axes in figure.axes] == [
        "(a) Residual",
        "(b) Residual",
        "(c) Error of",
        "(d) Error of",
    ]
    assert {scale for axes in figure.axes for scale in (axes.get_xscale(), axes.get_yscale())} == {
        "linear"
    }
    curve = curves(figure.axes[1])["0.1 bpp"]
    distances = np.array([1, 2, 3, 4, 6])
    assert curve.get_linestyle() == "-"
    assert curve.get_ydata() == pytest.approx(gentle(distances, compression(distances, 0.1), None))
    for axes in figure.axes:
        assert axes.get_legend().texts[-1].get_text() == "paper's formula"


def test_the_models_and_the_scales_can_be_chosen(both):
    figure = mcfruc.plot(both, "vs_rate", models=["best_fit", "physical"], xscale="log")
    assert legend(figure)[-2:] == ["paper's formula, best fit", "physical model"]
    assert (figure.axes[0].get_xscale(), figure.axes[0].get_yscale()) == ("log", "linear")
    figure = mcfruc.plot(both, "vs_distance", models=[], yscale="log")
    assert (legend(figure)[-1], figure.axes[0].get_yscale()) == ("uncompressed", "log")


def test_an_extreme_curve_is_named_with_its_values_and_flattens_no_other(tmp_path):
    def law(distance, mse, frames):
        return 900 + distance if mse == compression(distance, 0.02) else 20 + distance

    mcfruc.fit_results(write_tables(tmp_path, law))
    figure = mcfruc.plot(tmp_path, "vs_distance")
    assert legend(figure)[0] == "0.02 bpp: 901 to 906, off scale"
    assert figure.axes[0].get_ylim()[1] < 40
    assert "0.02 bpp" in curves(mcfruc.plot(tmp_path, "vs_distance", yscale="log").axes[0])


@pytest.mark.slow
def test_a_default_run_draws_six_figures_and_no_curve_at_the_coarsest_quantiser(tmp_path):
    result = mcfruc.run_experiment(real_lumas(25), tmp_path, fps=30)
    assert len(list(tmp_path.glob("plots/*.pdf"))) == 6
    coarsest = result.tables["coding"].query("estimator == 'x264_whole' and coarsest_share > 0.5")
    assert len(coarsest) > 1
    by_rate, by_distance, _, _ = mcfruc.plot(result, "panels").axes
    hollow = [line for line in by_rate.lines if line.get_markerfacecolor() == "white"]
    open_values = np.concatenate([line.get_ydata() for line in hollow])
    on_curves = np.concatenate([line.get_ydata() for line in curves(by_distance).values()])
    assert set(coarsest["residual_variance"]) <= set(open_values) - set(on_curves)
