"""How far verdicts and σq² move when the first frames are dropped."""

import argparse
import tempfile
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from mcfruc import McfrucError, RunResult, run_experiment
from mcfruc.results.schema import SERIES

STARTS = (0, 1, 2)
OUR_SEARCH = {"estimators": "halfpel", "bpp": "none", "no_report": True}


class Figure(NamedTuple):
    """A row of stability.csv."""

    figure: str
    percent: float


def verdict_figures(runs: list[RunResult]) -> list[Figure]:
    """Give the shares of series that are decided on linearity, and that both hold and fail."""
    claims = pd.concat(run.tables["claims"] for run in runs).query("claim == 'linear_in_distance'")
    verdicts = claims.groupby(list(SERIES))["verdict"].agg(set)
    is_reversed = verdicts.map({"holds", "fails"}.issubset)
    is_decided = claims["verdict"].isin(["holds", "fails"])
    return [
        Figure("decided", 100 * is_decided.mean()),
        Figure("reversed", 100 * is_reversed.mean()),
    ]


def innovation_figure(before: RunResult, after: RunResult) -> Figure:
    """Give the median change of σq² between two runs."""
    changes = (_innovation_variances(after) / _innovation_variances(before) - 1).abs()
    return Figure("innovation", 100 * changes.median())


def _innovation_variances(run: RunResult) -> pd.Series:
    rows = run.tables["parameters"].query("parameter == 'innovation_variance' and model == 'paper'")
    return rows.set_index("sequence")["value"]


def measure(clips: list[Path], folder: Path) -> list[Figure]:
    """Run the clips from each start, without encodes."""
    runs = [
        run_experiment(clips, folder / str(start), start=start, **OUR_SEARCH) for start in STARTS
    ]
    return [*verdict_figures(runs), innovation_figure(runs[0], runs[1])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="+", type=Path, help="videos, or folders of them")
    parser.add_argument("--out", type=Path, default=Path("results/bench"))
    given = parser.parse_args()
    try:
        with tempfile.TemporaryDirectory() as name:
            figures = measure(given.clips, Path(name))
    except McfrucError as error:
        parser.exit(1, f"Error: {error}\n")
    table = pd.DataFrame(figures).round(2)
    given.out.mkdir(parents=True, exist_ok=True)
    table.to_csv(given.out / "stability.csv", index=False)
    print(table.to_string(index=False))


if __name__ == "__main__":
    main()
