"""`predict` gives the same for a point alone as in a grid, and with saved fits as without."""

import shutil

import numpy as np
import pandas as pd
import pytest

from made_tables import write_tables
from mcfruc import fit_results, predict, read_table
from mcfruc.fit.predictor_file import PREDICTOR_FILE
from mcfruc.results.schema import table_file

DISTANCES = [1, 2.5, 9]
RATES = [0.005, 0.07, 0.9, None]


def noisy(distance, mse, frames):
    return (5 + 3 * distance + mse) * (1 + 0.2 * np.sin(frames / 9))


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    write_tables(folder, noisy, distances=(1, 2, 4), rates=(0.02, 0.1, 0.5, np.nan), frames=49)
    fit_results(folder, jobs=1)
    return folder


@pytest.fixture
def folder(fitted, tmp_path):
    return shutil.copytree(fitted, tmp_path / "copy")


def test_a_table_that_is_read_can_be_edited(fitted):
    table = read_table(fitted, "coding")
    table.loc[0, "bpp"] = 7
    assert table["bpp"].max() == 7


def test_a_point_of_a_grid_is_predicted_as_if_alone(fitted):
    grid = predict(fitted, DISTANCES, RATES)
    alone = [predict(fitted, distance, bpp) for distance in DISTANCES for bpp in RATES]
    pd.testing.assert_frame_equal(grid, pd.concat(alone, ignore_index=True), rtol=1e-9)
    assert (grid["low"] < grid["value"]).all()


def test_saved_fits_are_used_and_equal_new_ones(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr("mcfruc.fit.predict.analyse_series")
        saved = predict(folder, DISTANCES, RATES)
    (folder / PREDICTOR_FILE).unlink()
    pd.testing.assert_frame_equal(saved, predict(folder, DISTANCES, RATES), check_exact=True)
    assert not (folder / PREDICTOR_FILE).exists()


@pytest.mark.parametrize("table", ["coding", "coding_frames", "sequences"])
def test_saved_fits_are_not_used_for_an_edited_table(folder, table):
    before = predict(folder, 3, 0.07)
    rows = pd.read_csv(folder / table_file(table))
    column = "luma_variance" if table == "sequences" else "residual_variance"
    rows.loc[0, column] *= 2
    rows.to_csv(folder / table_file(table), index=False)
    after = predict(folder, 3, 0.07)
    assert not after.equals(before)
    (folder / PREDICTOR_FILE).unlink()
    assert after.equals(predict(folder, 3, 0.07))


@pytest.mark.parametrize("damage", ["cut short", "a changed byte"])
def test_damaged_saved_fits_are_not_used(folder, damage):
    before = predict(folder, 3, 0.07)
    data = bytearray((folder / PREDICTOR_FILE).read_bytes())
    if damage == "cut short":
        del data[len(data) // 2 :]
    else:
        data[len(data) // 2] ^= 1
    (folder / PREDICTOR_FILE).write_bytes(data)
    assert predict(folder, 3, 0.07).equals(before)
