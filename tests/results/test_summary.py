"""Which model stands beside the paper's."""

import numpy as np
import pandas as pd
import pytest

from mcfruc.results.schema import BASELINE
from mcfruc.results.summary import best_model


@pytest.mark.parametrize(
    ("held_out", "fitted", "expected"),
    [
        ((9, 4, 6), (1, 8, 2), "extended"),
        ((np.nan, 7, 6), (1, 8, 9), "physical"),
        ((np.nan, np.nan, np.nan), (np.nan, 3, 2), "physical"),
        ((5, 5, 5), (2, 2, 2), "exact"),
    ],
)
def test_the_best_rival_errs_least_when_held_out_and_then_when_fitted(held_out, fitted, expected):
    quality = pd.DataFrame(
        {
            "model": ["paper", BASELINE, "exact", "extended", "physical"],
            "heldout_distance_error_pct": [0, 0, *held_out],
            "error_pct": [0, 0, *fitted],
        }
    )
    assert best_model(quality.itertuples()).model == expected
