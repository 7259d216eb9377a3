"""Where the paper's formula holds, on tables that follow it only in part."""

import numpy as np
import pytest

from made_tables import compression, write_tables
from mcfruc import fit_results, read_table
from mcfruc.report.wording import describe_range


def formula(distance, mse):
    """Return the paper's coding variance for σq² = 2 and σw² = 3, at half-pel."""
    return (2312 * 0.05 + 5 * 2 + 3 + mse) / 12 + 2 * distance * 2 + 6 + mse


def range_of(folder):
    fit_results(folder)
    (row,) = read_table(folder, "formula_range").itertuples()
    return describe_range(row), row.points_within, row.points


@pytest.mark.parametrize(
    ("is_far", "expected"),
    [
        (lambda d, mse: False, ("0.02 bpp to uncompressed, i = 1 to 6", 30, 30)),
        (lambda d, mse: True, ("nowhere", 0, 30)),
        (
            lambda d, mse: d == 6 or not 0 < mse <= compression(d, 0.1),
            ("0.1 to 0.5 bpp, i = 1 to 4", 12, 30),
        ),
        # One far point splits the grid, and the larger part counts.
        (
            lambda d, mse: d == 2 and mse == compression(2, 0.05),
            ("0.1 bpp to uncompressed, i = 1 to 6", 29, 30),
        ),
    ],
)
def test_the_range_is_the_largest_block_within_15_percent(tmp_path, is_far, expected):
    def law(distance, mse, frames):
        return formula(distance, mse) / (1.16 if is_far(distance, mse) else 1.14)

    assert range_of(write_tables(tmp_path, law)) == expected


def test_encodes_at_the_coarsest_quantiser_are_not_in_it(tmp_path):
    table = read_table(write_tables(tmp_path, lambda d, mse, _: formula(d, mse)), "coding")
    table["coarsest_share"] = np.where(table["target_bpp"] == 0.02, 1, 0)
    table.to_csv(tmp_path / "coding.csv")
    assert range_of(tmp_path) == ("0.05 bpp to uncompressed, i = 1 to 6", 25, 25)


def test_without_the_parameters_it_is_not_tested(tmp_path):
    write_tables(tmp_path, lambda d, mse, _: formula(d, mse))
    (tmp_path / "details/innovation.csv").unlink()
    assert range_of(tmp_path)[0] == "not tested"
