"""The result of a benchmark, which is always a ratio of two measurements, and its table."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

import pandas as pd


@dataclass(frozen=True)
class Comparison:
    """A measurement, and the one that it is set against."""

    figure: str
    """What is compared, as "this / that"."""
    measured: float
    against: float
    unit: str = "s"

    @property
    def ratio(self) -> float:
        return self.measured / self.against


def write_comparisons(comparisons: Iterable[Comparison], clip: Path, table: Path) -> None:
    """Print each comparison as it arrives, and then write them all to a CSV file."""
    rows = []
    for one in comparisons:
        measurements = f"{one.measured:.1f} / {one.against:.1f} {one.unit}"
        print(f"{one.figure}: {measurements} = {one.ratio:.2f}", flush=True)
        rows.append({"clip": clip.name, **asdict(one), "ratio": one.ratio})
    table.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(rows).round(3).to_csv(table, index=False)
