"""Fast advice against a full sweep: how right it is, how quick, and how it does on a long video."""

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import av
import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

import mcfruc
from mcfruc.codec.encoders import ENCODERS
from mcfruc.common.arrays import psnr
from mcfruc.common.errors import ignore
from mcfruc.fruc.methods import Method
from mcfruc.jobs.advise.candidates import Candidate, Runner, make_scene
from mcfruc.jobs.advise.fast import FastAdviser
from mcfruc.jobs.advise.prediction import SceneMeasurements
from mcfruc.video.discovery import find_videos
from mcfruc.video.ffmpeg import ffmpeg_program
from mcfruc.video.opening import open_with_hints
from mcfruc.video.video_file import Selection

FACTORS, FRAMES, CIF = (1, 2, 3, 4), 49, (352, 288)
SWEEPS = {51: (21, 26, 32, 38, 44, 50), 63: (20, 28, 37, 46, 54, 62)}
"""The CRFs of the full sweep, by the end of an encoder's scale. Fast advice uses none of them."""


class PapersSum(SceneMeasurements):
    """The same prediction, with the paper's sum of the two errors in place of our law."""

    def modelled_mse(self, factor, key_mses):
        # The weights θ and 1 − θ average the key frames' noise, which it takes to be independent.
        theta = 1 - np.arange(len(self.uncompressed[factor])) % factor / factor
        return self.uncompressed[factor].mean() + np.mean(theta**2 + (1 - theta) ** 2) * key_mses


def psnr_at(encodes, kbps):
    """Read the PSNR at some rates off a few encodes, and continue straight beyond them."""
    rates, first = np.unique([encode.kbps for encode in encodes], return_index=True)
    curve = PchipInterpolator(np.log(rates), psnr([encode.mse for encode in encodes])[first])
    inside = np.log(np.clip(kbps, rates[0], rates[-1]))
    return curve(inside) + (np.log(kbps) - inside) * curve(inside, 1)


def make_adviser(clip: Path, encoder: str, folder: Path) -> FastAdviser:
    video = open_with_hints(clip)
    crop = min(video.width, CIF[0]), min(video.height, CIF[1])
    scene = make_scene(video, Selection(0, FRAMES, crop), 12, folder / "frames")
    return FastAdviser([scene], FACTORS, Method("curved"), ENCODERS[encoder], Runner(None, ignore))


def six_budgets(adviser: FastAdviser) -> np.ndarray:
    """Return rates between those of coding every frame at CRF 50 and 26, or their like."""
    crfs = SWEEPS[adviser.encoder.highest_crf]
    every_frame = Candidate(adviser.scenes[0], 1, adviser.method, adviser.encoder)
    return np.geomspace(*(adviser.measure(every_frame, crfs[end]).kbps for end in (-1, 1)), 6)


def accuracy(clip: Path, encoder: str, folder: Path) -> pd.DataFrame:
    """Tabulate the true PSNR and each prediction of it, by budget and factor."""
    adviser = make_adviser(clip, encoder, folder)
    (scene,), runner = adviser.scenes, adviser.runner
    crfs = SWEEPS[adviser.encoder.highest_crf]
    calls = {
        (factor, crf): partial(
            adviser.measure, Candidate(scene, factor, adviser.method, adviser.encoder), crf
        )
        for factor in FACTORS
        for crf in crfs
    }
    sweep = runner.run("", calls)
    kbps = six_budgets(adviser)
    adviser.start()
    adviser.cover(kbps)
    ours = adviser.predictor
    paper = replace(ours, scenes=[PapersSum(**vars(ours.scenes[0]))])
    ends = [psnr_at([sweep[factor, crf] for crf in crfs[1::2]], kbps) for factor in (1, 4)]
    parts = []
    for factor in FACTORS:
        share = np.log(factor) / np.log(4)
        columns = {
            "true_db": psnr_at([sweep[factor, crf] for crf in crfs], kbps),
            "fast_db": ours.psnr(factor, kbps),
            "interval_db": ours.margin(factor, kbps),
            "paper_db": paper.psnr(factor, kbps),
            "no_model_db": (1 - share) * ends[0] + share * ends[1],
        }
        keys = {"encoder": encoder, "sequence": clip.stem, "budget_kbps": kbps, "factor": factor}
        parts.append(pd.DataFrame(keys | columns))
    return pd.concat(parts).assign(encodes=sum(map(len, ours.scenes[0].encodes.values())))


def advise(folder: Path, *arguments: object) -> tuple[float, str]:
    """Run the command, and return its seconds and what it printed."""
    command, start = (
        [sys.executable, "-m", "mcfruc", "advise", *map(str, arguments)],
        time.perf_counter(),
    )
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    return time.perf_counter() - start, done.stdout


