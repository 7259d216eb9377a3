"""Do the 95% intervals cover the truth, when neighbouring frames are far from independent?"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from made_tables import write_tables
from mcfruc.fit.analysis import analyse_model, parameter_rows
from mcfruc.fit.bootstrap import resample
from mcfruc.fit.models import MODELS
from mcfruc.fit.series import read_series
from mcfruc.fit.validation import make_folds

TRIALS, CORRELATION = 300, 0.7


def correlated_noise(random, frames):
    """Draw noise with mean 1, a spread of 20%, and a lag-1 correlation of CORRELATION."""
    white = random.standard_normal(frames + 50) * np.sqrt(1 - CORRELATION**2)
    return np.exp(0.2 * lfilter([1], [1, -CORRELATION], white)[50:] - 0.02)


@pytest.mark.parametrize("frames", [49, 121])
@pytest.mark.slow
def test_intervals_of_measurements_and_parameters_cover_about_95_percent(tmp_path, frames):
    def law(distance, mse, motion=1, noise=1):
        return 2 * distance * 2 * motion + 2 * 3 * noise + mse

    write_tables(tmp_path, lambda d, m, _: law(d, m), (1, 2, 4), (0.5, np.nan), frames=frames)
    (steady,) = read_series(tmp_path, {"displacement_variance": 0})
    random, covered, folds = np.random.default_rng(7), [], make_folds(steady)
    point = steady.point_of_each(steady.frames)
    distance, mse, frame = (
        steady.frames[c].to_numpy() for c in ("distance", "compression_mse", "frame")
    )
    for _ in range(TRIALS):
        values = law(distance, mse, *(correlated_noise(random, frames)[frame] for _ in range(2)))
        means = np.bincount(point, values) / np.bincount(point)
        series = replace(
            steady, frames=steady.frames.assign(value=values), rows=steady.rows.assign(value=means)
        )
        resamples = resample(series)
        misses = np.abs(np.log(means / steady.column("value")))
        analysis = analyse_model(series, MODELS["best_fit"], resamples, folds)
        estimates = {row["parameter"]: row for row in parameter_rows(series, analysis, resamples)}
        covered.append(
            [
                np.mean(misses <= resamples.margin(np.log(resamples.values))),
                *(
                    estimates[name].get("low", np.inf) <= truth <= estimates[name].get("high", 0)
                    for name, truth in (("innovation_variance", 2), ("basic_noise", 3))
                ),
            ]
        )
    coverage = np.mean(covered, axis=0)
    print(frames, coverage)
    assert ((coverage >= 0.90) & (coverage <= 0.99)).all()


def test_a_clip_too_short_for_three_blocks_has_no_intervals(tmp_path):
    (series,) = read_series(write_tables(tmp_path, lambda d, m, frames: frames + m, frames=13), {})
    assert resample(series) is None
