"""The time that `predict` takes for 1,000 points of 20 sequences.

It makes a default run on a short clip, and repeats the measured rows under 20 names.
"""

import argparse
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import mcfruc
from mcfruc.results.tables import write_table
from sweep_bench.clips import first_clip

SEQUENCES = 20
REPEATS = 3
MEASURED_TABLES = (
    "sequences",
    "innovation",
    "innovation_frames",
    "coding",
    "coding_frames",
    "fruc",
    "fruc_frames",
)
GRIDS = {
    "10 distances at 100 rates": (np.arange(2, 12), np.geomspace(0.01, 1, 100)),
    "1000 distances at one rate": (np.linspace(2, 12, 1000), [0.1]),
}


def make_study(clip: Path, frames: int, folder: Path) -> Path:
    """Write a fitted results folder with SEQUENCES sequences, and return its path."""
    one = mcfruc.run_experiment(clip, folder / "one", frames=frames, no_report=True).out
    study = folder / "study"
    study.mkdir()
    for name in MEASURED_TABLES:
        table = mcfruc.read_table(one, name)
        copies = [table.assign(sequence=f"clip{number}") for number in range(SEQUENCES)]
        write_table(study, name, pd.concat(copies))
    mcfruc.fit_results(study)
    return study


def timed(study: Path, case: str, grid: str, repeats: int) -> dict[str, object]:
    """Time the fastest of some calls, and return it as a row of the results."""
    distances, rates = GRIDS[grid]
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        table = mcfruc.predict(study, distances, rates)
        times.append(time.perf_counter() - start)
    print(f"{grid}, {case}: {len(table)} rows in {min(times):.1f} s", flush=True)
    return {"grid": grid, "case": case, "rows": len(table), "seconds": round(min(times), 2)}


def measure(study: Path) -> Iterator[dict[str, object]]:
    for grid in GRIDS:
        yield timed(study, "with saved fits", grid, REPEATS)
    shutil.rmtree(study / ".cache")
    yield timed(study, "without the cache", next(iter(GRIDS)), repeats=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", nargs="?", type=Path, help="a video, or a folder for its first one")
    parser.add_argument("--frames", type=int, default=49)
    parser.add_argument("--out", type=Path, default=Path("results/bench"))
    given = parser.parse_args()
    try:
        clip = first_clip(given.clip)
        with tempfile.TemporaryDirectory() as folder:
            rows = list(measure(make_study(clip, given.frames, Path(folder))))
    except mcfruc.McfrucError as error:
        parser.exit(1, f"Error: {error}\n")
    given.out.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(rows).to_csv(given.out / "predict.csv", index=False)


if __name__ == "__main__":
    main()
