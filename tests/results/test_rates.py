"""The one decoding of a row's four columns of rate."""

import numpy as np
import pandas as pd
import pytest

from mcfruc.results.rates import BPP, CRF, KBPS, QP, cell_rates, rate_levels, requested_rates


@pytest.mark.parametrize(
    ("columns", "unit", "level", "cell"),
    [
        ({"target_bpp": 0.1}, BPP, 0.1, 0.1),
        ({"target_kbps": 300, "target_bpp": 0.1}, KBPS, 300, 0.1),
        ({"qp": 0}, QP, 0, -1),
        ({"crf": 23.5}, CRF, -23.5, -24.5),
    ],
)
def test_a_rate_in_each_unit_beside_an_uncompressed_row(columns, unit, level, cell):
    rows = pd.DataFrame([columns | {"bpp": 0.12}, {}])
    requested = requested_rates(rows)
    assert requested.unit == unit
    assert [other for other, mask in requested.is_in_unit.items() if mask.any()] == [unit]
    assert list(rate_levels(rows)) == [level, np.inf]
    np.testing.assert_array_equal(cell_rates(rows), [cell, np.nan])


def test_a_coded_row_without_a_request_takes_its_achieved_rate():
    assert list(rate_levels(pd.DataFrame({"bpp": [0.3]}))) == [0.3]
