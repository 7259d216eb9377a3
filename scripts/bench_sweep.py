"""The cost of a run, as ratios: against FFmpeg alone, cores, the cache and length."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

from mcfruc import McfrucError, read_video
from mcfruc.common.arrays import Plane
from sweep_bench.cases import CASES
from sweep_bench.clips import CIF, first_clip, write_clip
from sweep_bench.comparison import Comparison, write_comparisons
from sweep_bench.timing import run


def compare(lumas: list[Plane], cases: list[str]) -> Iterator[Comparison]:
    with tempfile.TemporaryDirectory() as name:  # Compiles the kernels.
        video = write_clip(lumas, Path(name) / "warm.y4m", CIF, 7)
        run(video, "--out", Path(name) / "out", "--bpp", 0.5)
    for case in cases:
        with tempfile.TemporaryDirectory() as name:
            yield from CASES[case](lumas, Path(name))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", nargs="?", type=Path, help="a video, or a folder for its first one")
    parser.add_argument("--crop", metavar="WxH")
    parser.add_argument("--frames", type=int, default=121)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=["whole", "short"])
    parser.add_argument("--out", type=Path, default=Path("results/bench"))
    given = parser.parse_args()
    try:
        clip = first_clip(given.clip)
        lumas = list(read_video(clip, frames=given.frames, crop=given.crop))
        write_comparisons(compare(lumas, given.cases), clip, given.out / "sweep.csv")
    except McfrucError as error:
        parser.exit(1, f"Error: {error}\n")


if __name__ == "__main__":
    main()
