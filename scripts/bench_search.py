"""The speed of the full search against FFmpeg's exhaustive one, and its memory against length."""

import argparse
import resource
import subprocess
import tempfile
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from mcfruc import McfrucError, read_video
from mcfruc.common.arrays import Plane
from mcfruc.motion.full_search import PaddedPlane, search_reference
from mcfruc.motion.full_settings import FullSearch
from mcfruc.video.ffmpeg import ffmpeg_program
from sweep_bench.clips import CIF, first_clip, write_clip
from sweep_bench.comparison import Comparison, write_comparisons
from sweep_bench.timing import run

TIMED_FRAMES = 21
ROUNDS = 3
ESA = "mestimate=method=esa:mb_size=16:search_param=16"
SEARCHES_PER_FRAME = 2
"""FFmpeg searches each frame in the one before and in the one after."""


def our_milliseconds(lumas: list[Plane], settings: FullSearch) -> float:
    """Return the processor time of one search, with the padding that it needs."""
    start = time.process_time()
    for reference, frame in pairwise(lumas):
        search_reference(
            PaddedPlane.of(frame, settings), PaddedPlane.of(reference, settings), settings
        )
    return 1000 * (time.process_time() - start) / (len(lumas) - 1)


def ffmpeg_seconds(video: Path, video_filter: str) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
    command = [ffmpeg_program(), "-v", "error", "-i", str(video), "-vf", video_filter]
    subprocess.run([*command, "-f", "null", "-"], check=True, stdin=subprocess.DEVNULL)
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before


def esa_milliseconds(video: Path, frames: int) -> float:
    """Return the processor time of one of FFmpeg's searches, without starting and reading."""
    seconds = ffmpeg_seconds(video, ESA) - ffmpeg_seconds(video, "null")
    # The filter holds the last frame back, and so searches one frame fewer.
    return 1000 * seconds / (SEARCHES_PER_FRAME * (frames - 1))


def compare(lumas: list[Plane], folder: Path) -> Iterator[Comparison]:
    video = write_clip(lumas, folder / "timed.y4m")
    esa = min(esa_milliseconds(video, len(lumas)) for _ in range(ROUNDS))
    for step in (1, 0.5):
        # The first round compiles, and so is never the fastest.
        ours = min(our_milliseconds(lumas, FullSearch(step)) for _ in range(ROUNDS + 1))
        yield Comparison(f"a search of FFmpeg's esa / one of full, at step {step}", esa, ours, "ms")
    options = ["--estimators", "full", "--methods", "full", "--distances", 2, "--factors", 2]
    options += ["--bpp", "none", "--no-report"]
    peaks = {}
    for frames in (5, 50, 500):  # The first run may compile, which takes memory too.
        clip = write_clip(lumas, folder / f"{frames}.y4m", CIF, frames)
        watched = run(clip, "--out", folder / str(frames), *options, watch_memory=True)
        peaks[frames] = watched.megabytes
    yield Comparison("peak memory of a run at 500 frames / at 50", peaks[500], peaks[50], "MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", nargs="?", type=Path, help="a video, or a folder for its first one")
    parser.add_argument("--out", type=Path, default=Path("results/bench"))
    given = parser.parse_args()
    try:
        clip = first_clip(given.clip)
        lumas = list(read_video(clip, frames=TIMED_FRAMES))
        with tempfile.TemporaryDirectory() as name:
            write_comparisons(compare(lumas, Path(name)), clip, given.out / "search.csv")
    except McfrucError as error:
        parser.exit(1, f"Error: {error}\n")


if __name__ == "__main__":
    main()
