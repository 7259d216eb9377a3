import numpy as np
import pandas as pd
import pytest

from made_tables import RATES, compression, write_tables
from mcfruc import fit_results, read_table
from mcfruc.results.schema import UNDECIDED, table_file


def verdicts(folder):
    fit_results(folder)
    claims = read_table(folder, "claims")
    reasons = claims["reason"].str.replace(r"^The paper's own signal model.*", "", regex=True)
    assert (reasons != "").equals(claims["verdict"] != "holds")
    assert (claims["remedy"] != "").equals(claims["verdict"] == UNDECIDED)
    return claims.drop_duplicates("claim").set_index("claim")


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
    assert list(verdicts(write_tables(tmp_path, law))["verdict"])[:3] == expected


def test_the_bend_of_a_parabola(tmp_path):
    write_tables(tmp_path, lambda d, mse, _: d**2 + mse, (2, 4, 6), experiment="fruc")
    assert verdicts(tmp_path).loc["linear_in_distance", "value"] == pytest.approx((10 - 6) / 8)


def test_too_few_or_too_noisy_points_decide_nothing(tmp_path):
    write_tables(tmp_path, lambda d, mse, _: d + mse, (1, 2), (0.1,))
    assert set(verdicts(tmp_path)["verdict"]) == {UNDECIDED}
    random = np.random.default_rng(8)
    write_tables(
        tmp_path, lambda d, m, frames: d * random.lognormal(0, 0.8, len(frames)), frames=37
    )
    assert verdicts(tmp_path).loc["linear_in_distance", "verdict"] == UNDECIDED


@pytest.mark.parametrize(
    ("motions", "p_value", "verdict"),
    [
        ((1, 2, 3, 4), 1 / 24, UNDECIDED),
        ((1, 2, 3, 4, 5), 1 / 120, "holds"),
        ((2, 1, 3, 4, 5), 5 / 120, UNDECIDED),  # The right order, and its four single swaps.
        ((5, 4, 3, 2, 1), 1, "fails"),
        (range(1, 11), 1 / 100_000, "holds"),
    ],
)
def test_motion_is_judged_by_the_chance_of_its_order(tmp_path, motions, p_value, verdict):
    spreads = {f"clip{error}": error for error in range(1, len(motions) + 1)}
    write_tables(tmp_path, lambda d, mse, _: d + mse, (1,), (np.nan,), spreads=spreads, frames=25)
    sequences = read_table(tmp_path, "sequences").assign(motion_spread=list(motions))
    sequences.to_csv(tmp_path / "sequences.csv", index=False)
    row = verdicts(tmp_path).loc["grows_with_motion"]
    assert (row["sequence"], row["verdict"]) == ("all sequences", verdict)
    assert row["p_value"] == pytest.approx(p_value)
    assert row["value"] == pytest.approx(np.corrcoef(motions, list(spreads.values()))[0, 1])


