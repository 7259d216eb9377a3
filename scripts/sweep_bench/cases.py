"""What is compared. Each case makes its videos from the given frames, in a folder of its own."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from mcfruc.common.arrays import Plane
from sweep_bench.clips import CIF, write_clip
from sweep_bench.comparison import Comparison
from sweep_bench.timing import Run, ffmpeg_alone, run

CORES = 2
ROUNDS = 5
"""The cases `whole`, `short` and `added` give the median of this many times."""
SHORT_FRAMES = 49
MEMORY_AIM_MB = 1000
PAGE_AIM_MB = 25


def _on_two_cores(videos: list[Path], out: Path, *more: object, **options: object) -> Run:
    return run(*videos, "--out", out, "--jobs", CORES, *more, **options)


def _study_clips(lumas: list[Plane], folder: Path, count: int, frames: int) -> list[Path]:
    """Write CIF clips that each start on another frame, so that they share no cached cell."""
    return [
        write_clip(lumas, folder / f"clip{start:02d}.y4m", CIF, frames, start)
        for start in range(count)
    ]


def whole(lumas: list[Plane], folder: Path) -> Iterator[Comparison]:
    """Time the clip at its own size."""
    videos = [write_clip(lumas, folder / "clip.y4m")]
    outs = [folder / f"run{number}" for number in range(ROUNDS)]
    estimate = _on_two_cores(videos, outs[0], "--dry-run").estimate
    run_times = []
    idle_times = []
    busy_times = []
    for out in outs:
        run_times.append(_on_two_cores(videos, out).seconds)
        idle_times.append(ffmpeg_alone(out, videos) / CORES)
        busy_times.append(ffmpeg_alone(out, videos, at_once=CORES) / CORES)
    seconds = median(run_times)
    alone = median(idle_times)
    yield Comparison("a run / FFmpeg alone", seconds, alone)
    yield Comparison("FFmpeg with both cores busy / FFmpeg alone", median(busy_times), alone)
    yield Comparison("the estimate of --dry-run / the run", estimate, seconds)
    again = _on_two_cores(videos, outs[0])
    yield Comparison("the same run again / the first", again.seconds, seconds)
    on_one_core = run(*videos, "--out", folder / "one", "--jobs", 1)
    yield Comparison("one core / two", on_one_core.seconds, seconds)


def short(lumas: list[Plane], folder: Path) -> Iterator[Comparison]:
    """Time a short CIF clip, before and after Numba has compiled the kernels."""
    videos = [write_clip(lumas, folder / "clip.y4m", CIF, SHORT_FRAMES)]
    first_times = []
    later_times = []
    ffmpeg_times = []
    for number in range(ROUNDS):
        kernels = str(folder / f"kernels{number}")
        first_out = folder / f"first{number}"
        later_out = folder / f"later{number}"
        first_times.append(_on_two_cores(videos, first_out, NUMBA_CACHE_DIR=kernels).seconds)
        later_times.append(_on_two_cores(videos, later_out, NUMBA_CACHE_DIR=kernels).seconds)
        ffmpeg_times.append(ffmpeg_alone(later_out, videos) / CORES)
    later = median(later_times)
    compiling = median(first_times) - later
    yield Comparison(f"{SHORT_FRAMES} CIF frames / FFmpeg alone", later, median(ffmpeg_times))
    yield Comparison("the extra time of the very first run / a later run", compiling, later)


def added(lumas: list[Plane], folder: Path) -> Iterator[Comparison]:
    """Time one more short clip in a finished study of twenty."""
    *studied, new = _study_clips(lumas, folder, 21, SHORT_FRAMES)
    _on_two_cores(studied, folder / "study")
    adding_times = []
    alone_times = []
    for number in range(ROUNDS):
        copy = shutil.copytree(folder / "study", folder / f"study{number}")
        os.sync()  # So that writing the copy out is not timed.
        adding_times.append(_on_two_cores([*studied, new], copy).seconds)
        alone_times.append(_on_two_cores([new], folder / f"alone{number}").seconds)
    yield Comparison(
        "adding a clip to twenty / that clip alone", median(adding_times), median(alone_times)
    )


def fifty(lumas: list[Plane], folder: Path) -> Iterator[Comparison]:
    """Time fifty clips of 25 CIF frames, with pictures."""
    videos = _study_clips(lumas, folder, 50, 25)
    out = folder / "study"
    estimate = _on_two_cores(videos, out, "--pictures", "--dry-run").estimate
    study = _on_two_cores(videos, out, "--pictures", watch_memory=True)
    alone = ffmpeg_alone(out, videos) / CORES
    page_mb = (out / "report.html").stat().st_size / 1e6
    yield Comparison("fifty clips / FFmpeg alone", study.seconds, alone)
    yield Comparison("the estimate of --dry-run / that run", estimate, study.seconds)
    yield Comparison("its peak memory / our aim", study.megabytes, MEMORY_AIM_MB, "MB")
    yield Comparison("its report.html / our aim", page_mb, PAGE_AIM_MB, "MB")


def tenfold(lumas: list[Plane], folder: Path) -> Iterator[Comparison]:
    """Compare 241 frames of 720p with 25."""

    def run_at_length(frames: int) -> Run:
        video = write_clip(lumas, folder / f"{frames}.y4m", (1280, 720), frames)
        return _on_two_cores([video], folder / str(frames), watch_memory=True)

    long = run_at_length(241)
    brief = run_at_length(25)
    yield Comparison("time at 241 frames of 720p / at 25", long.seconds, brief.seconds)
    yield Comparison("peak memory at 241 frames / at 25", long.megabytes, brief.megabytes, "MB")


def large(lumas: list[Plane], folder: Path) -> Iterator[Comparison]:
    """Time 13 frames of 2160p at 10 bits, on one worker."""
    video = write_clip(lumas, folder / "large.y4m", (3840, 2160), 13, depth=10)
    out = folder / "out"
    one = run(video, "--out", out, "--jobs", 1, "--depth", 10, watch_memory=True)
    alone = ffmpeg_alone(out, [video])
    yield Comparison("2160p at 10 bits, one core / FFmpeg on one", one.seconds, alone)
    yield Comparison("its peak memory / our aim", one.megabytes, MEMORY_AIM_MB, "MB")


CASES = {case.__name__: case for case in (whole, short, added, fifty, tenfold, large)}
