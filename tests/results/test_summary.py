"""Grades, and the held-out errors that a run prints."""

import numpy as np
import pytest

from made_tables import RATES, write_tables
from mcfruc import fit_results, read_table
from mcfruc.report.accuracy import formula_accuracy, held_out_accuracy
from mcfruc.report.data import read_report_data
from mcfruc.results.summary import grade


@pytest.mark.parametrize(
    ("fitted", "distance", "rate", "expected"),
    [
        (2.0, 2.4, 18.26, "poor (rate 18.3%)"),
        (1.0, 5.04, 2.0, "good (distance 5.0%)"),
        (5.06, 1.0, np.nan, "fair (fitted 5.1%)"),
        (16.0, np.nan, np.nan, "poor (fitted 16.0%)"),
        (1.0, np.nan, np.nan, "not validated"),
        (np.nan, np.nan, np.nan, "undecided"),
    ],
)
def test_a_grade_names_the_error_that_caused_it(fitted, distance, rate, expected):
    row = {"predicted_distance_error_pct": distance, "predicted_rate_error_pct": rate}
    assert str(grade(row | {"error_pct": fitted, "heldout_rate_error_pct": 99})) == expected


def test_a_model_gains_nothing_from_the_measured_mse_of_a_held_out_point(tmp_path):
    # The paper's law holds exactly, but the error is easier to interpolate than that MSE is.
    write_tables(tmp_path, lambda d, mse, _: 2 + (30 + 5 * d) * mse**0.1, rates=RATES[:-1])
    table = read_table(tmp_path, "coding")
    table["reference_mse"] = table["residual_variance"] - 28 - 6 * table["distance"]
    table.to_csv(tmp_path / "coding.csv", index=False)
    fit_results(tmp_path, displacement_variance=0)
    quality = read_table(tmp_path, "fit_quality").set_index("model")
    paper, baseline = quality.loc["best_fit"], quality.loc["baseline"]
    assert paper["error_pct"] == pytest.approx(0, abs=1e-3)
    assert paper["predicted_rate_error_pct"] > baseline["predicted_rate_error_pct"]
    assert paper["beats_baseline"] == "no"
    inside, outside = paper[["predicted_inside_error_pct", "predicted_outside_error_pct"]]
    assert paper["predicted_distance_error_pct"] == pytest.approx((3 * inside + 2 * outside) / 5)

    tables = read_report_data(tmp_path).tables
    sentences = f"{formula_accuracy(tables)} {held_out_accuracy(tables)}".split(". ")
    shown = [(model, "error_pct") for model in ("paper", "best_fit")]
    shown += [(model, "predicted_distance_error_pct") for model in ("physical", "baseline")]
    for cell, sentence in zip(shown, sentences, strict=True):
        assert f" {quality.loc[cell]:.1f}% for" in sentence
