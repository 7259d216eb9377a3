"""Fast advice: its prediction, its sampling of long videos, and the commands that it prints."""

import shlex
import subprocess
from dataclasses import replace

import av
import numpy as np
import pandas as pd
import pytest

from mcfruc import InputError, advise, read_video
from mcfruc.codec.encoders import ENCODERS
from mcfruc.jobs.advise.prediction import Encode, Predictor, SceneMeasurements
from mcfruc.jobs.advise.table import COLUMNS
from mcfruc.model import Signal
from mcfruc.video.opening import open_with_hints
from mcfruc.video.video_file import Selection
from support import COMMAND, cli, encoder_calls, ffmpeg, ffmpeg_wrapper, real_lumas, save_y4m


def test_a_known_law_is_predicted():
    """Interpolation is perfect, the MSE is 1000 / kbit/s, and D = 3 doubles the bits."""

    def encodes(rates, gain):
        return {-kbps: Encode(kbps, 1000 / kbps / gain, 1000 / kbps / gain) for kbps in rates}

    perfect = {factor: np.zeros(13) for factor in (1, 2, 3)}
    both = {1: encodes((10, 40, 160, 640), 1), 3: encodes((20, 200), 2)}
    predictor = Predictor([SceneMeasurements(Signal(innovation_variance=0), perfect, both)], 3)
    kbps = np.array([6, 25, 100])
    wanted = 10 * np.log10(255**2 * kbps / 1000)
    assert list(predictor.psnr(1, kbps)) == pytest.approx([np.nan, *wanted[1:]], nan_ok=True)
    assert list(predictor.psnr(3, kbps)) == pytest.approx(list(wanted + 10 * np.log10(2)))
    assert list(predictor.saving_pct(kbps, predictor.psnr(3, kbps))) == pytest.approx([50] * 3)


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
    assert (len(rows), rows["winner"].sum()) == (4, 2)
    assert list(rows["kbps"]) == pytest.approx(list(rows["budget_kbps"]), rel=0.05)
    assert list(rows["psnr_db"]) == pytest.approx(list(rows["psnr_at_budget_db"]), abs=0.6)
    for metric in ("ssim", "vmaf"):
        assert rows[metric][2:].min() > rows[metric][:2].max() > 0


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
        ({"min_psnr": "high"}, "must be a number"),
    ],
)
def test_a_wrong_request_is_refused(clip, given, message):
    with pytest.raises(InputError, match=message):
        advise(clip, **given)


def follow(printed, folder):
    """Run the commands that the advice ends in, as a shell would split them."""
    lines = printed.splitlines()
    sentence = max(number for number, line in enumerate(lines) if " expect " in line)
    for program, *words in map(shlex.split, lines[sentence + 1 :]):
        command = [*(COMMAND if program == "mcfruc" else [program]), *words]
        done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()


@pytest.mark.slow
def test_a_film_is_sampled_and_its_commands_meet_the_budget(tmp_path):
    name, lumas = '-my "best" film\'s $take: 1.mp4', real_lumas(120, (128, 96))
    source = save_y4m(tmp_path / "a.y4m", np.concatenate([lumas, lumas[::-1]] * 4))
    coding = "-pix_fmt", "yuv420p", "-crf", 12, "-g", 50, "-shortest"
    ffmpeg("-i", source, "-f", "lavfi", "-i", "sine", *coding, f"file:{tmp_path / name}")
    done = cli("advise", "--fast", "--kbps", 8, "--colour", "--", name, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "6 scenes are sampled: 222 of its 960 frames, or 23%" in done.stderr
    assert "for each of the 6 scenes is D = " in done.stdout and "judder" in done.stdout
    follow(done.stdout, tmp_path)
    (coded,), (restored,) = tmp_path.glob("*_8k.mkv"), tmp_path.glob("*_restored.mkv")
    with av.open(coded) as container:
        assert len(container.streams.audio) == 1
        bits = 8 * sum(packet.size for packet in container.demux(video=0))
    assert bits / 32 / 1000 == pytest.approx(8, rel=0.15)
    # The frames after the last key frame are only held.
    errors = read_video(restored)[:957].astype(float) - read_video(tmp_path / name)[:957]
    low, high = map(float, done.stdout.rpartition(" dB (")[2].partition(")")[0].split(" to "))
    assert low < 10 * np.log10(255**2 / np.mean(errors**2)) < high


@pytest.mark.parametrize("ending", [".mp4", ".mkv", ".ts", ".avi", ".264"])
def test_seeking_finds_the_frames_that_decoding_from_the_start_does(tmp_path, ending):
    path, source = tmp_path / f"a{ending}", save_y4m(tmp_path / "a.y4m", real_lumas(100, (64, 48)))
    ffmpeg("-i", source, "-c:v", "libx264", "-pix_fmt", "yuv420p", "-g", 12, path)
    video, lumas = open_with_hints(path), read_video(path)
    seeking = replace(video, reader=replace(video.reader, seeks=True))
    sample = np.array(list(seeking.lumas(Selection(55, 9))))
    assert video.reader.count == 100
    (start,) = [at for at in range(90) if np.array_equal(lumas[at : at + 9], sample)]
    assert abs(start - 55) <= (0 if ending in (".mp4", ".mkv", ".264") else 12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "encoder", [*(name for name, e in ENCODERS.items() if e.highest_crf), "v=x264:preset=fast"]
)
def test_the_ladder_ends_in_commands_for_each_encoder(tmp_path, encoder):
    (tmp_path / "mine.py").write_text("def hold(first, second, t):\n    return first\n")
    scene = real_lumas(1, None, 160, "bikes")[0]
    lumas = [scene[60:131, 100 + time // 4 : 191 + time // 4] for time in range(25)]
    frames = (luma.tobytes() + bytes([128]) * 2 * 46 * 36 for luma in lumas)
    (tmp_path / "pan_91x71_25fps.yuv").write_bytes(b"".join(frames))
    given = "--encoder", encoder, "--method", "mine.py:hold"
    done = cli("advise", "pan_91x71_25fps.yuv", *given, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "bits saved" in done.stdout and "--method mine.py:hold" in done.stdout
    follow(done.stdout, tmp_path)
    (restored,) = tmp_path.glob("*_restored.mkv")
    made = read_video(restored)[:25, :71, :91]
    assert np.mean((made - np.array(lumas, float)) ** 2) < np.var(lumas) / 2
    assert len(pd.read_csv(tmp_path / "results/advice/advice.csv")) >= 24
    assert (tmp_path / "results/advice/advice.png").exists()
