"""The test of the paper's search term, as a table for the page and the terminal."""

from dataclasses import dataclass

from mcfruc.report.data import Tables
from mcfruc.results.rows import VerdictRow

INTRODUCTION = (
    "The paper predicts how far a finer step of the motion search lowers the residual. The ratio "
    "is the measured fall over that prediction, on uncompressed frames at the shortest distance."
)


@dataclass(frozen=True)
class StepComparison:
    """Two searches that differ in their step."""

    searches: str
    """Their names, as in `whole to full`."""
    check: VerdictRow
    """Their row of checks.csv."""


def step_comparisons(tables: Tables) -> list[StepComparison]:
    """List the rows of checks.csv that test the search term."""
    return [
        StepComparison(f"{row.against} to {row.estimator}" if row.against else row.estimator, row)
        for row in tables.of("checks", check="displacement_ratio").itertuples()
    ]
