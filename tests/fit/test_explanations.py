"""The physical model, the error budget and the checks, on tables that follow a known law."""

import numpy as np
import pytest

from made_tables import write_tables
from mcfruc import fit_results, model, read_table

DETAIL = 2312 * 0.05


def masked(uncompressed, mse, exponent=1.3, searched=False):
    power = exponent + mse / DETAIL / 4
    passed_on = mse / np.sqrt(1 + searched * mse / DETAIL / 8)
    return (uncompressed**power + passed_on**power) ** (1 / power)


def known(factor, mse=0, frames=None):
    return 1.5 * 3 + factor / 2 * 2 + mse / 2


def interpolated(factor, mse, frames=None):
    motion = (4 * (factor / 2) ** 2.5 - 1) * DETAIL / 24
    return masked(known(factor) + 231.2 * np.log1p(motion / 231.2), mse)


def test_the_physical_parameters_come_back(tmp_path):
    write_tables(tmp_path, interpolated, (2, 4, 6, 8), experiment="fruc", known=known)
    write_tables(tmp_path, lambda i, m, _: masked(6 + 8 * -np.expm1(-i / 5) * 5, m, searched=True))
    fit_results(tmp_path)
    fits = read_table(tmp_path, "fits").query("model == 'physical' and status == 'fitted'")
    coding, fruc = (list(rows["value"]) for _, rows in fits.groupby("experiment"))
    assert coding == pytest.approx([4, 3, 0.2, 1, 1.3], rel=1e-4)
    assert fruc == pytest.approx([2, 3, 4, 2.5, 1.3], rel=1e-4)
    checks = read_table(tmp_path, "checks").set_index("check")
    assert checks.loc["compression_law_error_pct", "value"].max() < 1e-6
    assert checks.loc["additive_law_error_pct", "value"].min() > 4


def test_the_budgets_parts_add_up(tmp_path):
    def law(factor, mse, frames):
        return known(factor) + factor**2 - 5 + mse / 4

    fit_results(write_tables(tmp_path, law, (2, 4), (0.1, np.nan), experiment="fruc", known=known))
    budget = read_table(tmp_path, "error_budget")
    assert list(budget["noise_and_innovation"]) == [6.5, 6.5, 8.5, 8.5]
    assert list(budget["motion_error"]) == [-1, -1, 11, 11]
    parts = budget[["noise_and_innovation", "motion_error", "compression_error"]].sum(axis=1)
    assert list(parts) == pytest.approx(list(read_table(tmp_path, "fruc")["mse"]))
    per_gamma = (DETAIL + 5 * 2 + 3) / 24  # The paper's term has L·σq² and σw² too.
    assert list(budget["gamma"].dropna()) == pytest.approx(1 + np.array([-1, 11]) / per_gamma)


@pytest.mark.parametrize("seed", range(20))
def test_the_coloured_model_is_a_valid_autocorrelation(seed):
    random = np.random.default_rng(seed)
    x, y = np.indices((9, 9)).reshape(2, -1)
    lengths = dict(
        zip(("motion_length", "compression_length"), random.lognormal(0.5, 1, 2), strict=True)
    )
    covariance = model.coloured_autocorrelation(
        *(model.Signal(innovation_variance=0), 50, random.uniform(0, 80), 3),
        *(x[:, None] - x, y[:, None] - y),
        **lengths,
        smoothness=min(random.uniform(0.2, 2.6), 2),
        aspect=random.lognormal(0, 0.5),
        compression_growth=random.uniform(-1, 1),
    )
    assert np.diag(covariance) == pytest.approx(50)
    assert np.linalg.eigvalsh(covariance).min() > -1e-9
