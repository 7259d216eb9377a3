"""parameters.csv, on tables whose parameters are known."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from made_tables import straight, write_tables
from mcfruc import InputError, fit_results, merge_results, read_table, run_experiment, write_report
from mcfruc.results.schema import SERIES, table_file
from support import cli, real_lumas, save_y4m

FIXTURES = sorted((Path(__file__).parents[1] / "results").glob("format_1*"))
SHARED = ["image_variance", "image_rho", "innovation_variance", "innovation_variance_per_second"]
SHARED += ["basic_noise", "gamma"]
EXPECTED = [
    *(("paper", name) for name in (*SHARED, "alpha", "beta")),
    *(("physical", name) for name in SHARED),
    *(("physical", name) for name in ("initial_growth", "noise_floor", "fading")),
    *(("physical", name) for name in ("displacement_gain", "displacement_exponent")),
    *(("physical", name) for name in ("compression_gain", "masking_exponent")),
]


def fading_law(distance, mse, frames):
    """The physical model with q₀ = 3, w₀ = 4 and λ = 0.3, on content that comes and goes."""
    uncompressed = 8 + 6 * (1 - np.exp(-0.3 * distance)) / 0.3
    return np.hypot(uncompressed * (1 + 0.1 * np.sin(frames * np.pi / 20)), mse)


def parameters_of(folder, **sequence):
    read_table(folder, "sequences").assign(**sequence).to_csv(folder / "sequences.csv")
    fit_results(folder)
    table = read_table(folder, "parameters")
    assert list(zip(table["model"], table["parameter"], strict=True)) == EXPECTED
    assert table["value"].isna().equals(table["reason"] != "")
    assert (
        table.groupby("parameter")[["value", "low", "high"]].nunique(dropna=False).max().max() == 1
    )
    return table.set_index(["model", "parameter"])


def test_known_parameters_come_back_with_their_intervals_and_units(tmp_path):
    table = parameters_of(write_tables(tmp_path, fading_law, phase="all"), fps=25)
    known = {
        ("physical", "image_variance"): 2312,
        ("physical", "image_rho"): 0.95,
        ("paper", "innovation_variance"): 2,
        ("paper", "basic_noise"): 3,
        ("physical", "initial_growth"): 3,
        ("physical", "innovation_variance_per_second"): 50,
        ("physical", "noise_floor"): 4,
        ("physical", "fading"): 0.3,
        ("paper", "alpha"): 0.8,
        ("paper", "beta"): 2,
    }
    assert list(table.loc[list(known), "value"]) == pytest.approx(list(known.values()), rel=0.02)
    per_second = table.loc["physical", "innovation_variance_per_second"]
    assert per_second["low"] < 50 < per_second["high"]
    assert per_second["unit"] == "code values² per second"
    assert "`--only coding,fruc`" in table.loc[("paper", "gamma"), "reason"]


def test_our_models_value_is_that_of_the_main_series(tmp_path):
    alone = parameters_of(write_tables(tmp_path / "alone", fading_law, rates=(np.nan,)))
    folder = write_tables(tmp_path / "among", fading_law)
    for name in ("coding", "coding_frames"):
        own = read_table(folder, name)
        other = own.dropna(subset="target_bpp").eval("residual_variance = 2 * residual_variance")
        others = [other.assign(estimator="x264"), other.assign(structure="gop")]
        pd.concat([*others, own]).to_csv(folder / table_file(name))
    among, cited = parameters_of(folder), ("physical", "initial_growth")
    assert among.loc[cited, "value"] == pytest.approx(alone.loc[cited, "value"], rel=0.01)
    assert list(among.loc[cited, ["structure", "estimator"]]) == ["drop", "halfpel"]
    assert "`--bpp 0.02,0.05,0.1,0.2,0.5`" in alone.loc[("paper", "alpha"), "reason"]


def test_what_the_data_do_not_determine_is_empty(tmp_path):
    write_tables(tmp_path / "one", fading_law, distances=(2,))
    row = parameters_of(tmp_path / "one").loc["physical", "initial_growth"]
    assert (row["status"], "--distances" in row["reason"]) == ("unidentified", True)

    write_tables(tmp_path / "falls", lambda d, mse, _: 50 - d + mse)
    row = parameters_of(tmp_path / "falls").loc["physical", "initial_growth"]
    assert (row["status"], "bound of 0" in row["reason"]) == ("at_bound", True)

    write_tables(tmp_path / "line", lambda d, mse, _: 5 + 3 * d + mse)
    table = parameters_of(tmp_path / "line", fps=30, fps_origin="assumed").loc["physical"]
    assert "--fps" in table.loc["innovation_variance_per_second", "reason"]
    assert table.loc["innovation_variance", "value"] == pytest.approx(2)


def curve_of(folder, law):
    write_tables(folder, fading_law, rates=(np.nan,), innovation=law)
    table = parameters_of(folder, fps=25).loc["paper"]
    return table.loc["innovation_variance"], table.loc["basic_noise"]


def test_a_straight_curve_still_has_the_methods_own_error(tmp_path):
    slope, noise = curve_of(tmp_path, straight)
    assert (slope["status"], noise["note"]) == ("fitted", "")
    assert 1.9 < slope["low"] < 1.96 and 2.04 < slope["high"] < 2.1
    assert noise["low"] < 2.9 and noise["high"] > 3.1


def test_a_curve_that_does_not_rise_gives_the_noise_alone(tmp_path):
    slope, noise = curve_of(tmp_path, lambda distance, frames: 23 - distance + 0 * frames)
    assert "does not rise" in slope["reason"]
    assert noise["value"] == pytest.approx(10)


def test_a_curve_that_steepens_gives_no_negative_noise(tmp_path):
    slope, noise = curve_of(tmp_path, lambda distance, frames: distance**2 + 0 * frames)
    assert (slope["value"], slope["status"]) == (pytest.approx(3), "mean_slope")
    assert "steepens" in noise["reason"]


def test_a_mean_slope_is_marked_wherever_it_is_shown_and_has_one_value(tmp_path):
    errors = {1: 10, 2: 18, 3: 22, 4: 24, 5: 25}
    slope, noise = curve_of(tmp_path, lambda distance, frames: errors[distance] + 0 * frames)
    assert (slope["value"], slope["status"]) == (pytest.approx(1.8), "mean_slope")
    assert (noise["low"], noise["value"]) == pytest.approx((1, 4.5))
    page = re.sub("<[^>]*>", "", write_report(tmp_path).read_text("utf-8"))
    latex = (tmp_path / "parameters.tex").read_text("utf-8")
    assert r"innovation$^\dagger$ & 1.8 &" in latex and "The mean slope" in latex
    for text in (page, cli("fit", tmp_path).stdout):
        shown = re.findall(r"(?<![\d.])1\.8 \(.*", text)
        assert shown and all("mean slope" in line for line in shown)


def test_an_edited_curve_gives_no_wrong_interval_and_no_outdated_page(tmp_path):
    curve_of(tmp_path, straight)
    curve = read_table(tmp_path, "innovation")
    curve.eval("residual_variance = 2 * residual_variance").to_csv(
        tmp_path / table_file("innovation")
    )
    with pytest.raises(InputError, match="mcfruc fit"):
        write_report(tmp_path)
    slope = parameters_of(tmp_path).loc["paper", "innovation_variance"]
    assert (slope["value"], np.isnan(slope["low"])) == (pytest.approx(4), True)
    pd.concat([curve, curve]).to_csv(tmp_path / table_file("innovation"))
    with pytest.raises(InputError, match="repeats another"):
        fit_results(tmp_path)
    curve.assign(sequence=list("Aaaaa")).to_csv(tmp_path / table_file("innovation"))
    with pytest.raises(InputError, match="row 1 has a sequence that is not in"):
        fit_results(tmp_path)


@pytest.mark.parametrize(("bpp", "coarsest_share"), [(0.04, 0), (0.021, 0.9)])
def test_an_encode_that_missed_its_rate_takes_no_part_in_alpha_and_beta(
    tmp_path, bpp, coarsest_share
):
    table = read_table(write_tables(tmp_path, fading_law), "coding")
    is_lowest = table["target_bpp"] == 0.02
    table = table.assign(
        bpp=table["bpp"].mask(is_lowest, bpp), coarsest_share=is_lowest * coarsest_share
    )
    table.to_csv(tmp_path / "coding.csv")
    laws = parameters_of(tmp_path).loc["paper"].loc[["alpha", "beta"]]
    assert list(laws["value"]) == pytest.approx([0.8, 2])
    assert "from 0.05 to 0.5 bpp" in laws["note"].iloc[0]


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_the_folder_of_each_release_gains_the_table_and_its_values_are_those_of_the_fits(
    tmp_path, fixture
):
    folder = shutil.copytree(fixture, tmp_path / "copy")
    table = parameters_of(folder).reset_index()
    needs_video = table.query("parameter in ('innovation_variance', 'basic_noise', 'gamma')")
    assert needs_video["reason"].str.endswith("Run again.").all()
    fitted = table.query("status == 'fitted' and parameter != 'innovation_variance_per_second'")
    fitted = fitted.query("parameter not in ('alpha', 'beta')")
    both = fitted.merge(read_table(folder, "fits"), on=[*SERIES, "model", "parameter"])
    assert len(both) == len(fitted) > 1
    for column in ("value", "low", "high"):
        assert both[f"{column}_x"].equals(both[f"{column}_y"])


@pytest.mark.parametrize("has_run_before", [False, True])
def test_a_users_own_file_of_that_name_is_kept(tmp_path, clip, without_plots, has_run_before):
    out = tmp_path / "out"
    if has_run_before:
        shutil.copytree(FIXTURES[-1], out)
    out.mkdir(exist_ok=True)
    (out / "parameters.csv").write_text("mine")
    result = run_experiment(clip, out, only="fruc", bpp="none")
    assert len(result.tables["parameters"]) == len(EXPECTED)
    kept = "details/format_1/parameters.csv" if has_run_before else "parameters.csv.outdated"
    assert (out / kept).read_text() == "mine"


@pytest.mark.slow
def test_merged_experiments_give_the_table_of_one_run(tmp_path, clip):
    small = {"bpp": "none", "structures": "drop", "phases": "all", "no_report": True}
    parts = [run_experiment(clip, tmp_path / n, only=n, **small) for n in ("coding", "fruc")]
    whole = run_experiment(clip, tmp_path / "whole", **small).tables["parameters"]
    pd.testing.assert_frame_equal(merge_results(parts, tmp_path / "m").tables["parameters"], whole)


def test_a_still_clip_is_told_that_it_is_still(tmp_path, without_plots):
    still = save_y4m(tmp_path / "still.y4m", real_lumas(1, (64, 64)).repeat(13, 0))
    options = {"only": "coding", "structures": "drop", "distances": "1,2,3", "bpp": "0.2,0.5"}
    tables = run_experiment(still, out=tmp_path / "out", estimators="halfpel", **options).tables
    cited = tables["parameters"].query("parameter == 'innovation_variance' and model == 'physical'")
    linearity = tables["claims"].query("claim == 'linear_in_distance'")
    for row in (cited, linearity):
        assert row["reason"].item().startswith("The frames do not change.")
