"""The full search in a run: its variants, its settings, and the test of the paper's search term."""

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import median_filter

import mcfruc
from mcfruc import InputError, merge_results, model, run_experiment
from mcfruc.results.cache import Cache
from mcfruc.results.schema import table_file
from mcfruc.sweep.plan import make_plan
from mcfruc.sweep.settings import SequenceSettings
from mcfruc.sweep.sources import survey_video
from motion import references
from support import real_lumas, real_pictures, save_y4m

SMALL = {"distances": 2, "factors": 2, "structures": "drop", "frames": 7, "no_report": True}
WHOLE, FINE = "whole=full:step=1", "fine=full:step=0.25:block=8:range=4"
STEPS = {"estimators": f"full,{WHOLE},quarter=full:step=0.25", "only": "coding", "bpp": "none"}
STEPS |= {"structures": "drop", "distances": "1,2", "phases": "all", "no_report": True, "fps": 30}


def test_the_tables_hold_the_errors_of_a_plain_search(tmp_path):
    lumas = real_lumas(3, (27, 21))
    variant = {"estimators": FINE, "methods": FINE, "bpp": "none", "fps": 30}
    tables = run_experiment(lumas, tmp_path, **SMALL, **variant).tables
    _, (_, predicted) = references.full_search(lumas[2], lumas[0], 0, 0.25, 8, 4)
    pictures = []
    for sign in (1, -1):
        motion = references.full_search(*lumas[::2][::sign], 0, 1, 8, 8)[0][:, 1].reshape(3, 4, 2)
        starts = median_filter(sign * motion, (3, 3, 1), mode="nearest")
        vectors, _ = references.full_search(lumas[0], lumas[2], 1, 0.25, 8, 0, starts)
        for luma, field in zip(lumas[::2], vectors.swapaxes(0, 1), strict=True):
            pictures.append(references.overlapped_blocks(luma, field.reshape(3, 4, 2), 8))
    coding, fruc = tables["coding"].iloc[0], tables["fruc"].iloc[0]
    assert coding["residual_variance"] == pytest.approx(np.mean((lumas[2] - predicted) ** 2))
    assert fruc["mse"] == pytest.approx(np.mean((lumas[1] - np.rint(np.mean(pictures, 0))) ** 2))
    for row in (coding, fruc):
        assert list(row[["search_step", "search_block", "search_range"]]) == [0.25, 8, 4]
    fixed = tables["fits"].query("model == 'paper' and parameter == 'displacement_variance'")
    assert list(fixed["value"]) == pytest.approx([1 / 192, 1 / 48])


def test_variants_give_together_what_each_gives_alone_even_from_one_cache(tmp_path):
    pictures = real_pictures(7, (83, 67), 10)
    given = SMALL | {"qp": 30, "fps": 30, "depth": 10, "colour": True, "pictures": True}

    def rows(folder, variants, name):
        tables = run_experiment(
            pictures, folder, estimators=variants, methods=variants, **given
        ).tables
        coding = tables["coding"].query("estimator == @name").reset_index(drop=True)
        return pd.concat([coding, tables["fruc"].query("method == @name").reset_index(drop=True)])

    alone = {}
    for variant in (WHOLE, FINE):
        name = variant.partition("=")[0]
        alone[name] = rows(tmp_path / name, variant, name)
        together = rows(tmp_path / "both", f"halfpel,{WHOLE},{FINE}", name)
        pd.testing.assert_frame_equal(together, alone[name])
    assert np.all(alone["whole"]["mse"].dropna() != alone["fine"]["mse"].dropna())
    renamed = rows(tmp_path / "both", WHOLE.replace("whole", "fine"), "fine")
    assert renamed["mse"].equals(alone["whole"]["mse"])
    assert renamed["residual_variance"].equals(alone["whole"]["residual_variance"])
    with pytest.raises(InputError, match=r"differs in .*the search of the estimator fine"):
        merge_results([tmp_path / "both", tmp_path / "fine"], tmp_path / "merged")


