"""The format_1 folders were written by the four releases. Never regenerate them."""

import csv
import html
import io
import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from mcfruc import InputError, fit_results, predict, read_table, run_experiment, write_report
from mcfruc.results.tables import write_table
from support import cli, real_lumas, save_y4m, tables_of

FIXTURE = Path(__file__).parent / "format_1"
SECOND = Path(__file__).parent / "format_1_second"
THIRD = Path(__file__).parent / "format_1_third"
FOURTH = Path(__file__).parent / "format_1_fourth"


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
        pd.testing.assert_frame_equal(read[saved.columns], saved, check_dtype=False)


@pytest.mark.parametrize("fixture", [SECOND, THIRD, FOURTH])
def test_a_released_experiment_file_measures_the_same_values(tmp_path, without_plots, fixture):
    config = shutil.copy(fixture / "experiment.toml", tmp_path)
    save_y4m(tmp_path / "car.y4m", real_lumas(25, (96, 80)))
    tables = run_experiment(config=config).tables
    for name in ("coding", "fruc"):
        released = pd.read_csv(fixture / f"{name}.csv", nrows=0).columns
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
    (folder / "report_table.tex").write_text("mine")
    notices = []
    assert "carphone" in write_report(folder, notify=notices.append).read_text("utf-8")
    assert "report_table.tex.outdated" in notices[0]
    assert (folder / "report_table.tex.outdated").read_text() == "mine"
    assert cli("fit", folder).returncode == 0
    saved, again = (read_table(f, "fits").query("model == 'paper'") for f in (FIXTURE, folder))
    assert list(again["parameter"]) == list(saved["parameter"])
    fitted = read_table(folder, "fit_quality").groupby("experiment")["model"].apply(set)
    assert fitted["coding"] - fitted["fruc"] == {"physical"}  # FRUC's needs known_frame_mse.
    assert read_table(folder, "coding_acf")["coloured"].notna().all()
    assert "carphone" in write_report(folder).read_text("utf-8")
    done = cli("predict", folder, "--distance", 3, "--bpp", 0.15)
    table = pd.read_csv(io.StringIO(done.stdout))
    assert (len(table), done.stderr) == (7, "")
    assert ((table["low"] < table["value"]) & (table["value"] < table["high"])).all()


def test_the_saved_experiment_file_and_sidecar_still_run(folder, without_plots):
    (folder / "car.yuv").write_bytes(real_lumas(9).tobytes())
    run_experiment(config=folder / "experiment.toml")
    (row,) = read_table(folder / "again", "sequences").itertuples()
    assert (row.width, row.height, row.fps, row.frames) == (96, 80, 25, 7)


@pytest.mark.slow
def test_the_pages_experiment_file_repeats_the_run(tmp_path, clip):
    save_y4m(tmp_path / 'b "é".y4m', real_lumas(7, (64, 48)))
    (tmp_path / "first.toml").write_text("paths = '.'\n[sequences.car]\nframes = 9\nfps = 29.97")
    settings = {"only": "fruc", "factors": 2, "bpp": "none", "memory": 3, "pictures": True}
    run_experiment(config=tmp_path / "first.toml", out=tmp_path / "a", **settings)
    (text,) = re.findall("<pre>(.*?)</pre>", (tmp_path / "a/report.html").read_text("utf-8"), re.S)
    (tmp_path / "repeat.toml").write_text(html.unescape(text), "utf-8")
    run_experiment(config=tmp_path / "repeat.toml", out=tmp_path / "b")
    assert tables_of(tmp_path / "a") == tables_of(tmp_path / "b")
    assert (tmp_path / "b/pictures.csv").exists()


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


@pytest.mark.slow
def test_the_page_of_the_third_releases_fits_withholds_their_innovation_and_asks_for_new_fits(
    tmp_path,
):
    folder = shutil.copytree(THIRD, tmp_path / "copy")
    page = write_report(folder).read_text("utf-8")
    assert "An earlier release made these fits" in page
    assert "The data give no motion complexity" in page
    assert "6.12 (" not in page
    assert 'href="parameters.csv"' not in page


@pytest.mark.slow
def test_the_page_of_the_second_releases_fits_asks_for_new_ones(tmp_path):
    folder = shutil.copytree(SECOND, tmp_path / "copy")
    assert "An earlier release made these fits" in write_report(folder).read_text("utf-8")
    fit_results(folder)
    page = write_report(folder).read_text("utf-8")
    assert not re.search("earlier release|extended|exact model", page)
    assert "intra, left out" in page
    assert predict(folder, 3, 0.3)["validated_best"].sum() == 3