def ffmpeg(folder: Path, *arguments: object) -> None:
    command = [ffmpeg_program(), "-v", "error", "-y", *map(str, arguments)]
    subprocess.run(command, cwd=folder, check=True)


def processor_seconds(call: Callable[[], object]) -> float:
    """Time a call with its child processes. Other programs disturb this less than a clock."""
    before = sum(os.times()[:4])
    call()
    return sum(os.times()[:4]) - before


def speed(clips: list[Path], folder: Path) -> Iterator[tuple[str, float, float]]:
    """Time the full search and fast advice on three clips of 49 CIF frames, three times each.

    The six budgets are those of `accuracy`. `speed` compares the commands, and `speed_function`
    the calls in this process. `speed_limit` puts a tiny video in place of fast advice's clip,
    which leaves little but starting and drawing.
    """
    ffmpeg(folder, "-i", clips[0], "-frames:v", 13, "-s", "64x64", "tiny.y4m")
    rounds = []
    for clip in clips[:: -(-len(clips) // 3)]:
        ffmpeg(folder, "-i", clip, "-frames:v", FRAMES, "-s", "{}x{}".format(*CIF), "short.y4m")
        adviser = make_adviser(folder / "short.y4m", "x264", folder)
        adviser.start()  # This also compiles the kernels.
        budgets = ",".join(f"{kbps:.3g}" for kbps in six_budgets(adviser))
        command = partial(advise, folder, "short.y4m", "--kbps", budgets, "--jobs", 1)
        function = partial(mcfruc.advise, folder / "short.y4m", budgets, jobs=1)
        calls = {
            "command": command,
            "fast command": partial(command, "--fast"),
            "tiny": partial(advise, folder, "tiny.y4m", "--jobs", 1),
            "function": function,
            "fast function": partial(function, fast=True),
        }
        rounds += [{name: processor_seconds(calls[name]) for name in calls} for _ in range(3)]
    seconds = pd.DataFrame(rounds).mean()
    yield "speed", seconds["command"], seconds["fast command"]
    yield "speed_function", seconds["function"], seconds["fast function"]
    yield "speed_limit", seconds["command"], seconds["tiny"]


def film(clips: list[Path], folder: Path) -> Iterator[tuple[str, float, float]]:
    """Join clips into 30 s of 720p, repeat that to five minutes, and follow the advice for it."""
    inputs = [word for clip in clips for word in ("-i", clip)]
    scaled = "".join(
        f"[{n}]scale=1280:720,setsar=1,setpts=N/25/TB[v{n}];" for n in range(len(clips))
    )
    joined = scaled + "".join(f"[v{n}]" for n in range(len(clips))) + f"concat={len(clips)},fps=25"
    coding = "-preset", "veryfast", "-crf", 18, "-pix_fmt", "yuv420p"
    ffmpeg(folder, *inputs, "-lavfi", joined, "-t", 30, *coding, "once.mp4")
    for name, seconds in (("brief.mp4", 30), ("long.mp4", 300)):
        ffmpeg(folder, "-stream_loop", -1, "-i", "once.mp4", "-t", seconds, "-c", "copy", name)
    budget = 150
    (brief, _), (long, printed) = (
        advise(folder, name, "--fast", "--kbps", budget) for name in ("brief.mp4", "long.mp4")
    )
    print(printed)
    yield "film_time", long, brief
    for words in (shlex.split(line) for line in printed.splitlines() if " -b:v " in line):
        subprocess.run(words, cwd=folder, check=True, capture_output=True)
    with av.open(folder / f"long_{budget}k.mkv") as container:
        size = sum(packet.size for packet in container.demux(video=0))
    yield "film_rate", 8 * size / 300 / 1000, budget


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="+", type=Path, help="videos, or folders of them")
    parser.add_argument("--encoders", nargs="*", default=["x264", "x265", "svtav1"])
    parser.add_argument(
        "--timings", nargs="*", choices=["speed", "film"], default=["speed", "film"]
    )
    parser.add_argument("--out", type=Path, default=Path("results/bench"))
    given = parser.parse_args()
    clips = [clip.absolute() for clip in find_videos(given.clips, ignore)]
    given.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if tables := [
            accuracy(clip, encoder, folder) for encoder in given.encoders for clip in clips
        ]:
            pd.concat(tables).round(3).to_csv(given.out / "advice_accuracy.csv", index=False)
        cases = {"speed": speed, "film": film}
        if rows := [row for case in given.timings for row in cases[case](clips, folder)]:
            table = pd.DataFrame(rows, columns=["figure", "measured", "against"]).round(2)
            table.to_csv(given.out / "advice_timings.csv", index=False)


if __name__ == "__main__":
    main()
