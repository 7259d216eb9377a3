"""The format_1 folders were written by the four releases. Never regenerate them."""

import csv
import io
import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from mcfruc import (
    InputError,
    fit_results,
    merge_results,
    plot,
    predict,
    read_table,
    run_experiment,
    write_report,
)
from mcfruc.results.schema import ACF_MODELS, MEASURED_TABLES, TOP_TABLES
from mcfruc.results.tables import write_table
from support import cli, real_lumas, save_y4m, tables_of

FIXTURE = Path(__file__).parent / "format_1"
SECOND = Path(__file__).parent / "format_1_second"
THIRD = Path(__file__).parent / "format_1_third"
FOURTH = Path(__file__).parent / "format_1_fourth"
EVERY_RELEASE = (FIXTURE, SECOND, THIRD, FOURTH)


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURE, tmp_path / "copy")


@pytest.mark.parametrize(
    ("fixture", "count"), [(FIXTURE, 12), (SECOND, 16), (THIRD, 16), (FOURTH, 17)]
)
def test_every_saved_table_opens_whole(fixture, count):
    paths = list(fixture.glob("*.csv"))
    assert len(paths) == count
    for path in paths:
        saved, read = pd.read_csv(path), read_table(fixture, path.stem).replace("", float("nan"))
        saved = saved.replace("too little data", "undecided").fillna({"sequence": "all sequences"})
        pd.testing.assert_frame_equal(read[saved.columns], saved, check_dtype=False)


@pytest.mark.parametrize("fixture", [SECOND, THIRD, FOURTH])
def test_a_released_experiment_file_measures_the_same_values(tmp_path, without_plots, fixture):
    config = shutil.copy(fixture / "experiment.toml", tmp_path)
    save_y4m(tmp_path / "car.y4m", real_lumas(25, (96, 80)))
    stated = json.loads((fixture / "manifest.json").read_bytes())["settings"]["coding"]["car"]
    then_default = {name: stated[name] for name in ("phases", "estimators", "structures")}
    tables = run_experiment(config=config, **then_default).tables
    for name in ("coding", "fruc"):
        released = pd.read_csv(fixture / f"{name}.csv", nrows=0).columns
        released = released[~released.str.startswith("inner_")]
        saved, now = read_table(fixture, name)[released], tables[name][released]
        if name == "fruc":  # The method `full` is another one now.
            saved, now = (table.query("method != 'full'") for table in (saved, now))
        # Another build of an encoder gives slightly other streams, but the same uncompressed rows.
        pd.testing.assert_frame_equal(now, saved, rtol=0.2, atol=0.1)
        pd.testing.assert_frame_equal(now[now["bpp"].isna()], saved[saved["bpp"].isna()])


def test_a_name_that_looks_like_a_number_stays_text(tmp_path):
    write_table(tmp_path, "sequences", pd.DataFrame({"sequence": ["007"], "luma_variance": 1}))
    assert list(read_table(tmp_path, "sequences")["sequence"]) == ["007"]


@pytest.mark.slow
def test_report_fit_and_predict_need_no_video_and_no_cache(folder):
    assert cli("fit", folder).returncode == 0
    fitted = read_table(folder, "fit_quality").groupby("experiment")["model"].apply(set)
    assert fitted["coding"] - fitted["fruc"] == {"physical"}  # FRUC's needs known_frame_mse.
    assert read_table(folder, "coding_acf")["coloured"].notna().all()
    assert "carphone" in write_report(folder).read_text("utf-8")
    done = cli("predict", folder, "--distance", 3, "--bpp", 0.15)
    table = pd.read_csv(io.StringIO(done.stdout))
    assert (len(table), done.stderr) == (5, "")
    assert ((table["low"] < table["value"]) & (table["value"] < table["high"])).all()


def test_the_saved_experiment_file_and_sidecar_still_run(folder, without_plots):
    (folder / "car.yuv").write_bytes(real_lumas(9).tobytes())
    run_experiment(config=folder / "experiment.toml")
    (row,) = read_table(folder / "again", "sequences").itertuples()
    assert (row.width, row.height, row.fps, row.frames) == (96, 80, 25, 7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("encoding", "separator", "point"),
    [("utf-8-sig", ",", "."), ("utf-16", "\t", "."), ("utf-8", ";", ",")],
)
def test_tables_saved_again_by_a_spreadsheet_give_the_same(folder, encoding, separator, point):
    for path in folder.glob("*.csv"):
        rows = list(csv.reader(io.StringIO(path.read_text("utf-8"))))
        with path.open("w", encoding=encoding, newline="") as file:
            csv.writer(file, delimiter=separator).writerows(
                [re.sub(r"(?<=\d)\.(?=\d)", point, cell) for cell in row] for row in rows
            )
    pd.testing.assert_frame_equal(predict(folder, 5, 0.3), predict(FIXTURE, 5, 0.3))


