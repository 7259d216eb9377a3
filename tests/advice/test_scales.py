"""Advice on the picture's size and the frame rate together."""

import numpy as np
import pandas as pd
import pytest

from mcfruc import advise, read_video
from mcfruc.jobs.advise.candidates import FrameErrors, Score
from mcfruc.jobs.advise.choice import Choice
from mcfruc.jobs.advise.curves import Curves, SceneMeasurements
from mcfruc.jobs.advise.prediction import Prediction
from mcfruc.jobs.advise.table import complete_table
from mcfruc.model import Signal, compressed_error, scaled_error
from support import cli, ffmpeg, real_lumas, save_y4m

SIZE = (128, 96)


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    return save_y4m(tmp_path_factory.mktemp("scales") / "car.y4m", real_lumas(25, SIZE))


def test_the_loss_from_scaling_adds_to_the_law_of_the_rest():
    signal = Signal(innovation_variance=2)
    assert scaled_error(30, 20, 0, signal) == compressed_error(30, 20, signal)
    assert scaled_error(37, 27, 7, signal) == pytest.approx(7 + compressed_error(30, 20, signal))
    assert list(scaled_error([7, 3], [7, 5], 7, signal)) == [7, 7]


def known_prediction(gain_of_dropping):
    """At full size the MSE is 1000 / kbit/s. At half size it is 10 + 400 / kbit/s."""
    laws = {1: (0, 1000), 0.5: (10, 400)}
    uncompressed, encodes = {}, {}
    for scale, (loss, cost) in laws.items():
        for factor, gain in {1: 1, 2: gain_of_dropping}.items():
            choice = Choice(factor, scale)
            uncompressed[choice] = FrameErrors(np.full(13, loss), np.full(13, loss))
            mses = {kbps: loss + cost / kbps / gain for kbps in (5, 50, 500)}
            encodes[choice] = {
                -kbps: Score(kbps=kbps, mse=mse, key_mse=mse, player_mse=mse)
                for kbps, mse in mses.items()
            }
    scene = SceneMeasurements(Signal(innovation_variance=0), uncompressed, encodes)
    return Prediction(Curves([scene], anchor_factor=2), list(encodes))


def test_a_known_loss_from_scaling_is_predicted():
    kbps = np.array([8, 20, 100])
    psnrs = known_prediction(2).at(kbps).psnr(Choice(2, 0.5))
    assert list(psnrs) == pytest.approx(list(10 * np.log10(255**2 / (10 + 200 / kbps))))


@pytest.mark.parametrize(("gain", "factor"), [(2, 2), (1.01, 1)])
def test_frames_are_dropped_only_if_that_clearly_beats_the_size_alone(gain, factor):
    table = complete_table(known_prediction(gain).table([10, 200]), 30, (100, 62))
    columns = ["factor", "width", "height"]
    winners, in_player = (table[table[name]][columns] for name in ("winner", "player_winner"))
    assert winners.to_numpy().tolist() == [[factor, 50, 32], [factor, 100, 62]]
    assert in_player.to_numpy().tolist() == [[1, 50, 32], [1, 100, 62]]


def test_a_smaller_picture_is_scored_at_the_sources_size(tmp_path, video):
    table = advise(video, 3000, factors=1, scales="1/2")
    there_and_back = "scale=64:48:flags=lanczos,scale=128:96:flags=lanczos"
    ffmpeg("-i", video, "-vf", there_and_back, tmp_path / "back.y4m")
    errors = read_video(tmp_path / "back.y4m") - read_video(video).astype(float)
    assert table[["scale", "width", "height"]].to_numpy().tolist() == [[1, *SIZE], [0.5, 64, 48]]
    assert table["psnr_db"][1] == pytest.approx(10 * np.log10(255**2 / np.mean(errors**2)), abs=0.1)


def test_sizes_leave_the_predictions_at_full_size_as_they_are(video):
    alone = advise(video, 20, fast=True, factors=2)
    notices = []
    scales = [0.99, 0.5, 0.499, 0.1]
    together = advise(video, 20, fast=True, factors=2, scales=scales, notify=notices.append)
    columns = ["scale", "width", "height", "psnr_at_budget_db", "gain_low_db"]
    pd.testing.assert_frame_equal(together[columns][:2], alone[columns])
    assert list(together["scale"].unique()) == [1, 0.99, 0.5]
    assert any("0.499 is skipped: it gives 64x48, as 0.5 does" in text for text in notices)
    assert any("0.1 is skipped: it gives 12x10" in text for text in notices)


@pytest.mark.slow
def test_the_prediction_is_near_the_full_search(video):
    options = {"kbps": "20,60", "factors": "2,3", "scales": "0.75,0.5"}
    fast, searched = advise(video, fast=True, **options), advise(video, **options)
    misses = (fast["psnr_at_budget_db"] - searched["psnr_at_budget_db"]).dropna()
    assert len(misses) > 12
    assert misses.abs().mean() < 0.4


@pytest.mark.slow
def test_verifying_measures_both_answers_and_plain_coding(video):
    table = advise(video, 10, verify=True, scales="auto", metrics="vmaf")
    wanted = table[table["winner"] | table["player_winner"] | (table.index == 0)]
    assert (wanted["scale"] < 1).any()
    assert list(wanted["psnr_db"]) == pytest.approx(list(wanted["psnr_at_budget_db"]), abs=0.6)
    assert wanted["vmaf"].notna().all()


@pytest.mark.slow
def test_the_least_psnr_gives_each_receiver_its_own_budget(video):
    table = advise(video, min_psnr=26, scales=0.5)
    with_interpolator = table.query("winner")["psnr_at_budget_db"].iloc[0]
    in_player = table.query("player_winner")["psnr_at_budget_db"].iloc[-1]
    assert table["budget_kbps"].nunique() == 2
    assert 26 <= with_interpolator < 26.1
    assert 26 <= in_player < 26.1


@pytest.mark.slow
@pytest.mark.parametrize("options", [(), ("--kbps", "15,40", "--factors", 2)])
def test_the_command_gives_both_answers_and_a_plot(tmp_path, video, options):
    done = cli("advise", video, "--scales", 0.5, "--out", tmp_path, *options)
    assert done.returncode == 0, done.stderr
    assert "For an ordinary player" in done.stdout
    assert "not considered" not in done.stdout
    assert (tmp_path / "advice.png").exists()
    assert set(pd.read_csv(tmp_path / "advice.csv")["width"]) == {128, 64}
