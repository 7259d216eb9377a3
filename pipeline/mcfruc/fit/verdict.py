"""A verdict as a row of a table: its figures, its reason, and what may settle it."""

from typing import Any

from mcfruc.fit.remedies import more_frames
from mcfruc.fit.series import Series
from mcfruc.results.schema import FAILS, HOLDS, UNDECIDED

Record = dict[str, Any]
"""One row of a table, by column."""

TOO_WIDE = "The interval is too wide to decide."


def holds(**figures: float) -> Record:
    return {**figures, "verdict": HOLDS}


def fails(reason: str, **figures: float) -> Record:
    """Make the verdict that a claim fails. That is a finding, and needs no remedy."""
    return {**figures, "verdict": FAILS, "reason": reason}


def undecided(reason: str, remedy: str, **figures: float) -> Record:
    return {**figures, "verdict": UNDECIDED, "reason": reason, "remedy": remedy}


def undecided_for_want_of_interval(series: Series, **figures: float) -> Record:
    """Make the verdict of a series that has no bootstrap."""
    if series.frames is None or series.frames.empty:
        return undecided(
            "The per-frame rows are missing, so there is no interval.",
            "Repeat the run, which writes them again.",
            **figures,
        )
    remedy = more_frames(series.settings)
    return undecided("The clip is too short for an interval.", remedy, **figures)