@pytest.mark.parametrize("stage", [fit_results, write_report, lambda f: predict(f, 2, 0.1)])
def test_a_later_format_is_refused_and_left_alone(folder, stage):
    manifest = json.loads((folder / "manifest.json").read_bytes())
    (folder / "manifest.json").write_text(json.dumps(manifest | {"format_version": 99}))
    before = tables_of(folder)
    with pytest.raises(InputError, match=r"version is 99.*Upgrade"):
        stage(folder)
    assert tables_of(folder) == before


def test_a_report_of_outdated_fits_is_refused(folder):
    fit_results(folder)
    lines = (folder / "fruc.csv").read_text().splitlines(keepends=True)
    (folder / "fruc.csv").write_text("".join(lines[:-1]))
    with pytest.raises(InputError, match="mcfruc fit"):
        write_report(folder)


def test_lost_frames_give_no_intervals_rather_than_wrong_ones(folder):
    frames, notices = read_table(folder, "coding_frames"), []
    frames.query("frame < 30").to_csv(folder / "coding_frames.csv", index=False)
    fit_results(folder, notify=notices.append)
    assert "has no intervals" in notices[0]
    points = read_table(folder, "points")
    assert points["low"].isna().equals(points["experiment"] == "coding")


@pytest.mark.parametrize(
    ("rows", "outcome"),
    [
        ("a;20,227;0,5\nb;3,5;0,5\n", 20.227),
        ("a;1,020.5;0.5\nb;3.5;0.5\n", 1020.5),
        ("a;20,227;0,5\nb;3.5;0,5\n", "one decimal mark"),
        ("a;20;0,5\nb;3", "cut short"),
    ],
)
def test_numbers_are_read_or_refused_but_never_guessed(tmp_path, rows, outcome):
    (tmp_path / "sequences.csv").write_text(f"sequence;luma_variance;luma_rho\n{rows}")
    if isinstance(outcome, str):
        with pytest.raises(InputError, match=outcome):
            read_table(tmp_path, "sequences")
    else:
        assert read_table(tmp_path, "sequences")["luma_variance"][0] == outcome


def assert_measurements_are_intact(stored, folder):
    for name in MEASURED_TABLES:
        path = stored / f"{name}.csv"
        if not path.exists():
            continue
        saved = pd.read_csv(path).drop(columns=list(ACF_MODELS), errors="ignore")
        now = read_table(folder, name).replace("", float("nan"))[saved.columns]
        now = now[now["sequence"].isin(saved["sequence"])]
        saved, now = (rows.sort_values(list(saved), ignore_index=True) for rows in (saved, now))
        pd.testing.assert_frame_equal(now, saved, check_dtype=False, check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("stage", [fit_results, write_report])
@pytest.mark.parametrize("fixture", EVERY_RELEASE, ids=lambda path: path.name)
def test_a_stored_folder_gets_todays_format_and_keeps_every_value_and_file(
    tmp_path, fixture, stage
):
    folder = shutil.copytree(fixture, tmp_path / "copy")
    stage(folder)
    assert json.loads((folder / "manifest.json").read_bytes())["format_version"] == 2
    assert {path.stem for path in folder.glob("*.csv")} == set(TOP_TABLES)
    assert_measurements_are_intact(fixture, folder)
    assert tables_of(folder / "details/format_1") == tables_of(fixture)
    once = tables_of(folder)
    fit_results(folder)
    assert tables_of(folder) == once
    page = write_report(folder).read_text("utf-8")
    assert "It is measured on the video" in page
    assert not re.search("too little data|extended| nan", re.sub("<[^>]*>", "", page))
    pd.testing.assert_frame_equal(predict(folder, 3, 0.3), predict(fixture, 3, 0.3))


@pytest.mark.slow
@pytest.mark.parametrize("fixture", EVERY_RELEASE, ids=lambda path: path.name)
def test_a_stored_folder_is_drawn_and_merged_with_a_new_one_and_stays_as_it_is(tmp_path, fixture):
    folder = shutil.copytree(fixture, tmp_path / "copy")
    files = sorted(folder.rglob("*"))
    assert len(plot(folder, "panels").axes) == 4
    new = run_experiment({"new": real_lumas(13, (64, 48))}, tmp_path / "new", fps=30, bpp="none")
    merged = merge_results([folder, new], tmp_path / "merged")
    assert len(merged.tables["sequences"]) == 2
    assert_measurements_are_intact(fixture, merged.out)
    assert (sorted(folder.rglob("*")), tables_of(folder)) == (files, tables_of(fixture))


def test_the_earlier_method_full_is_not_joined_with_todays(tmp_path, without_plots):
    settings = {"fps": 30, "only": "fruc", "methods": "full", "bpp": "none"}
    new = run_experiment({"new": real_lumas(13, (64, 48))}, tmp_path / "new", **settings)
    with pytest.raises(InputError, match="the method full is not the same"):
        merge_results([FOURTH, new], tmp_path / "merged")


def test_a_new_fit_renews_the_page(folder):
    before = write_report(folder).read_text("utf-8")
    fit_results(folder, displacement_variance=1)
    after = (folder / "report.html").read_text("utf-8")
    assert before != after == write_report(folder).read_text("utf-8")
