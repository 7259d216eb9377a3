"""The cost of a sweep, as ratios within one run: against FFmpeg alone, cores, cache and length."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import cycle, islice
from pathlib import Path

import cv2
import pandas as pd
import psutil

from mcfruc.common.arrays import Plane
from mcfruc.common.errors import McfrucError, ignore
from mcfruc.video.ffmpeg import ffmpeg_program
from mcfruc.video.finding.discovery import find_videos
from mcfruc.video.finding.samples import sample_clips
from mcfruc.video.formats.y4m import write_y4m
from mcfruc.video.opening import open_sequence
from mcfruc.video.sequence import Selection

X264_SWEEP = ("--only", "coding", "--estimators", "x264")
Figure = tuple[str, float, float, str]
"""What is compared, the two measurements, and their unit."""


def run(*arguments: object, watch_memory: bool = False) -> tuple[float, float]:
    """Seconds for the whole process, and the peak of its and FFmpeg's memory together, in MB."""
    command = [sys.executable, "-m", "mcfruc", "run", *map(str, arguments)]
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as log:
        process = psutil.Popen(command, stdout=log, stderr=log)
        while watch_memory and process.poll() is None:
            with suppress(psutil.Error):
                # A child that has not yet become FFmpeg still counts its parent's pages.
                started = [child for child in process.children() if child.cmdline() != command]
                peak = max(peak, sum(member.memory_info().rss for member in (process, *started)))
            time.sleep(0.05)
        if process.wait():
            log.seek(0)
            raise McfrucError(log.read().decode(errors="replace"))
    return time.perf_counter() - start, peak / 1e6


def ffmpeg_alone(manifest: Path, lumas: list[Plane], folder: Path) -> float:
    """Seconds for the manifest's commands, each run once, on frames that are already decoded."""
    (cells,) = json.loads(manifest.read_bytes())["commands"]["coding"].values()
    seconds, first_pass, raw = 0.0, None, folder / "frames.raw"
    for cell in sorted(cells, key=lambda cell: cell["passes"][0]):
        commands = cell["passes"][1:]
        if cell["passes"][0] != first_pass:
            commands, first_pass = cell["passes"], cell["passes"][0]
            first, last, step = cell["input_frames"]
            raw.write_bytes(b"".join(luma.tobytes() for luma in lumas[first : last + 1 : step]))
        for command in commands:
            with raw.open("rb") as frames:
                start = time.perf_counter()
                program = [ffmpeg_program(), *command[1:]]
                done = subprocess.run(program, stdin=frames, cwd=folder, capture_output=True)
                seconds += time.perf_counter() - start
            if done.returncode and b"bitrate is too low" not in done.stderr:
                raise McfrucError(done.stderr.decode(errors="replace"))
    return seconds


def resized(lumas: list[Plane], size: tuple[int, int], frames: int, path: Path) -> Path:
    """The clip at this size, played to and fro up to this length."""
    played = islice(cycle(lumas + lumas[-2:0:-1]), frames)
    with path.open("wb") as file:
        write_y4m(file, ((cv2.resize(luma, size),) for luma in played), Fraction(30), "mono")
    return path


def figures(clip: Path, crop: str | None, frames: int, folder: Path) -> Iterator[Figure]:
    lumas = list(open_sequence(clip).lumas(Selection.parse(0, frames, crop)))
    sweep = (clip, "--frames", frames, *(("--crop", crop) if crop else ()), *X264_SWEEP)
    short, long = (resized(lumas, (352, 288), n, folder / f"{n}.y4m") for n in (25, 250))
    run(short, "--out", folder / "warm", "--bpp", 0.1)  # Compiles the kernels.

    one, _ = run(*sweep, "--out", folder / "one", "--jobs", 1)
    alone = ffmpeg_alone(folder / "one/manifest.json", lumas, folder)
    yield "x264 sweep on one core / its FFmpeg commands alone", one, alone, "s"
    two, _ = run(*sweep, "--out", folder / "two", "--jobs", 2)
    yield "one core / two cores", one, two, "s"
    yield "repeated run / first run", run(*sweep, "--out", folder / "two", "--jobs", 2)[0], two, "s"

    costs = [
        run(v, "--out", v.with_suffix(""), "--jobs", 2, watch_memory=True) for v in (long, short)
    ]
    yield "time at 250 frames / at 25", costs[0][0], costs[1][0], "s"
    yield "peak memory at 250 frames / at 25", costs[0][1], costs[1][1], "MB"

    large = resized(lumas, (1920, 1080), 25, folder / "large.y4m")
    heaviest = ("--distances", "1,6", "--bpp", 0.5, "--methods", "halfpel,overlapped")
    _, peak = run(large, "--out", folder / "large", "--jobs", 1, *heaviest, watch_memory=True)
    yield "peak memory of one worker at 1080p / 1000 MB", peak, 1000, "MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", nargs="?", type=Path, help="a video, or a folder for its first one")
    parser.add_argument("--crop", metavar="WxH")
    parser.add_argument("--frames", type=int, default=121)
    parser.add_argument("--out", type=Path, default=Path("results/bench"))
    given = parser.parse_args()
    rows = []
    try:
        clips = find_videos([given.clip], ignore) if given.clip else sample_clips()
        if not clips:
            parser.error(f"there is no video in {given.clip}")
        with tempfile.TemporaryDirectory() as folder:
            for what, first, second, unit in figures(
                clips[0], given.crop, given.frames, Path(folder)
            ):
                print(
                    f"{what}: {first:.1f} / {second:.1f} {unit} = {first / second:.2f}", flush=True
                )
                rows.append((clips[0].name, what, first, second, unit, first / second))
    except McfrucError as error:
        parser.exit(1, f"Error: {error}\n")
    given.out.mkdir(parents=True, exist_ok=True)
    columns = ["clip", "figure", "measured", "against", "unit", "ratio"]
    pd.DataFrame(rows, columns=columns).round(3).to_csv(given.out / "sweep.csv", index=False)


if __name__ == "__main__":
    main()
