import numpy as np
import pytest

from made_tables import write_tables
from mcfruc import fit_results, read_table

UNSURE = "too little data"


def verdicts(folder):
    fit_results(folder)
    return read_table(folder, "claims").drop_duplicates("claim").set_index("claim")


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (lambda d, mse, _: 5 + 3 * d + mse, ["holds", "holds", "holds"]),
        (lambda d, mse, _: 3 * d**2 + mse, ["holds", "holds", "fails"]),
        (lambda d, mse, _: 3 * d**0.3 + mse, ["holds", "holds", "fails"]),
        (lambda d, mse, _: 500 - d - mse, ["fails", "fails", "fails"]),
        (lambda d, mse, _: 99 + d - (200 / mse**2 if mse else 0), ["holds", "fails", "holds"]),
    ],
)
def test_claims_about_rate_and_distance(tmp_path, law, expected):
    assert list(verdicts(write_tables(tmp_path, law))["verdict"]) == [*expected, UNSURE]


def test_the_bend_of_a_parabola(tmp_path):
    write_tables(tmp_path, lambda d, mse, _: d**2 + mse, (2, 4, 6), experiment="fruc")
    assert verdicts(tmp_path).loc["linear_in_distance", "value"] == pytest.approx((10 - 6) / 8)


def test_too_few_or_too_noisy_points_decide_nothing(tmp_path):
    write_tables(tmp_path, lambda d, mse, _: d + mse, (1, 2), (0.1,))
    assert set(verdicts(tmp_path)["verdict"]) == {UNSURE}
    random = np.random.default_rng(8)
    write_tables(
        tmp_path, lambda d, m, frames: d * random.lognormal(0, 0.8, len(frames)), frames=37
    )
    assert verdicts(tmp_path).loc["linear_in_distance", "verdict"] == UNSURE


@pytest.mark.parametrize(("order", "value", "verdict"), [(1, 1, "holds"), (-1, -1, "fails")])
def test_motion_across_sequences(tmp_path, order, value, verdict):
    write_tables(tmp_path, lambda d, mse, _: d + mse, spreads={"a": 1, "b": 2, "c": 3, "d": 5})
    sequences = read_table(tmp_path, "sequences")
    sequences["motion_spread"] **= order
    sequences.to_csv(tmp_path / "sequences.csv", index=False)
    row = verdicts(tmp_path).loc["grows_with_motion"]
    assert (row["sequence"], row["value"], row["verdict"]) == ("", value, verdict)


def test_the_papers_own_law_is_linear_at_odd_factors_too(tmp_path):
    def law(factor, mse, frames):
        return 5 + 2 * (factor // 2) * (factor - factor // 2) / factor + mse

    write_tables(tmp_path, law, (2, 3, 4), experiment="fruc")
    assert verdicts(tmp_path).loc["linear_in_distance", "value"] == pytest.approx(0, abs=1e-6)


def test_steps_between_all_but_perfect_references_are_not_judged(tmp_path):
    write_tables(tmp_path, lambda d, mse, _: 900 + abs(mse - 5), (1, 2), (0.02, 0.05, 0.1, 1, 4, 8))
    assert verdicts(tmp_path).loc["falls_with_rate", "value"] == 1
