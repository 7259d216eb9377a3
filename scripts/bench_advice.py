"""Fast advice against a full sweep: how right it is, how quick, and what its choices are worth."""

import argparse
import tempfile
from pathlib import Path

import pandas as pd

from advice_bench.accuracy import accuracy_table
from advice_bench.speed import speed_table
from advice_bench.sweep import CIF, Sweep, start_advice
from advice_bench.worth import worth_table
from mcfruc.common.errors import ignore
from mcfruc.video.discovery import find_videos
from mcfruc.video.opening import open_with_hints

CASES = ["x264", "x265", "svtav1", "large", "speed"]
WARM_UP_CROP = (64, 64)


def save(tables: list[pd.DataFrame], path: Path) -> None:
    pd.concat(tables).round(3).to_csv(path, index=False)


def sweep_clips(clips: list[Path], case: str, given: argparse.Namespace) -> None:
    """Sweep each clip. The case `large` keeps its size, and the others crop it to CIF."""
    encoder = "x264" if case == "large" else case
    with tempfile.TemporaryDirectory() as folder:
        # The kernels are loaded on first use, which would count against whichever is timed first.
        start_advice(clips[0], Path(folder), encoder=encoder, crop=WARM_UP_CROP)
    accuracies = []
    worths = []
    for clip in clips:
        video = open_with_hints(clip)
        crop = min(video.width, CIF[0]), min(video.height, CIF[1])
        if case == "large":
            crop = None
        with tempfile.TemporaryDirectory() as folder:
            sweep = Sweep.run(clip, Path(folder), encoder=encoder, crop=crop, jobs=given.jobs)
            accuracies.append(accuracy_table(sweep))
            if encoder == "x264":
                worths.append(worth_table(sweep))
        print(case, clip.stem, flush=True)
    save(accuracies, given.out / f"advice_{case}.csv")
    if worths:
        save(worths, given.out / f"advice_{case}_worth.csv")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="+", type=Path, help="videos, or folders of them")
    parser.add_argument("--large", nargs="+", type=Path, default=[], help="videos not to crop")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", type=Path, default=Path("results/bench"))
    given = parser.parse_args()
    clips = [clip.absolute() for clip in find_videos(given.clips, ignore)]
    given.out.mkdir(parents=True, exist_ok=True)
    # The slower encoders get every second clip.
    clips_of = {"x264": clips, "x265": clips[::2], "svtav1": clips[::2], "large": given.large}
    for case in given.cases:
        if case == "speed":
            with tempfile.TemporaryDirectory() as folder:
                save([speed_table(clips, Path(folder))], given.out / "advice_timings.csv")
        elif clips_of[case]:
            sweep_clips(clips_of[case], case, given)


if __name__ == "__main__":
    main()
