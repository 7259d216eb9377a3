import numpy as np
import pytest
from scipy.optimize import least_squares

from made_tables import RATES, compression, write_tables
from mcfruc import InputError, fit_results, predict, read_table
from mcfruc.fit.models import MODELS
from mcfruc.fit.series import read_series
from mcfruc.fit.solver import fit_model


def paper_coding(distance, mse, frames=None):
    """Return the paper's coding variance for σq² = 2 and σw,basic² = 3, at half-pel."""
    return (2312 * 0.05 + 5 * 2 + 3 + mse) / 12 + 2 * distance * 2 + 6 + mse


def paper_fruc(factor, mse, frames=None):
    """Return the paper's FRUC error for the same parameters, with γ = 2.5."""
    return (factor * 2 + 6 + mse) / 2 + 2.5 / 24 * (2312 * 0.05 + 5 * 2 + 3 + mse)


def known_frame(factor, mse, frames=None):
    """Return the same at γ = 1."""
    return (factor * 2 + 6 + mse) / 2 + (2312 * 0.05 + 5 * 2 + 3 + mse) / 24


def curved(distance, mse, frames=None):
    return ((4 * distance**1.8) ** 1.3 + (0.8 * mse) ** 1.3) ** (1 / 1.3)


def fitted(folder, model, **fixed):
    fit_results(folder, **fixed)
    fits, quality = (read_table(folder, name) for name in ("fits", "fit_quality"))
    parameters = fits[fits["model"] == model].set_index("parameter")
    return parameters, quality[quality["model"] == model].iloc[0]


@pytest.mark.parametrize(
    ("experiment", "law", "distances", "gamma"),
    [
        ("coding", paper_coding, (1, 2, 3, 4, 6), {}),
        ("fruc", paper_fruc, (2, 4, 6), {"gamma": 2.5}),
    ],
)
def test_the_papers_parameters_come_back(tmp_path, experiment, law, distances, gamma):
    write_tables(tmp_path, law, distances, experiment=experiment, known=known_frame)
    fits, quality = fitted(tmp_path, "paper")
    truth = {"innovation_variance": 2, "basic_noise": 3, **gamma}
    cited = read_table(tmp_path, "parameters").set_index("parameter")["value"]
    assert list(cited[["alpha", "beta"]]) == pytest.approx([0.8, 2 * np.sqrt(distances[0])])
    assert fits.query("status == 'fitted'")["value"].to_dict() == pytest.approx(truth, rel=1e-5)
    assert fits.loc[["image_rho", "memory"], "status"].tolist() == ["measured", "fixed"]
    assert quality.filter(like="error_pct").max() < 0.01
    assert (quality["r2"], quality["verdict"]) == (pytest.approx(1), "good")
    assert fitted(tmp_path, "best_fit")[1]["error_pct"] < 0.01


def test_the_formula_predicts_from_the_parameters_and_its_best_fit_offers_none(tmp_path):
    write_tables(tmp_path, lambda distance, mse, _: paper_coding(distance, mse) + 10 * distance)
    (fits, predicted), (coefficients, best) = (fitted(tmp_path, n) for n in ("paper", "best_fit"))
    assert fits.loc["innovation_variance", "value"] == pytest.approx(2)
    points = read_table(tmp_path, "points")
    expected = paper_coding(points["distance"], points["compression_mse"])
    assert list(points["paper"]) == pytest.approx(list(expected))
    assert best["error_pct"] < 0.01 < 20 < predicted["error_pct"]
    assert coefficients.empty


def test_the_factor_that_is_held_out_does_not_give_gamma(tmp_path):
    def law(factor, mse, frames):
        return np.where(factor == 2, paper_fruc(factor, mse), known_frame(factor, mse))

    write_tables(tmp_path, law, (2, 4, 6), (np.nan,), experiment="fruc", known=known_frame)
    misses = [known_frame(2, 0) / paper_fruc(2, 0) - 1, paper_fruc(6, 0) / known_frame(6, 0) - 1]
    quality = fitted(tmp_path, "paper")[1]
    assert quality["predicted_outside_error_pct"] == pytest.approx(100 * np.abs(misses).mean())


def test_the_papers_model_is_called_poor_on_a_curved_law(tmp_path):
    write_tables(tmp_path, curved)
    assert {fitted(tmp_path, name)[1]["verdict"] for name in ("paper", "best_fit")} == {"poor"}


