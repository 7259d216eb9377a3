"""Whole runs on real and awkward video."""

import json

import numpy as np
import pandas as pd
import pytest

import mcfruc
from mcfruc import InputError, read_table, run_experiment
from support import ffmpeg, real_lumas, save_y4m, tables_of

SMALL = {"distances": "1,2,3", "factors": "2,3", "bpp": "0.1,0.4"}


@pytest.mark.slow
def test_a_whole_run_fills_every_table_with_the_papers_trends(tmp_path):
    out = tmp_path / "out"
    result = run_experiment(
        save_y4m(tmp_path / "car.y4m", real_lumas(25, (175, 143))), out, bpp="0.1,0.2,0.5"
    )
    assert (result.refused, result.failed) == ((), ())
    coding, fruc = read_table(out, "coding"), read_table(out, "fruc")
    assert (len(coding), len(fruc)) == (5 * (3 + 4), 3 * 4)
    assert set(coding["structure"]) == {"drop"}
    assert set(coding["estimator"]) == {"x264_whole", "halfpel"}
    for table, distance in ((coding, "distance"), (fruc, "factor")):
        assert set(table["frames"] + table[distance]) == {25}
        assert list(table["phases"]) == list(table[distance])
    assert coding["bpp"].isna().equals(coding["target_bpp"].isna())
    assert coding["intra_share"].isna().equals(coding["estimator"] == "halfpel")
    for _, series in read_table(out, "points").groupby(["structure", "estimator", "method"]):
        grid = series.dropna(subset="bpp").pivot(
            index="target_bpp", columns="distance", values="value"
        )
        assert (np.diff(grid, axis=0) < 0).all()
        assert (grid.iloc[:, -1] > grid.iloc[:, 0]).all()
        assert ((series["low"] < series["value"]) & (series["value"] < series["high"])).all()
    assert len(read_table(out, "fit_quality")) == 3 * 4
    lags = read_table(out, "coding_acf").drop(columns=["target_bpp", "target_kbps", "qp", "crf"])
    assert lags.notna().all(axis=None)
    for ending in ("png", "pdf"):
        assert len(list(out.glob(f"plots/car_*_vs_*.{ending}"))) == 4
    manifest = json.loads((out / "manifest.json").read_text())
    assert (
        manifest["sequences"]["car"]["luma_sha256"]
        == mcfruc.probe(tmp_path / "car.y4m")["luma_sha256"]
    )
    assert len(manifest["commands"]["coding"]["car"]) == (1 + 2 + 3 + 4 + 6) * 3
    assert not list(out.glob(".mcfruc-*"))


@pytest.mark.usefixtures("without_plots")
@pytest.mark.slow
def test_the_same_pictures_give_the_same_tables_from_any_file(tmp_path, clip):
    (tmp_path / "deep").mkdir()
    deep = [
        np.concatenate([v.ravel() * np.uint16(4), [512] * v.size]) for v in real_lumas(25, (96, 80))
    ]
    frames = b"".join(b"FRAME\n" + frame.astype("<u2").tobytes() for frame in deep)
    (tmp_path / "deep/car.y4m").write_bytes(b"YUV4MPEG2 W96 H80 F30:1 C422p10\n" + frames)
    ffmpeg("-i", tmp_path / "deep/car.y4m", "-c:v", "ffv1", tmp_path / "car.mkv")
    found = []
    for number, path in enumerate((clip, tmp_path / "deep/car.y4m", tmp_path / "car.mkv")):
        run_experiment(path, tmp_path / str(number), depth=8, **SMALL)
        found.append({**tables_of(tmp_path / str(number)), "manifest.json": None})
    assert found[0] == found[1] == found[2]


@pytest.mark.parametrize("size", [(48, 64), (1, 1)])
@pytest.mark.slow
def test_black_video_runs_and_shows_no_findings(tmp_path, size):
    video, out = (
        save_y4m(tmp_path / "black.y4m", np.full((13, *size), 16, np.uint8)),
        tmp_path / "o",
    )
    assert (
        run_experiment(
            video, out, structures="drop", distances="1,2", factors=2, kbps="20,60"
        ).failed
        == ()
    )
    assert read_table(out, "fruc")["mse"].max() == 0
    assert set(read_table(out, "fit_quality")["verdict"]) == {"undecided"}
    assert set(read_table(out, "claims")["verdict"]) == {"undecided"}
    assert "fitted" not in set(read_table(out, "fits")["status"])
    assert mcfruc.predict(out, 3, 0.1)["value"].isna().all()
    assert "nan" not in (out / "report.html").read_text("utf-8").split("base64")[0].lower()


