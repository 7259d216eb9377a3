"""Tables that a spreadsheet has sorted, or whose cells it has changed."""

import json
import random
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from made_tables import write_innovation, write_tables
from mcfruc import InputError, fit_results, read_table
from mcfruc.report.data import read_report_data
from mcfruc.results.manifest import FORMAT_VERSION
from mcfruc.results.schema import MEASURED_TABLES, table_file
from support import tables_of

SECOND = Path(__file__).parent / "format_1_second"
FITTED_FROM = [name for name in MEASURED_TABLES if name != "pictures"]


def edit_rows(path, edit):
    header, *rows = path.read_text("utf-8").splitlines()
    path.write_text("\n".join([header, *edit(rows), ""]), "utf-8")


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """Real measurements with several encoders, under two names out of alphabetical order."""
    folder = shutil.copytree(SECOND, tmp_path_factory.mktemp("fitted") / "run")
    fit_results(folder, jobs=1)  # This brings it to today's format.
    write_innovation(folder, lambda distance, frames: 4 * distance + frames, [("car", 1)], 25)
    for name in FITTED_FROM:
        edit_rows(folder / table_file(name), lambda rows: rows + [f"bus{row[3:]}" for row in rows])
    manifest = json.loads((folder / "manifest.json").read_bytes())
    manifest["sequences"]["bus"] = manifest["sequences"]["car"]
    (folder / "manifest.json").write_text(json.dumps(manifest))
    fit_results(folder, jobs=1)
    return folder


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
def test_no_result_depends_on_the_order_of_rows(fitted, tmp_path, seed):
    folder, generator = shutil.copytree(fitted, tmp_path / "copy"), random.Random(seed)

    def shuffle(rows):
        return generator.sample(rows, len(rows)) if seed else rows[::-1]

    for name in FITTED_FROM:
        edit_rows(folder / table_file(name), shuffle)
    fit_results(folder, jobs=1)
    now, before = tables_of(folder), tables_of(fitted)
    assert {name for name in before if now[name] != before[name]} <= {
        f"{name}.csv" for name in FITTED_FROM if name != "coding_acf"
    }
    assert set(read_table(folder, "bd_rate")["anchor"]) == {"x264"}
    assert list(read_table(folder, "fits")["sequence"].unique()) == ["car", "bus"]
    edit_rows(folder / table_file("points"), shuffle)
    shuffled, original = (read_report_data(each).tables for each in (folder, fitted))
    for name, table in original.tables.items():
        pd.testing.assert_frame_equal(
            *(t.reset_index(drop=True) for t in (shuffled.of(name), table))
        )


def made(folder, *names):
    def law(distance, mse, frames):
        return 5 * distance + mse + np.sin(frames)

    return write_tables(folder, law, (1, 2), (0.1, 0.2), spreads=dict.fromkeys(names, 1), frames=13)


def rename(path, old, new):
    edit_rows(path, lambda rows: [row.replace(f"{old},", f"{new},", 1) for row in rows])


@pytest.mark.parametrize(
    ("name", "saved", "table"),
    [
        ("001", "1", "coding"),
        ("1e5", "1.00E+05", "coding_frames"),
        ("3.50", "3.5", "sequences"),
        ("caf\u00e9", "cafe\u0301", "coding"),
    ],
)
def test_a_name_that_is_saved_another_way_gives_the_same_fits(tmp_path, name, saved, table):
    folder = made(tmp_path / "run", name)
    if table == "sequences":
        manifest = {"format_version": FORMAT_VERSION, "sequences": {name: {}}}
        (folder / "manifest.json").write_text(json.dumps(manifest))
    fit_results(folder, jobs=1)
    before = (folder / table_file("fits")).read_bytes()
    rename(folder / table_file(table), name, saved)
    fit_results(folder, jobs=1)
    assert (folder / table_file("fits")).read_bytes() == before


@pytest.mark.parametrize(("names", "now"), [(("001", "01"), "1"), (("3-4",), "04-Mar")])
def test_a_name_that_cannot_be_restored_is_refused_with_the_cause(tmp_path, names, now):
    folder = made(tmp_path / "run", *names)
    rename(folder / "coding.csv", names[0], now)
    with pytest.raises(InputError, match="spreadsheet"):
        fit_results(folder, jobs=1)


@pytest.mark.parametrize("cell", ["n/a", "N/A", "#N/A", "NA", "NULL", "-"])
def test_a_word_for_nothing_is_an_empty_cell(tmp_path, cell):
    (tmp_path / "sequences.csv").write_text(
        f"sequence,luma_variance,luma_rho\nNA,0,{cell}\nb,1,.5\n"
    )
    table = read_table(tmp_path, "sequences")
    assert list(table["sequence"]) == ["NA", "b"]
    np.testing.assert_array_equal(table["luma_rho"], [np.nan, 0.5])


@pytest.mark.parametrize("cell", ["#DIV/0!", "high", "1.5 dB"])
def test_other_text_among_numbers_is_not_blamed_on_decimal_marks(tmp_path, cell):
    (tmp_path / "sequences.csv").write_text(f"sequence,luma_variance,luma_rho\na,1,{cell}\n")
    with pytest.raises(InputError, match=r"line 2 .* under luma_rho.*Correct or empty the cell"):
        read_table(tmp_path, "sequences")
