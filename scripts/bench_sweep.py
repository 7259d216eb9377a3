"""The cost of a run, as ratios: against FFmpeg alone, cores, the cache and length."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from mcfruc import McfrucError, read_video
from mcfruc.common.arrays import Plane
from mcfruc.common.errors import ignore
from mcfruc.video.discovery import find_videos, sample_clips
from sweep_bench.cases import CASES, CIF, Figure, made
from sweep_bench.timing import run


def figures(lumas: list[Plane], cases: list[str]) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:  # Compiles the kernels.
        run(made(lumas, Path(name) / "warm.y4m", CIF, 7), "--out", Path(name) / "out", "--bpp", 0.5)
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
    rows = []
    try:
        clips = find_videos([given.clip], ignore) if given.clip else sample_clips()
        if not clips:
            parser.error(f"there is no video in {given.clip}")
        lumas = list(read_video(clips[0], frames=given.frames, crop=given.crop))
        for what, first, second, unit in figures(lumas, given.cases):
            print(f"{what}: {first:.1f} / {second:.1f} {unit} = {first / second:.2f}", flush=True)
            rows.append((clips[0].name, what, first, second, unit, first / second))
    except McfrucError as error:
        parser.exit(1, f"Error: {error}\n")
    given.out.mkdir(parents=True, exist_ok=True)
    columns = ["clip", "figure", "measured", "against", "unit", "ratio"]
    pd.DataFrame(rows, columns=columns).round(3).to_csv(given.out / "sweep.csv", index=False)


if __name__ == "__main__":
    main()