@pytest.mark.usefixtures("without_plots")
def test_pairs_across_a_cut_are_left_out_unless_asked_for(tmp_path):
    video = save_y4m(tmp_path / "cut.y4m", real_lumas(13, None, 25, "bikes"))
    settings = {"distances": 2, "factors": 4, "bpp": "none", "phases": 1}
    notices = []
    run_experiment(video, tmp_path / "a", notify=notices.append, **settings)
    run_experiment(video, tmp_path / "b", keep_cuts=True, **settings)
    assert any("Scene cuts at frames 5" in notice for notice in notices)
    assert list(read_table(tmp_path / "a", "coding_frames")["frame"]) == [2, 4, 8, 10, 12]
    assert list(read_table(tmp_path / "a", "fruc_frames")["frame"]) == [2, 10]
    assert list(read_table(tmp_path / "b", "fruc_frames")["frame"]) == [2, 6, 10]


@pytest.mark.usefixtures("without_plots")
def test_distances_and_rates_out_of_reach_are_skipped_with_a_notice(tmp_path, clip):
    notices, out = [], tmp_path / "out"
    result = run_experiment(clip, out, distances="1,30", bpp="0.001,1", notify=notices.append)
    assert result.failed == ()
    assert set(read_table(out, "coding")["distance"]) == {1}
    assert set(read_table(out, "coding")["target_bpp"].dropna()) == {1}
    for expected in ("Distance 30 is skipped", "too low a rate"):
        assert any(expected in notice for notice in notices)
    before = tables_of(out)
    with pytest.raises(InputError, match="nothing is left to measure"):
        run_experiment(clip, out, frames=1)
    assert tables_of(out) == before


@pytest.mark.slow
def test_awkward_names_stay_text_and_a_bad_file_stops_nothing(tmp_path):
    data, out = tmp_path / "my data", tmp_path / "out: 100%"
    data.mkdir()
    names = ["-dash", "=1+1", "NA", "007", "é 'a\" %d:$x^$ <img src=x>"]
    for name in (*(f"{name}.y4m" for name in names), "reference.Y4M", "._junk.y4m"):
        save_y4m(data / name, real_lumas(5, (48, 32)))
    (data / "reference.yuv").symlink_to(data / "reference.Y4M")
    for stray in (".DS_Store", "notes.txt", "bad.y4m"):
        (data / stray).write_text("stray")
    result = run_experiment(data, out, only="fruc", factors=2, bpp="none")
    assert len(result.refused) == 1
    assert "bad.y4m" in result.refused[0]
    assert set(read_table(out, "fruc")["sequence"]) == {*names, "reference.Y4M", "reference.yuv"}
    assert "\n'=1+1," in (out / "fruc.csv").read_text("utf-8")
    assert len(list(out.glob("plots/*_vs_*.png"))) == 7
    page = (out / "report.html").read_text("utf-8")
    assert "&lt;img src=x&gt;" in page
    assert "<img src=x>" not in page


@pytest.mark.usefixtures("without_plots")
@pytest.mark.slow
def test_the_two_experiments_run_apart_add_up_to_one_run(tmp_path, clip):
    run_experiment(clip, tmp_path / "both", **SMALL)
    for experiment in ("fruc", "coding"):
        run_experiment(clip, tmp_path / "apart", only=experiment, **SMALL)
    both, apart = ({**tables_of(tmp_path / n), "manifest.json": None} for n in ("both", "apart"))
    assert both == apart


@pytest.fixture(scope="module")
def default_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("default")
    video = save_y4m(folder / "car.y4m", real_lumas(25, (96, 80)))
    return run_experiment(video, folder / "out", pictures=True).out


@pytest.mark.slow
def test_the_top_of_a_folder_holds_only_the_main_results(default_run):
    tables = {f"{name}.csv" for name in ("parameters", "claims", "coding", "fruc", "sequences")}
    others = {"report.html", "parameters.tex", "manifest.json", "plots", "pictures", "details"}
    assert {path.name for path in default_run.glob("[!.]*")} == tables | others


@pytest.mark.slow
def test_grouping_by_the_labels_in_plain_pandas_loses_no_row(default_run):
    tables = {path.stem: pd.read_csv(path) for path in default_run.rglob("*.csv")}
    for name in ("coding", "fruc"):
        assert tables[name]["target_bpp"].isna().any()
        assert tables[name].groupby("rate").size().sum() == len(tables[name])
    with_series = {name: table for name, table in tables.items() if "series" in table}
    assert {"parameters", "claims", "fits", "points"} <= with_series.keys()
    for name, table in with_series.items():
        assert table.groupby(["sequence", "series"]).size().sum() == len(table), name
