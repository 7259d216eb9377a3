"""Fast advice against a full sweep: how right its prediction is, and how quick."""

import argparse
import inspect
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

import mcfruc
from mcfruc.codec.protocol import Pass
from mcfruc.common.arrays import psnr
from mcfruc.common.errors import ignore
from mcfruc.jobs.advise.candidates import Candidate, Score
from mcfruc.jobs.advise.choice import EVERY_FRAME, Choice
from mcfruc.jobs.advise.curves import SceneMeasurements
from mcfruc.jobs.advise.fast import FastAdviser
from mcfruc.jobs.advise.request import Request
from mcfruc.jobs.advise.runner import Runner
from mcfruc.video.discovery import find_videos
from mcfruc.video.ffmpeg import ffmpeg_program
from mcfruc.video.opening import open_with_hints

FRAMES = 49
CIF = (352, 288)
SWEEPS = {51: (21, 26, 32, 38, 44, 50), 63: (20, 28, 37, 46, 54, 62)}
"""The CRFs of the full sweep, by the end of an encoder's scale. Fast advice uses none of them."""


class PapersSum(SceneMeasurements):
    """The same prediction, with the paper's sum of the two errors in place of our law."""

    def modelled_mse(self, uncompressed, key_mses):
        choice = next(
            choice
            for choice, errors in self.uncompressed.items()
            if errors.interpolated is uncompressed
        )
        # The weights θ and 1 − θ average the key frames' noise, which it takes to be independent.
        theta = 1 - np.arange(len(uncompressed)) % choice.factor / choice.factor
        return uncompressed.mean() + np.mean(theta**2 + (1 - theta) ** 2) * key_mses


def psnr_at(encodes, kbps):
    """Read the PSNR at some rates off a few encodes, and continue straight beyond them."""
    rates, first = np.unique([encode.kbps for encode in encodes], return_index=True)
    curve = PchipInterpolator(np.log(rates), psnr([encode.mse for encode in encodes])[first])
    inside = np.log(np.clip(kbps, rates[0], rates[-1]))
    return curve(inside) + (np.log(kbps) - inside) * curve(inside, 1)


def make_adviser(clip: Path, encoder: str, folder: Path) -> FastAdviser:
    """Start fast advice on the first frames of a clip, in a crop of at most CIF."""
    video = open_with_hints(clip)
    crop = min(video.width, CIF[0]), min(video.height, CIF[1])
    arguments = inspect.signature(mcfruc.advise).bind(
        clip, frames=FRAMES, crop=crop, encoder=encoder
    )
    arguments.apply_defaults()
    runner = Runner(None, folder, ignore, ignore)
    return FastAdviser.start(video, Request.parse(arguments.arguments), runner)


def measure(adviser: FastAdviser, choice: Choice, crf: float) -> Score:
    candidate = Candidate(adviser.measurements.scenes[0], choice, adviser.request.coding)
    return candidate.measure(Pass(crf=crf), adviser.runner.folder)


def sweep_crfs(adviser: FastAdviser) -> tuple[int, ...]:
    return SWEEPS[adviser.request.coding.encoder.highest_crf]


def six_budgets(adviser: FastAdviser) -> np.ndarray:
    """Return rates between those of coding every frame at CRF 50 and 26, or their like."""
    crfs = sweep_crfs(adviser)
    return np.geomspace(*(measure(adviser, EVERY_FRAME, crfs[end]).kbps for end in (-1, 1)), 6)


def accuracy(clip: Path, encoder: str, folder: Path) -> pd.DataFrame:
    """Tabulate the true PSNR and each prediction of it, by budget and factor."""
    adviser = make_adviser(clip, encoder, folder)
    choices, crfs = adviser.request.choices, sweep_crfs(adviser)
    calls = {
        (choice, crf): partial(measure, adviser, choice, crf) for choice in choices for crf in crfs
    }
    sweep = adviser.runner.run("", calls)
    kbps = np.geomspace(sweep[EVERY_FRAME, crfs[-1]].kbps, sweep[EVERY_FRAME, crfs[1]].kbps, 6)
    adviser.measurements.cover(kbps)
    ours = adviser.measurements.prediction
    (scene,) = ours.curves.scenes
    paper = replace(ours, scene_curves=replace(ours.curves, scenes=[PapersSum(**vars(scene))]))
    ends = [
        psnr_at([sweep[choice, crf] for crf in crfs[1::2]], kbps)
        for choice in (choices[0], choices[-1])
    ]
    parts = []
    for choice in choices:
        share = np.log(choice.factor) / np.log(choices[-1].factor)
        columns = {
            "encoder": encoder,
            "sequence": clip.stem,
            "budget_kbps": kbps,
            "factor": choice.factor,
            "true_db": psnr_at([sweep[choice, crf] for crf in crfs], kbps),
            "fast_db": ours.psnr(choice, kbps),
            "interval_db": ours.margin(choice, kbps),
            "may_win": ~np.isnan(ours.advised_psnr(choice, kbps)),
            "paper_db": paper.psnr(choice, kbps),
            "no_model_db": (1 - share) * ends[0] + share * ends[1],
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts).assign(encodes=sum(map(len, scene.encodes.values())))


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
    """Time the full search and fast advice on three clips of 49 CIF frames.

    The six budgets are those of `accuracy`. `speed` compares the commands, and `speed_function`
    the calls in this process.
    """
    rounds = []
    for clip in clips[:: -(-len(clips) // 3)]:
        ffmpeg(folder, "-i", clip, "-frames:v", FRAMES, "-s", "{}x{}".format(*CIF), "short.y4m")
        adviser = make_adviser(folder / "short.y4m", "x264", folder)
        budgets = ",".join(f"{kbps:.3g}" for kbps in six_budgets(adviser))
        command = partial(advise, folder, "short.y4m", "--kbps", budgets, "--jobs", 1)
        function = partial(mcfruc.advise, folder / "short.y4m", budgets, jobs=1)
        calls = {
            "command": command,
            "fast command": partial(command, "--fast"),
            "function": function,
            "fast function": partial(function, fast=True),
        }
        rounds.append({name: processor_seconds(calls[name]) for name in calls})
    seconds = pd.DataFrame(rounds).mean()
    yield "speed", seconds["command"], seconds["fast command"]
    yield "speed_function", seconds["function"], seconds["fast function"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="+", type=Path, help="videos, or folders of them")
    parser.add_argument("--encoders", nargs="*", default=["x264", "x265", "svtav1"])
    parser.add_argument("--timings", action=argparse.BooleanOptionalAction, default=True)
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
        if given.timings:
            rows = speed(clips, folder)
            table = pd.DataFrame(rows, columns=["figure", "measured", "against"]).round(2)
            table.to_csv(given.out / "advice_timings.csv", index=False)


if __name__ == "__main__":
    main()