def test_held_out_errors_match_a_plain_refit(tmp_path):
    quality = fitted(write_tables(tmp_path, lambda d, m, _: curved(d, m) + 40), "best_fit")[1]
    table = read_table(tmp_path, "coding")
    distance, mse, value = table[["distance", "reference_mse", "residual_variance"]].to_numpy().T

    def errors(guess):
        misplaced = (2312 * 0.05 + 5 * guess[0] + guess[1] + mse) / 12
        return (misplaced + 2 * distance * guess[0] + 2 * guess[1] + mse) / value - 1

    def refitted(used):
        best = least_squares(lambda x: np.log1p(errors(x)[used]), [1, 1], bounds=(0, np.inf))
        return errors(best.x)

    for axis, key in (("distance", distance), ("rate", table["bpp"].fillna(9).to_numpy())):
        held = np.concatenate([refitted(key != level)[key == level] for level in set(key)])
        expected = 100 * np.abs(held).mean()
        assert quality[f"predicted_{axis}_error_pct"] == pytest.approx(expected, rel=1e-3)
    for place, levels in (("inside", (2, 3, 4)), ("outside", (1, 6))):
        held = [refitted(distance != level)[distance == level] for level in levels]
        expected = 100 * np.abs(held).mean()
        assert quality[f"predicted_{place}_error_pct"] == pytest.approx(expected, rel=1e-3)


def test_a_misfit_is_not_dragged_low(tmp_path):
    fitted(write_tables(tmp_path, lambda d, m, _: 9 * 4**d + m, (1, 2, 3, 4), (np.nan,)), "paper")
    points = read_table(tmp_path, "points")
    assert abs(np.log(points["best_fit"] / points["value"]).mean()) < 0.1


def test_the_baseline_interpolates_on_logarithmic_axes_and_a_model_that_loses_says_so(tmp_path):
    write_tables(tmp_path, lambda d, mse, _: 7 * d**2 * mse**0.5, rates=RATES[:-1])
    baseline, paper = (fitted(tmp_path, name)[1] for name in ("baseline", "paper"))
    assert baseline.filter(like="predicted").max() < 1e-6
    assert (np.isnan(baseline["error_pct"]), paper["beats_baseline"]) == (True, "no")
    assert "does not beat the baseline" in paper["note"]
    (best,) = predict(tmp_path, 5, 0.07).query("validated_best").itertuples()
    assert best.model == "baseline"
    assert best.value == pytest.approx(7 * 25 * compression(5, 0.07) ** 0.5)

    write_tables(tmp_path, lambda d, mse, _: 10 + 2 * d, (1, 2, 4), (np.nan,))
    baseline = fitted(tmp_path, "baseline")[1]
    assert baseline["predicted_inside_error_pct"] == pytest.approx(
        100 * (np.sqrt(12 * 18) / 14 - 1)
    )
    assert fitted(tmp_path, "physical")[1]["beats_baseline"] == "yes"


def test_the_baseline_uses_the_uncompressed_point_beyond_the_highest_rate(tmp_path):
    write_tables(tmp_path, lambda d, mse, _: 10 * d + mse, (1, 2, 4))
    (value,) = predict(tmp_path, 2, 1).query("model == 'baseline'")["value"]
    assert value == pytest.approx(np.sqrt(20 * (20 + compression(2, 0.5))))


@pytest.mark.parametrize("name", list(MODELS))
def test_the_solver_does_as_well_as_scipy(tmp_path, name):
    experiment = "coding" if name == "physical" else "fruc"
    write_tables(tmp_path, curved, (2, 4, 6, 8), experiment=experiment)
    (series,) = read_series(tmp_path, {})
    weights = MODELS[name].weights(series.context, series.points)
    random, points = np.random.default_rng(6), series.points
    noise = random.lognormal(0, 0.1, (12, len(series.rows)))
    measured = (series.column("value") + random.uniform(0, 150, (12, 1))) * noise
    fits = fit_model(MODELS[name], series.context, points, measured)
    names = [parameter.name for parameter in fits.parameters]
    for version, values in enumerate(measured):

        def errors(guess, values=values):
            named = dict(zip(names, guess, strict=True))
            return weights * np.log(MODELS[name].evaluate(series.context, named, points) / values)

        low, high = fits.low[version] * fits.scale, fits.high[version] * fits.scale + 1e-9
        theirs = least_squares(errors, np.clip(1.2, low, high), bounds=(low, high))
        assert np.sum(errors(fits.values[version]) ** 2) <= 2 * theirs.cost * (1 + 1e-5)


