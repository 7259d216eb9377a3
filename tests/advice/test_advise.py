import numpy as np
import pandas as pd
import pytest

from mcfruc import InputError, advise
from mcfruc.jobs.advise.choice import Choice
from mcfruc.jobs.advise.table import crossovers
from support import cli, real_lumas, save_y4m


def save_moving_crop(path, places):
    scene = real_lumas(1, None, 160, "bikes")[0]
    return save_y4m(path, [scene[y : y + 144, x : x + 256] for x, y in places])


def test_a_slow_pan_at_a_starved_rate_is_best_interpolated(tmp_path):
    video = save_moving_crop(tmp_path / "pan.y4m", [(100 + time, 60) for time in range(61)])
    table = advise(video, 14)
    (winner,) = table[table["winner"]].itertuples()
    assert winner.factor > 1
    assert winner.psnr_at_budget_db > table["psnr_at_budget_db"][0] + 0.5
    assert list(table["kbps"]) == pytest.approx([14] * 4, rel=0.15)


def test_erratic_motion_at_a_generous_rate_needs_every_frame(tmp_path):
    video = save_moving_crop(
        tmp_path / "shake.y4m", np.random.default_rng(9).integers(50, 62, (25, 2))
    )
    (winner,) = advise(video, 800).query("winner").itertuples()
    assert (winner.factor, winner.margin_db > 10) == (1, True)


def test_every_output_frame_is_scored(tmp_path, clip):
    table = advise(clip, 5000, factors=[3], method="repeat")
    lumas = real_lumas(25, (96, 80)).astype(float)
    held = lumas[np.arange(25) // 3 * 3]
    expected = 10 * np.log10(255**2 / np.mean((lumas - held) ** 2))
    assert table["psnr_db"][1] == pytest.approx(expected, abs=0.05)


@pytest.mark.slow
def test_several_budgets_give_a_plot_and_a_crossover(tmp_path):
    video = save_y4m(tmp_path / "car.y4m", real_lumas(49))
    done = cli("advise", video, "--kbps", "1,15,300", "--factors", 2, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    assert "Smaller pictures were not considered" in done.stdout
    for expected in ("no choice fits", "At 300 kbit/s, code every frame", "D = 2 wins below"):
        assert expected in done.stdout
    assert {path.suffix for path in (tmp_path / "out").iterdir()} == {".csv", ".png", ".pdf"}


def test_the_crossover_lies_where_the_curves_meet():
    rows = [(10, 1, 30, False), (10, 2, 31, True), (1000, 1, 40, True), (1000, 2, 39, False)]
    table = pd.DataFrame(rows, columns=["budget_kbps", "factor", "psnr_at_budget_db", "winner"])
    assert list(crossovers(table.assign(scale=1))) == [(pytest.approx(100), Choice(2), Choice(1))]


def test_a_clip_too_short_for_the_factors_is_refused(clip):
    with pytest.raises(InputError, match="need 13 frames"):
        advise(clip, 100, frames=10)
