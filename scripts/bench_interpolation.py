"""Our interpolators beside their CPU peers, for quality, speed and memory, in one run."""

import argparse
import os
import platform
import re
import sys
import tempfile
from functools import partial
from itertools import islice
from pathlib import Path

import pandas as pd

from interpolation_bench import cost, middlebury, quality
from interpolation_bench.contenders import BASELINE, OURS, Command, contenders, ours
from mcfruc.cli.console import notify
from mcfruc.common.errors import InputError, McfrucError
from mcfruc.common.files import make_folder
from mcfruc.common.parallel import available_cores
from mcfruc.report.style import curve_style, drawing, plain_log_ticks
from mcfruc.video.discovery import find_videos, sample_clips, sequence_names

TIMED_FRAMES = 240
LENGTHS_AT_1080P = (30, 300)
MOST_RUNS = 5
SECONDS_OF_RUNS = 15


def measure_quality(clips: list[Path], commands: dict[str, Command], folder: Path) -> pd.DataFrame:
    rows = []
    for clip, name in sequence_names(clips).items():
        notify(f"Scoring {name}")
        rows += [(name, *row) for row in quality.score(clip, commands, folder)]
    if not rows:
        raise InputError("No clip has the five frames that a score needs. Choose longer clips.")
    return pd.DataFrame(rows, columns=["clip", "factor", "contender", "psnr_db"])


def measure_speed(source: Path, commands: dict[str, Command]) -> pd.DataFrame:
    """The fastest of several runs, taken in turns so that a busy spell hits all alike."""
    times: dict[tuple[str, int], list[float]] = {(name, 1): [] for name in commands}
    if available_cores() > 1:
        times |= {(name, 2): [] for name in OURS}
    for _ in range(MOST_RUNS):
        for (name, cores), runs in times.items():
            if sum(runs) < SECONDS_OF_RUNS or name in OURS:
                runs.append(cost.seconds(commands[name], source, cores))
    rows = [(*key, len(runs), min(runs)) for key, runs in times.items()]
    table = pd.DataFrame(rows, columns=["contender", "cores", "runs", "seconds"])
    return table.assign(speed=min(times[BASELINE, 1]) / table.seconds)


def measure_memory(source: Path) -> pd.DataFrame:
    rows, large = [], source.with_name("1080p.y4m")
    for frames in LENGTHS_AT_1080P:
        cost.make_1080p(source, large, frames)
        for ending in (".y4m", ".mp4"):
            target = source.with_name(f"large{ending}")
            rows.append((frames, ending, cost.peak_megabytes(ours("curved", large, target))))
            target.unlink()
    return pd.DataFrame(rows, columns=["frames", "output", "peak_mb"])


def summarise(scores: pd.DataFrame, speed: pd.DataFrame) -> pd.DataFrame:
    by_clip = scores.groupby(["contender", "clip"], sort=False).psnr_db.mean()
    table = by_clip.groupby("contender", sort=False).mean().to_frame()
    timed = speed.set_index("contender")
    table = table.join(timed[timed.cores == 1][["seconds", "speed"]])
    return table.assign(two_core_gain=table.seconds / timed[timed.cores == 2].seconds)


def plot(summary: pd.DataFrame, stem: Path, timed: str, clips: int) -> None:
    with drawing(stem, 7, 4.2) as figure:
        axes = figure.add_subplot(xscale="log")
        for index, (name, row) in enumerate(summary.iterrows()):
            style = curve_style(index) | {"markersize": 9 if name in OURS else 6, "linestyle": ""}
            axes.plot(
                row.speed, row.psnr_db, label=f"mcfruc {name}" if name in OURS else name, **style
            )
        plain_log_ticks(axes.xaxis, summary.speed.min(), summary.speed.max())
        axes.set_xlabel(f"Speed on {timed}, one core, whole process (minterpolate = 1)")
        axes.set_ylabel(f"Mean luma PSNR over {clips} clips (dB)")
        axes.set_title("Frame interpolation: quality against speed")
        figure.legend(loc="outside right upper")


def score_middlebury(folder: Path, out: Path) -> None:
    table = pd.DataFrame(middlebury.scores(folder), columns=["scene", "method", "ie"])
    make_folder(out)
    table.to_csv(out / "interpolation_middlebury.csv", index=False, float_format="%.3f")
    means = table.groupby("method", sort=False).ie.mean()
    print(f"Middlebury IE\n{means.to_string(float_format='%.3f', header=False)}\n")


def cpu_name() -> str:
    found = re.search(r"model name\s*: (.*)", text := Path("/proc/cpuinfo").read_text())
    widest = next((name for name in ("avx512bw", "avx2", "asimd") if name in text), "")
    return f"{found[1] if found else platform.machine()} {widest}".strip()


def benchmark(folder: Path | None, timed: str | None, out: Path) -> None:
    if sys.platform != "linux":
        raise InputError("The benchmark pins cores and reads /proc, so it needs Linux.")
    clips = find_videos([folder], notify) if folder else sample_clips()
    named = {name: clip for clip, name in sequence_names(clips).items()}
    if not named:
        raise InputError(f"There is no video in {folder}. Name a folder of clips.")
    timed = timed or ("ice" if "ice" in named else next(iter(named)))
    if timed not in named:
        raise InputError(f"--timed: there is no clip '{timed}'. Choose from: {', '.join(named)}.")
    make_folder(out)
    commands = contenders(os.environ.get("MVTOOLS_PYTHON", sys.executable), notify)
    with tempfile.TemporaryDirectory(dir=out) as work:
        source = Path(work).absolute() / "source.y4m"
        # Scoring comes first, and so leaves the kernels compiled for the timed runs.
        scores = measure_quality(clips, commands, source.parent)
        pictures = quality.common_pictures(named[timed])
        count = quality.save(islice(pictures, 0, 2 * TIMED_FRAMES, 2), source)
        notify(f"Timing {count} frames of {timed}")
        speed = measure_speed(source, commands).assign(clip=timed, frames=count, cpu=cpu_name())
        notify("Measuring memory at 1080p")
        memory = measure_memory(source)
    summary = summarise(scores, speed)
    save = partial(pd.DataFrame.to_csv, index=False, float_format="%.3f")
    save(summary.reset_index(), out / "interpolation.csv")
    for name, table in {"quality": scores, "speed": speed, "memory": memory}.items():
        save(table, out / f"interpolation_{name}.csv")
    plot(summary, out / "interpolation", timed, scores["clip"].nunique())
    by_clip = scores.pivot_table("psnr_db", "contender", "clip", sort=False)
    print(f"CPU: {cpu_name()}\n")
    for table in (summary, by_clip, memory):
        print(table.to_string(float_format="%.2f", na_rep=""), end="\n\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="?", type=Path, help="a folder; default: the sample clips")
    parser.add_argument("--out", type=Path, default=Path("results/bench"))
    parser.add_argument("--timed", help="the clip to time; default: ice, or else the first")
    parser.add_argument("--middlebury", type=Path, help="a folder of the Middlebury set")
    arguments = parser.parse_args()
    try:
        if arguments.middlebury:
            score_middlebury(arguments.middlebury, arguments.out)
        benchmark(arguments.clips, arguments.timed, arguments.out)
    except McfrucError as error:
        parser.exit(2 if isinstance(error, InputError) else 1, f"Error: {error}\n")


if __name__ == "__main__":
    main()
