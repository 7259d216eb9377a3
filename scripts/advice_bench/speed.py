"""The processor time of fast advice against that of the full search, without smaller sizes."""

import math
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

import mcfruc
from advice_bench.sweep import (
    CIF,
    FRAMES,
    budgets_of,
    encode_at_each_crf,
    processor_seconds,
    start_advice,
)
from mcfruc.jobs.advise.choice import EVERY_FRAME
from mcfruc.video.ffmpeg import ffmpeg_program

CLIPS = 3


def run(folder: Path, *words: object) -> None:
    subprocess.run(list(map(str, words)), cwd=folder, capture_output=True, check=True)


def seconds_of(call: Callable[[], object]) -> float:
    before = processor_seconds()
    call()
    return processor_seconds() - before


def speed_table(clips: list[Path], folder: Path) -> pd.DataFrame:
    """Time both on a few clips in CIF, at the sweep's six budgets.

    The row `speed` compares the commands, and `speed_function` the calls in this process.
    """
    rounds = []
    short = folder / "short.y4m"
    size = "{}x{}".format(*CIF)
    for clip in clips[:: math.ceil(len(clips) / CLIPS)]:
        run(folder, ffmpeg_program(), "-y", "-i", clip, "-frames:v", FRAMES, "-s", size, short)
        plain = encode_at_each_crf(start_advice(short, folder), [EVERY_FRAME])[EVERY_FRAME]
        budgets = ",".join(f"{kbps:.3g}" for kbps in budgets_of(plain))
        words = [sys.executable, "-m", "mcfruc", "advise", short, "--kbps", budgets, "--jobs", 1]
        function = partial(mcfruc.advise, short, budgets, jobs=1)
        calls = {
            "command": partial(run, folder, *words),
            "fast command": partial(run, folder, *words, "--fast"),
            "function": function,
            "fast function": partial(function, fast=True),
        }
        rounds.append({name: seconds_of(call) for name, call in calls.items()})
    seconds = pd.DataFrame(rounds).mean()
    rows = [
        ("speed", seconds["command"], seconds["fast command"]),
        ("speed_function", seconds["function"], seconds["fast function"]),
    ]
    return pd.DataFrame(rows, columns=["figure", "measured", "against"])
