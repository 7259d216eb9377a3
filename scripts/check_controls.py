"""Set the parameters of a run on synthetic video beside the true ones, and fail if one is wrong."""

import argparse
import json
import sys
from pathlib import Path

import pandas as pd

from mcfruc import read_table

ROUNDING_NOISE = 1 / 12
"""Rounding to whole code values adds this to σw²."""
MOST_MISS = 0.05
"""A parameter is wrong if it misses by more than this share, or if its interval does."""


def compare(folder: Path) -> pd.DataFrame:
    """Tabulate the true and the measured σq² and σw² of each synthetic sequence."""
    truths = json.loads((folder / "manifest.json").read_bytes())["synthetic"]
    table = pd.DataFrame(
        (sequence, name, truth[name] + added)
        for sequence, truth in truths.items()
        for name, added in (("innovation_variance", 0), ("basic_noise", ROUNDING_NOISE))
    ).set_axis(["sequence", "parameter", "true"], axis=1)
    measured = read_table(folder, "parameters").query("model == 'paper'")
    table = table.merge(measured[["sequence", "parameter", "value", "low", "high"]], how="left")
    is_near = (table["value"] / table["true"] - 1).abs() <= MOST_MISS
    return table.assign(is_right=is_near & table["true"].between(table["low"], table["high"]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the results folder of `make controls`")
    comparison = compare(parser.parse_args().folder)
    print(comparison.round(3).to_string(index=False))
    if not comparison["is_right"].all():
        sys.exit("A control has failed: its measured parameter is not the true one.")
