"""parameters.csv, on tables whose parameters are known."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from made_tables import write_tables
from mcfruc import fit_results, merge_results, read_table, run_experiment
from mcfruc.results.schema import SERIES
from support import real_lumas, save_y4m

FIXTURES = sorted((Path(__file__).parents[1] / "results").glob("format_1*"))
SHARED = ["image_variance", "image_rho", "innovation_variance", "innovation_variance_per_second"]
SHARED += ["basic_noise", "gamma"]
EXPECTED = [
    *(("paper", name) for name in (*SHARED, "alpha", "beta")),
    *(("physical", name) for name in SHARED),
    *(("physical", name) for name in ("fading", "displacement_exponent")),
    *(("physical", name) for name in ("compression_gain", "masking_exponent")),
]


def fading_law(distance, mse, frames):
    """The physical model with σq² = 3, σw² = 4 and λ = 0.3, on content that comes and goes."""
    uncompressed = 8 + 6 * (1 - np.exp(-0.3 * distance)) / 0.3
    return np.hypot(uncompressed * (1 + 0.1 * np.sin(frames * np.pi / 20)), mse)


def parameters_of(folder, **sequence):
    read_table(folder, "sequences").assign(**sequence).to_csv(folder / "sequences.csv")
    fit_results(folder)
    table = read_table(folder, "parameters")
    assert list(zip(table["model"], table["parameter"], strict=True)) == EXPECTED
    assert table["value"].isna().equals(table["reason"] != "")
    return table.set_index(["model", "parameter"])


def test_known_parameters_come_back_with_their_intervals_and_units(tmp_path):
    table = parameters_of(write_tables(tmp_path, fading_law, phase="all"), fps=25)
    known = {
        ("physical", "image_variance"): 2312,
        ("physical", "image_rho"): 0.95,
        ("physical", "innovation_variance"): 3,
        ("physical", "innovation_variance_per_second"): 75,
        ("physical", "basic_noise"): 4,
        ("physical", "fading"): 0.3,
        ("paper", "alpha"): 0.8,
        ("paper", "beta"): 2,
    }
    assert list(table.loc[list(known), "value"]) == pytest.approx(list(known.values()), rel=0.02)
    per_second = table.loc["physical", "innovation_variance_per_second"]
    assert per_second["low"] < 75 < per_second["high"]
    assert per_second["unit"] == "code values² per second"
    assert [name for name, note in table["note"].items() if "to cite" in note] == [
        ("physical", "innovation_variance"),
        ("physical", "innovation_variance_per_second"),
    ]
    assert "--only fruc" in table.loc[("paper", "gamma"), "reason"]


def test_the_value_to_cite_is_the_same_whatever_else_was_run(tmp_path):
    alone = parameters_of(write_tables(tmp_path / "alone", fading_law, rates=(np.nan,)))
    folder = write_tables(tmp_path / "among", fading_law)
    for name in ("coding", "coding_frames"):
        own = read_table(folder, name)
        other = own.dropna(subset="target_bpp").eval("residual_variance = 2 * residual_variance")
        others = [other.assign(estimator="x264_whole"), other.assign(structure="gop")]
        pd.concat([*others, own]).to_csv(folder / f"{name}.csv")
    among, cited = parameters_of(folder), ("physical", "innovation_variance")
    assert among.loc[cited, "value"] == pytest.approx(alone.loc[cited, "value"], rel=0.01)
    assert list(among.loc[cited, ["structure", "estimator"]]) == ["drop", "halfpel"]
    assert "Add some to --bpp" in alone.loc[("paper", "alpha"), "reason"]


def test_what_the_data_do_not_determine_is_empty(tmp_path):
    write_tables(tmp_path / "one", fading_law, distances=(2,))
    row = parameters_of(tmp_path / "one").loc["physical", "innovation_variance"]
    assert (row["status"], "--distances" in row["reason"]) == ("unidentified", True)

    write_tables(tmp_path / "falls", lambda d, mse, _: 50 - d + mse)
    row = parameters_of(tmp_path / "falls").loc["paper", "innovation_variance"]
    assert (row["status"], "bound of 0" in row["reason"]) == ("at_bound", True)

    write_tables(tmp_path / "line", lambda d, mse, _: 5 + 3 * d + mse)
    table = parameters_of(tmp_path / "line", fps=30, fps_origin="assumed").loc["physical"]
    assert "--fps" in table.loc["innovation_variance_per_second", "reason"]
    assert table.loc["innovation_variance", "value"] == pytest.approx(1.5, rel=0.01)


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_the_folder_of_each_release_gains_the_table_and_its_values_are_those_of_the_fits(
    tmp_path, fixture
):
    folder = shutil.copytree(fixture, tmp_path / "copy")
    table = parameters_of(folder).reset_index()
    fitted = table.query("status == 'fitted' and parameter != 'innovation_variance_per_second'")
    both = fitted.merge(read_table(folder, "fits"), on=[*SERIES, "model", "parameter"])
    assert len(both) == len(fitted) > 3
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
    assert (out / "parameters.csv.outdated").read_text() == "mine"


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


def test_a_variant_of_the_search_is_no_source_without_a_note(tmp_path, clip, without_plots):
    options = {"only": "coding", "bpp": "none", "estimators": "large=full:block=32,full"}
    table = run_experiment(clip, out=tmp_path / "out", **options).tables["parameters"]
    cited = table.query("parameter == 'innovation_variance' and model == 'physical'")
    assert cited["estimator"].item() == "full"
    assert "block size and range" in cited["note"].item()