def test_each_setting_is_in_the_cache_key(tmp_path, clip):
    keys = []
    for setting in ("", ":step=1", ":block=8", ":range=15"):
        variant = f"v=full{setting}"
        settings = SequenceSettings.parse(SMALL | {"estimators": variant, "methods": variant})
        source = survey_video(clip, "a", settings, None, Cache(tmp_path, tmp_path)).value
        for cell, measurements in make_plan(source, tmp_path / "luma", "build").cells().items():
            keys += [cell.stats_key(each) for each in measurements if each.label.endswith("/v")]
    assert len(set(keys)) == len(keys) > 8


@pytest.mark.parametrize("option", ["estimators", "methods"])
@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("a=full:step=0.3", "step must be one of 1, 0.5, 0.25, 0.125, not '0.3'"),
        ("a=full:step=nan", "step must be one of"),
        ("a=full:block=64", "block must be one of 4, 8, 16, 32"),
        ("a=full:range=0", "range must be a whole number from 1 to 128"),
        ("a=full:range=100000", "range must be a whole number from 1 to 128"),
        ("a=full:stpe=1", "Did you mean 'step'"),
        ("a=full:step", "must be SETTING=VALUE"),
        ("a=full:step=1:step=0.5", "'step' is set twice"),
        ("full:step=1", "needs a name"),
        ("=full:step=1", "is no name"),
        ("halfpel=full", "name of a built-in"),
        ("full=full:step=1", "name of a built-in"),
        ("a=full,a=full:step=1", "are called 'a'"),
    ],
)
def test_bad_settings_are_refused_before_any_work(tmp_path, clip, option, value, message):
    with pytest.raises(InputError, match=message):
        run_experiment(clip, tmp_path / "out", **{option: value})
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("option", "kind"), [("estimators", "estimator"), ("methods", "method")])
def test_every_spelling_of_a_variant_is_recorded_alike(option, kind):
    spellings = [
        " a = full : block=8 : step=.25 ",
        ["a=full:step=0.25:block=8:range=16"],
        {"a": "full:step=0.25:block=8"},
        {"a": {kind: "full", "step": 0.25, "block": 8}},
    ]
    for spelling in spellings:
        assert SequenceSettings.parse({option: spelling}).record()[option] == [
            "a=full:step=0.25:block=8"
        ]


def test_a_users_own_method_may_still_be_called_full(tmp_path, clip):
    def full(first, second, t):
        return first

    given = SMALL | {"only": "fruc", "bpp": "none"}
    rows = run_experiment(clip, tmp_path / "o", methods=["repeat", full], **given).tables["fruc"]
    assert (list(rows["method"]), rows["mse"].nunique()) == (["repeat", "full"], 1)
    assert rows["search_block"].isna().all()


@pytest.mark.parametrize("is_still", [False, True])
def test_x264s_step_is_that_of_its_search_whatever_the_picture_does(tmp_path, is_still):
    lumas = real_lumas(1, (96, 80)).repeat(7, 0) if is_still else real_lumas(7, (96, 80))
    encoders = "x264,coarse=x264:subme=0,fastest=x264:preset=ultrafast,rough=x264:subme=1"
    given = SMALL | {"only": "coding", "qp": 30, "estimators": "x264,x264_whole,halfpel"}
    tables = run_experiment(lumas, tmp_path, fps=30, encoders=encoders, **given).tables
    steps = tables["coding"].pivot_table("search_step", "encoder", "estimator")
    assert steps["x264"].to_dict() == {"x264": 0.25, "coarse": 1, "fastest": 1, "rough": 0.25}
    assert steps["x264_whole"].equals(steps["x264"])
    assert set(steps["halfpel"]) == {0.5}
    fixed = tables["fits"].query("model == 'paper' and parameter == 'displacement_variance'")
    coarse = fixed.query("encoder == 'coarse' and estimator == 'x264'")
    assert coarse["value"].item() == pytest.approx(1 / 12)


