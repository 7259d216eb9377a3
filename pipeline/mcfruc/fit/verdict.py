"""A verdict as a row of a table: its figures, its reason, and what to run to settle it."""

from typing import Any

from mcfruc.common.spelling import flag
from mcfruc.fit.series import Series

Record = dict[str, Any]
"""One row of a table, by column."""

HOLDS = "holds"
FAILS = "fails"
TOO_LITTLE = "too little data"

TOO_WIDE = "The interval is too wide to decide."

MORE_PHASES = f"Run with {flag('phases', 'all')}."
MORE_FRAMES = f"Measure more frames: use a longer clip, or raise {flag('frames')}."
MORE_SEQUENCES = "Run more sequences, to see how common this is."


def holds(**figures: float) -> Record:
    return {**figures, "verdict": HOLDS}


def fails(reason: str, remedy: str, **figures: float) -> Record:
    return {**figures, "verdict": FAILS, "reason": reason, "remedy": remedy}


def undecided(reason: str, remedy: str, **figures: float) -> Record:
    return {**figures, "verdict": TOO_LITTLE, "reason": reason, "remedy": remedy}


def undecided_for_want_of_interval(series: Series, **figures: float) -> Record:
    """Make the verdict of a series that has a per-frame table, but no bootstrap."""
    if series.frames is not None and series.frames.empty:
        return undecided(
            "The per-frame rows are missing, so there is no interval.",
            "Repeat the run, which writes them again.",
            **figures,
        )
    return undecided("The clip is too short for an interval.", MORE_FRAMES, **figures)