@pytest.mark.parametrize(
    ("rho", "swing", "verdict"),
    [(0.05, 0, "holds"), (0.25, 0, UNDECIDED), (0.6, 0.1, "fails"), (0.1, 0.5, UNDECIDED)],
)
def test_whiteness_is_judged_by_the_correlation_and_its_interval(tmp_path, rho, swing, verdict):
    write_tables(tmp_path, lambda d, mse, _: 50 + d + mse)
    for name in ("coding", "coding_frames"):
        table = read_table(tmp_path, name)
        swings = np.where(table["frame"] // 15 % 2, swing, -swing) if "frame" in table else 0
        # Only the uncompressed rows at distance 1 count.
        own = np.where(table["target_bpp"].isna() & (table["distance"] == 1), rho + swings, 0.9)
        table.assign(inner_rho=own).to_csv(tmp_path / table_file(name))
    row = verdicts(tmp_path).loc["nearly_white"]
    assert (row["value"], row["verdict"]) == (pytest.approx(rho), verdict)


def test_the_papers_own_law_is_linear_at_odd_factors_too(tmp_path):
    def law(factor, mse, frames):
        return 5 + 2 * (factor // 2) * (factor - factor // 2) / factor + mse

    write_tables(tmp_path, law, (2, 3, 4), experiment="fruc")
    assert verdicts(tmp_path).loc["linear_in_distance", "value"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("experiment", "distances", "growth"),
    [
        ("coding", (1, 2, 3, 4, 6), {1: 2, 2: 4, 3: 6, 4: 8, 6: 10}),
        ("coding", (2, 4, 8), {2: 4, 4: 8, 8: 10}),
        ("fruc", (2, 4, 6), {2: 1, 4: 2, 6: 3.5}),
        ("fruc", (2, 4, 6, 8), {2: 1, 4: 2, 6: 3.5, 8: 5.5}),
    ],
)
def test_the_signal_model_is_called_linear_beyond_its_memory(
    tmp_path, experiment, distances, growth
):
    write_tables(tmp_path, lambda d, m, _: 1 + growth[d] + m, distances, experiment=experiment)
    row = verdicts(tmp_path).loc["linear_in_distance"]
    assert row["verdict"] == "holds"
    # The measured bend is reported, and so is the allowance that takes all of it away.
    allowance = f"bends by {row['value']:.1f} at these distances"
    assert allowance in row["reason"] or row["value"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("rise", "noise", "verdict"), [(0.002, 0, "holds"), (0.068, 0, "fails"), (0.068, 1, UNDECIDED)]
)
def test_one_rising_step_is_judged_by_its_size_and_its_paired_interval(
    tmp_path, rise, noise, verdict
):
    def law(distance, mse, frames):
        # The content swings far more than any step, but alike at all rates.
        content, last = 1 + 0.8 * np.sin(frames / 20), compression(distance, 0.2)
        if distance > 1 or mse >= last:
            return (50 + mse) * content
        deviation = noise * np.where(frames // 15 % 2, 0.3, -0.3) * content.mean()
        return (50 + last) * ((1 + rise) * content + deviation)

    row = verdicts(write_tables(tmp_path, law, rates=RATES[:-1])).loc["falls_with_rate"]
    assert (row["value"], row["verdict"]) == (19 / 20, verdict)


def test_a_measurement_that_two_structures_share_is_judged_once(tmp_path):
    write_tables(tmp_path, lambda d, mse, _: 5 + 3 * d + mse, rates=(np.nan,))
    for name in ("coding", "coding_frames"):
        table = read_table(tmp_path, name)
        pd.concat([table, table.assign(structure="gop")]).to_csv(tmp_path / table_file(name))
    fit_results(tmp_path)
    claims = read_table(tmp_path, "claims").query("claim == 'linear_in_distance'")
    assert list(claims["verdict"]) == ["holds", UNDECIDED]


def test_distance_is_not_judged_where_compression_hides_it(tmp_path):
    write_tables(tmp_path, lambda d, mse, _: d + mse, rates=(0.02, 0.05, 0.1))
    assert verdicts(tmp_path).loc["linear_in_distance", "verdict"] == UNDECIDED
    fits = read_table(tmp_path, "fits").query("model == 'physical'").set_index("parameter")
    assert fits.loc["initial_growth", "status"] == "unidentified"


def test_steps_between_all_but_perfect_references_are_not_judged(tmp_path):
    write_tables(tmp_path, lambda d, mse, _: 900 + abs(mse - 5), (1, 2), (0.02, 0.05, 0.1, 1, 4, 8))
    assert verdicts(tmp_path).loc["falls_with_rate", "value"] == 1


def test_a_pattern_of_frame_types_does_not_bend_all_phases_and_one_phase_is_not_judged(tmp_path):
    """An earlier encoder left less noise in every even frame, and least in every fourth."""
    noise = np.array([3, 5.5, 4, 5.5])
    content = np.random.default_rng(1).lognormal(0, 0.08, 481)

    def law(distance, mse, frames):
        both = noise[frames % 4] + noise[(frames - distance) % 4]
        return (20 + 5 * distance) * content[frames] + both

    rows = {}
    for phase in (0, 1, "all"):
        folder = write_tables(tmp_path / str(phase), law, rates=(np.nan,), frames=481, phase=phase)
        rows[phase] = verdicts(folder).loc["linear_in_distance"]
    every_phase = rows.pop("all")
    assert (every_phase["value"], every_phase["verdict"]) == (pytest.approx(0, abs=0.01), "holds")
    for row in rows.values():
        assert (row["verdict"], row["remedy"]) == (UNDECIDED, "Run again with `--phases all`.")
        assert np.isnan(row["value"])
    cited = read_table(tmp_path / "0", "parameters").set_index("parameter").loc["initial_growth"]
    assert (np.isnan(cited["value"]), "`--phases all`" in cited["reason"]) == (True, True)


@pytest.mark.parametrize(
    ("bend", "swing", "verdict"),
    [
        (0.15, 0, "holds"),
        (0.25, 0, UNDECIDED),
        (0.35, 0, "fails"),
        (0, 0.3, "holds"),
        (0, 0.7, UNDECIDED),
    ],
)
def test_linearity_holds_only_if_the_interval_excludes_a_material_bend(
    tmp_path, bend, swing, verdict
):
    def law(distance, mse, frames):
        # The bend is 2/3 of the middle point's dip below the line, in units of the slope.
        bends = bend + swing * np.where(frames // 15 % 2, 1, -1)
        return 10 + 3 * distance - (distance == 2) * 2 * bends

    write_tables(tmp_path, law, (1, 2, 4), (np.nan,), phase="all")
    row = verdicts(tmp_path).loc["linear_in_distance"]
    assert (row["value"], row["verdict"]) == (pytest.approx(bend, abs=0.02), verdict)
    if not bend:
        assert (row["high"] <= 0.5) == (verdict == "holds")


def test_a_failure_says_where_it_is(tmp_path):
    def law(distance, mse, _):
        is_raised = distance == 3 and mse == compression(3, 0.5)
        return 1.1 * (50 + compression(3, 0.2)) if is_raised else 50 + mse

    row = verdicts(write_tables(tmp_path, law)).loc["falls_with_rate"]
    assert row["reason"] == "At i = 3, from 0.2 to 0.5 bpp, the error rises by 10.0%."
