"""What is compared. Each case makes its videos from the given frames, in a folder of its own."""

import os
import shutil
from collections.abc import Iterator
from fractions import Fraction
from itertools import cycle, islice
from pathlib import Path

import cv2
import numpy as np

from mcfruc.common.arrays import Plane
from mcfruc.video.y4m import write_y4m
from sweep_bench.timing import Run, ffmpeg_alone, run

Figure = tuple[str, float, float, str]
"""What is compared, the two measurements, and their unit."""

CIF = 352, 288


def made(
    lumas: list[Plane],
    path: Path,
    size: tuple[int, int],
    frames: int,
    start: int = 0,
    depth: int = 8,
) -> Path:
    """The clip at this size, played to and fro."""
    played = islice(cycle(lumas + lumas[-2:0:-1]), start, start + frames)
    deep = (luma if depth == 8 else luma * np.uint16(4) for luma in played)
    with path.open("wb") as file:
        pictures = ((cv2.resize(luma, size, interpolation=cv2.INTER_LINEAR),) for luma in deep)
        write_y4m(file, pictures, Fraction(30), "mono")
    return path


def on_two_cores(videos: list[Path], out: Path, *more: object, **options: object) -> Run:
    return run(*videos, "--out", out, "--jobs", 2, *more, **options)


def whole(lumas: list[Plane], folder: Path) -> Iterator[Figure]:
    """The clip as it is. Times on two cores are the medians of five rounds."""
    videos = [made(lumas, folder / "clip.y4m", lumas[0].shape[::-1], len(lumas))]
    estimate = on_two_cores(videos, folder / "two", "--dry-run").estimate
    rounds = []
    for out in (folder / name for name in ("two", *"abcd")):
        seconds = on_two_cores(videos, out).seconds
        rounds.append([seconds, *(ffmpeg_alone(out, videos, at_once) / 2 for at_once in (1, 2))])
    two, alone, busy = np.median(rounds, axis=0)
    yield "a run / FFmpeg alone", two, alone, "s"
    yield "FFmpeg with both cores busy / FFmpeg alone", busy, alone, "s"
    yield "the estimate of --dry-run / the run", estimate, two, "s"
    yield "the same run again / the first", on_two_cores(videos, folder / "two").seconds, two, "s"
    yield "one core / two", run(*videos, "--out", folder / "one", "--jobs", 1).seconds, two, "s"


def short(lumas: list[Plane], folder: Path) -> Iterator[Figure]:
    """49 CIF frames. Short times vary most, so these are the medians of five rounds."""
    videos, rounds = [made(lumas, folder / "clip.y4m", CIF, 49)], []
    for number in range(5):
        outs, cache = [folder / f"{number}{out}" for out in "ab"], str(folder / f"kernels{number}")
        runs = [on_two_cores(videos, out, NUMBA_CACHE_DIR=cache).seconds for out in outs]
        rounds.append([*runs, ffmpeg_alone(outs[1], videos) / 2])
    first, later, alone = np.median(rounds, axis=0)
    yield "49 CIF frames / FFmpeg alone", later, alone, "s"
    yield "the extra time of the very first run / a later run", first - later, later, "s"


def _study(lumas: list[Plane], folder: Path, count: int, frames: int) -> list[Path]:
    """Each clip starts on another frame, so that they share no cell."""
    return [made(lumas, folder / f"clip{n:02d}.y4m", CIF, frames, n) for n in range(count)]


def added(lumas: list[Plane], folder: Path) -> Iterator[Figure]:
    """One more clip of 49 CIF frames in a finished study of twenty: the medians of five rounds."""
    videos, rounds = _study(lumas, folder, 21, 49), []
    on_two_cores(videos[:20], folder / "study")
    for number in range(5):
        copy = shutil.copytree(folder / "study", folder / f"study{number}")
        os.sync()  # So that writing the copy out is not timed.
        runs = on_two_cores(videos, copy), on_two_cores(videos[20:], folder / f"alone{number}")
        rounds.append([one.seconds for one in runs])
    more, alone = np.median(rounds, axis=0)
    yield "adding a clip to twenty / that clip alone", more, alone, "s"


def fifty(lumas: list[Plane], folder: Path) -> Iterator[Figure]:
    """Fifty clips of 25 CIF frames, with pictures."""
    videos, out = _study(lumas, folder, 50, 25), folder / "study"
    estimate = on_two_cores(videos, out, "--pictures", "--dry-run").estimate
    study = on_two_cores(videos, out, "--pictures", watch_memory=True)
    yield "fifty clips / FFmpeg alone", study.seconds, ffmpeg_alone(out, videos) / 2, "s"
    yield "the estimate of --dry-run / that run", estimate, study.seconds, "s"
    yield "its peak memory / 1000 MB", study.megabytes, 1000, "MB"
    yield "its report.html / 25 MB", (out / "report.html").stat().st_size / 1e6, 25, "MB"


def tenfold(lumas: list[Plane], folder: Path) -> Iterator[Figure]:
    """240 frames against 24, at 720p."""
    videos = [made(lumas, folder / f"{count}.y4m", (1280, 720), count) for count in (241, 25)]
    long, brief = (on_two_cores([v], v.with_suffix(""), watch_memory=True) for v in videos)
    yield "time at 241 frames of 720p / at 25", long.seconds, brief.seconds, "s"
    yield "peak memory at 241 frames / at 25", long.megabytes, brief.megabytes, "MB"


def large(lumas: list[Plane], folder: Path) -> Iterator[Figure]:
    """13 frames of 2160p at 10 bits, on one worker."""
    video, out = made(lumas, folder / "large.y4m", (3840, 2160), 13, depth=10), folder / "out"
    one = run(video, "--out", out, "--jobs", 1, "--depth", 10, watch_memory=True)
    yield "2160p at 10 bits, one core / FFmpeg on one", one.seconds, ffmpeg_alone(out, [video]), "s"
    yield "its peak memory / 1000 MB", one.megabytes, 1000, "MB"


CASES = {case.__name__: case for case in (whole, short, added, fifty, tenfold, large)}
