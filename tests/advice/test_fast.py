"""Fast advice: its prediction, and what --verify measures."""

import numpy as np
import pytest

from mcfruc import InputError, advise
from mcfruc.jobs.advise.candidates import FrameErrors, Score
from mcfruc.jobs.advise.choice import Choice
from mcfruc.jobs.advise.curves import Curves, SceneMeasurements
from mcfruc.jobs.advise.prediction import Prediction
from mcfruc.jobs.advise.table import COLUMNS, complete_table
from mcfruc.model import Signal
from support import encoder_calls, ffmpeg_wrapper, real_lumas

CHOICES = [Choice(1), Choice(2), Choice(3)]


def known_scene(gain):
    """Interpolation is perfect, the MSE is 1000 / kbit/s, and D = 3 has `gain` times the bits."""

    def encodes(rates, gain):
        mses = {kbps: 1000 / kbps / gain for kbps in rates}
        return {-k: Score(kbps=k, mse=m, key_mse=m, player_mse=m) for k, m in mses.items()}

    perfect = dict.fromkeys(CHOICES, FrameErrors(np.zeros(13), np.zeros(13)))
    both = {Choice(1): encodes((10, 40, 160, 640), 1), Choice(3): encodes((20, 200), gain)}
    return SceneMeasurements(Signal(innovation_variance=0), perfect, both)


def test_a_known_law_is_predicted():
    prediction = Prediction(Curves([known_scene(2)], anchor_factor=3), CHOICES)
    kbps = np.array([6, 25, 100])
    wanted = 10 * np.log10(255**2 * kbps / 1000)
    every_frame, third = (prediction.at(kbps).psnr(Choice(factor)) for factor in (1, 3))
    assert list(every_frame) == pytest.approx([np.nan, *wanted[1:]], nan_ok=True)
    assert list(third) == pytest.approx(list(wanted + 10 * np.log10(2)))
    assert list(prediction.curves.saving_pct(kbps, third)) == pytest.approx([50] * 3)


@pytest.mark.parametrize(
    ("gains", "winner"), [((1.5, 1.5, 1.5), 3), ((0.7, 1.5, 8), 1), ((1.01,), 1)]
)
def test_frames_are_dropped_only_where_the_gain_is_clear(gains, winner):
    curves = Curves([known_scene(gain) for gain in gains], anchor_factor=3)
    table = complete_table(Prediction(curves, CHOICES).table([50]), fps=30, size=(64, 64))
    assert table["gain_db"].iloc[-1] > 0
    assert table.query("winner")["factor"].item() == winner


def test_six_encodes_predict_what_verifying_measures(tmp_path, monkeypatch):
    monkeypatch.setenv("MCFRUC_FFMPEG", ffmpeg_wrapper(tmp_path, ""))
    predicted = advise(real_lumas(49), "15,50", fast=True, fps=30)
    assert len(encoder_calls(tmp_path)) == 6
    assert list(predicted)[: len(COLUMNS)] == list(COLUMNS)
    assert predicted[["kbps", "psnr_db", "model_psnr_db", "bd_rate_pct"]].isna().all(axis=None)
    monkeypatch.delenv("MCFRUC_FFMPEG")
    table = advise(real_lumas(49), "15,50", verify=True, metrics="ssim,vmaf", fps=30)
    assert table["psnr_at_budget_db"].equals(predicted["psnr_at_budget_db"])
    rows = table.dropna(subset="psnr_db")
    assert list(rows.query("factor == 1")["budget_kbps"]) == [15, 50]
    assert (len(rows) in (4, 5, 6), rows["winner"].sum()) == (True, 2)
    assert list(rows["kbps"]) == pytest.approx(list(rows["budget_kbps"]), rel=0.05)
    assert list(rows["psnr_db"]) == pytest.approx(list(rows["psnr_at_budget_db"]), abs=0.6)
    for metric in ("ssim", "vmaf"):
        low, high = (rows.loc[rows["budget_kbps"] == budget, metric] for budget in (15, 50))
        assert high.min() > low.max() > 0


def test_a_budget_beyond_the_encodes_gets_more_of_them(tmp_path, clip, monkeypatch):
    monkeypatch.setenv("MCFRUC_FFMPEG", ffmpeg_wrapper(tmp_path, ""))
    table = advise(clip, 300, factors=2, fast=True)
    assert len(encoder_calls(tmp_path)) > 6
    row = advise(clip, 300, factors=2, verify=True).iloc[0]
    assert table["psnr_at_budget_db"][0] == pytest.approx(row["psnr_db"], abs=0.6)
    with pytest.raises(InputError, match="so low a rate"):
        advise(clip, 0.1, fast=True)


def test_the_least_psnr_gives_the_lowest_budget_that_reaches_it(clip):
    (winner,) = advise(clip, min_psnr=29).query("winner").itertuples()
    assert 29 <= winner.psnr_at_budget_db < 29.1
    assert advise(clip, 0.97 * winner.budget_kbps, fast=True)["psnr_at_budget_db"].max() < 29
    with pytest.raises(InputError, match="reaches at most"):
        advise(clip, min_psnr=90)


def test_a_still_and_a_flat_video_get_advice():
    for lumas in (real_lumas(1, (64, 64)).repeat(13, 0), np.full((13, 64, 64), 90, np.uint8)):
        table = advise(lumas, fps=30)
        assert table.groupby("budget_kbps")["winner"].sum().eq(1).all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"kbps": 10, "min_psnr": 30}, "not both"),
        ({"encoder": "vvc"}, "needs a CRF"),
        ({"metrics": "vmaf"}, "needs `verify`"),
        ({"factors": 10**6}, "from 1 to 60"),
        ({"encoder": "c=x264:maxrate=20k:bufsize=20k"}, "maxrate limits"),
        ({"keyint": 0}, "keyint"),
        ({"scales": "0.5,2"}, "at most 1"),
        ({"scales": "1/0"}, "at most 1"),
        ({"scales": float("nan")}, "at most 1"),
        ({"scales": 1, "factors": 1}, "a scale below 1"),
        ({"scales": 0.01, "factors": 1}, "No smaller size is left"),
        ({"min_psnr": "high"}, "must be a number"),
    ],
)
def test_a_wrong_request_is_refused(clip, given, message):
    with pytest.raises(InputError, match=message):
        advise(clip, **given)


def test_black_video_has_no_figure_that_was_not_measured():
    table = advise(np.full((25, 64, 64), 16, np.uint8), fps=25)
    psnrs = table["psnr_at_budget_db"].dropna()
    assert ((psnrs < 70) | np.isinf(psnrs)).all()


def test_an_interval_in_coded_frames_gets_a_notice(clip):
    notices = []
    advise(clip, 30, fast=True, factors=2, encoder="hls=x264:g=6", notify=notices.append)
    assert any("g=6 counts coded frames" in notice for notice in notices)