def test_one_distance_determines_no_parameter_of_distance(tmp_path):
    fits, quality = fitted(write_tables(tmp_path, paper_coding, (2,)), "physical")
    unknown = fits.loc[["initial_growth", "noise_floor"]]
    assert set(unknown["status"]) == {"unidentified"}
    assert unknown["value"].isna().all()
    assert np.isnan(quality["predicted_distance_error_pct"])
    assert "Run again with `--distances 1,2,3,4,6`." in quality["note"]
    assert predict(tmp_path, 4, 0.1)["value"].isna().all()


def test_as_many_parameters_as_points_is_no_fit(tmp_path):
    quality = fitted(write_tables(tmp_path, paper_coding, (1, 2), (0.1,)), "best_fit")[1]
    assert (quality["verdict"], np.isnan(quality["error_pct"])) == ("undecided", True)


def test_fixed_parameters_can_be_set_and_are_remembered(tmp_path):
    write_tables(tmp_path, lambda distance, mse, _: 2 * distance * 2 + 6 + mse)
    fitted(tmp_path, "paper", memory=3, displacement_variance=0)
    assert fitted(tmp_path, "paper")[1]["error_pct"] < 0.01
    fits, _ = fitted(tmp_path, "paper")
    names = ["memory", "displacement_variance", "innovation_variance", "basic_noise"]
    assert list(fits.loc[names, "value"]) == pytest.approx([3, 0, 2, 3])
    with pytest.raises(InputError, match="`memory`"):
        fit_results(tmp_path, memory=0)


@pytest.mark.parametrize(("distance", "bpp"), [(5, 0.07), (2.5, None), (9, 0.9)])
def test_predictions_follow_the_law_and_hold_the_models_own_error(tmp_path, distance, bpp):
    notices = []
    table = predict(
        write_tables(tmp_path / "a", paper_coding), distance, bpp, notify=notices.append
    )
    paper = table.set_index("model").loc["paper"]
    truth = paper_coding(distance, compression(distance, bpp or np.nan))
    assert list(paper[["low", "value", "high"]]) == pytest.approx([truth] * 3, rel=2e-3)
    table = predict(write_tables(tmp_path / "b", curved), distance, bpp)
    misfit = table.set_index("model").loc["best_fit"]
    truth = curved(distance, compression(distance, bpp or np.nan))
    assert misfit["low"] < truth < misfit["high"] or misfit["extrapolates"]
    assert misfit["high"] > 1.2 * misfit["value"]
    assert len(notices) == 2 * paper.extrapolates == (2 if distance > 6 else 0)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\na,2,0.1,", "\na,0,0.1,", "impossible distance"),
        ("\na,2,0.1,0.1,", "\na,2,0.1,,", "impossible bpp"),
        ("\na,2,0.1,0.1,", "\na,2,0.2,0.2,", "repeats another"),
        ("\na,2,0.1,", "\nb,2,0.1,", "not in sequences.csv"),
        ("\na,2,0.1,", "\na,two,0.1,", "line 10 has 'two'"),
        ("residual_variance", "variance", "'residual_variance' is missing"),
    ],
)
def test_a_damaged_table_is_refused(tmp_path, old, new, message):
    path = write_tables(tmp_path, curved) / "coding.csv"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        fit_results(tmp_path)


def test_a_fit_with_nothing_held_out_is_not_called_good(tmp_path):
    quality = fitted(write_tables(tmp_path, paper_coding, (1, 2), (0.1, 0.3)), "paper")[1]
    assert quality["verdict"] == "not validated"


def test_a_rate_that_only_other_distances_cover_is_an_extrapolation(tmp_path):
    table = read_table(write_tables(tmp_path, curved), "coding")
    table.query("distance < 6 or bpp > 0.07").to_csv(tmp_path / "coding.csv", index=False)
    assert [predict(tmp_path, at, 0.03)["extrapolates"].all() for at in (4, 5, 6)] == [0, 1, 1]