def partly_moving(share):
    signal = model.Signal(innovation_variance=2)
    common = {"local_noise": 4, "size": (128, 96), "frames": 37}
    still = np.array(list(model.synthesize(signal, velocity=(0, 0), **common)))
    moving = model.synthesize(signal, velocity=(-2, -1.5), acceleration=(0.123, 0.083), **common)
    still[..., : round(128 * share)] = np.array(list(moving))[..., : round(128 * share)]
    return still


def ratios(result):
    return result.tables["checks"].query("check == 'displacement_ratio'").set_index("estimator")


def test_the_ratio_is_the_fall_over_the_prediction_and_follows_the_share_that_moves(tmp_path):
    found = {}
    for share in (0, 0.5, 1):
        result = run_experiment(partly_moving(share), tmp_path / str(share), **STEPS)
        found[share] = ratios(result)
    residuals = result.tables["coding"].query("distance == 1").set_index("estimator")
    image = result.tables["sequences"].iloc[0]
    detail = image["luma_variance"] * (1 - image["luma_rho"])
    for fine, coarse, predicted in (("full", "whole", 1 / 4), ("quarter", "full", 1 / 16)):
        row, errors = found[1].loc[fine], residuals["residual_variance"]
        assert (row["against"], row["distance"]) == (coarse, 1)
        assert row["value"] == pytest.approx((errors[coarse] - errors[fine]) / (predicted * detail))
        assert row["low"] < row["value"] < row["high"]
    still, half, whole = (found[share].loc["full"] for share in (0, 0.5, 1))
    assert (abs(still["value"]) < 0.02, still["verdict"]) == (True, "fails")
    assert 0.6 < whole["value"] < 1.5
    assert half["value"] == pytest.approx(whole["value"] / 2, rel=0.2)


def test_searches_that_differ_in_more_or_scored_other_frames_are_not_compared(tmp_path, clip):
    given = STEPS | {"estimators": f"halfpel,{WHOLE},{FINE}"}
    (row,) = ratios(run_experiment(clip, tmp_path / "a", **given)).itertuples()
    assert (np.isnan(row.value), "more than their step" in row.reason) == (True, True)

    run_experiment(clip, tmp_path / "b", **STEPS)
    for name in ("coding", "coding_frames"):
        table = mcfruc.read_table(tmp_path / "b", name)
        if name == "coding":
            table.loc[table["estimator"] == "whole", "frames"] -= 1
        else:
            table = table.query("estimator != 'whole' or frame < 24")
        table.to_csv(tmp_path / "b" / table_file(name))
    mcfruc.fit_results(tmp_path / "b")
    rows = ratios(mcfruc.RunResult(tmp_path / "b", (), ()))
    assert rows["value"].isna().to_dict() == {"full": True, "quarter": False}


def test_the_plot_has_the_measurements_and_the_papers_line(tmp_path):
    video = save_y4m(tmp_path / "a.y4m", real_lumas(7, (64, 48)))
    result = run_experiment(
        video, tmp_path / "out", **STEPS | {"estimators": f"full,{WHOLE},{FINE}"}
    )
    errors = (
        result.tables["coding"].query("distance == 1").set_index("estimator")["residual_variance"]
    )
    image = result.tables["sequences"].iloc[0]
    markers, line, *_ = mcfruc.plot(result, "compare_steps").axes[0].lines
    assert np.allclose(markers.get_xydata(), [[0.5, errors["full"]], [1, errors["whole"]]])
    rise = image["luma_variance"] * (1 - image["luma_rho"]) / 4
    assert np.allclose(line.get_ydata()[[0, -1]], [errors["full"], errors["full"] + rise])
    with pytest.raises(InputError, match="no figure"):  # No two differ in their block alone.
        mcfruc.plot(result, "compare_blocks")
