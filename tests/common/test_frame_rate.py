"""Every frame rate in the stated range is accepted, and means what was typed."""

from fractions import Fraction

import pytest

import mcfruc
from mcfruc.common.values import frame_rate


@pytest.mark.parametrize(
    ("typed", "rate"),
    [
        ("0.001", Fraction(1, 1000)),
        (0.004, Fraction(1, 250)),
        ("1/1000", Fraction(1, 1000)),
        ("0.5", Fraction(1, 2)),
        ("6.0", 6),
        ("23.98", Fraction(24000, 1001)),
        ("29.97", Fraction(30000, 1001)),
        ("100000.0", 100000),
    ],
)
def test_a_rate_in_the_range(typed, rate):
    assert frame_rate(typed, "fps") == rate


@pytest.mark.parametrize("typed", ["0.0", "0.0009", "100000.5"])
def test_a_rate_outside_the_range(typed):
    with pytest.raises(mcfruc.InputError, match=r"from 0\.001 to 100000"):
        frame_rate(typed, "fps")


@pytest.mark.usefixtures("without_plots")
def test_a_run_at_the_lowest_rate(tmp_path, clip):
    settings = {"only": "fruc", "factors": 2, "qp": 30, "methods": "blend", "frames": 9}
    result = mcfruc.run_experiment(clip, tmp_path / "out", fps="0.001", **settings)
    assert result.failed == ()
    assert list(result.tables["sequences"]["fps"]) == [0.001]
