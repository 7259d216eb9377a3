"""The words in which a statement about the measurements is judged."""

from typing import Any

Row = dict[str, Any]

TOO_LITTLE = "too little data"


def judged(holds: bool | None, **figures: float) -> Row:
    """`holds` is None if the data decide nothing."""
    return {**figures, "verdict": TOO_LITTLE if holds is None else "holds" if holds else "fails"}
