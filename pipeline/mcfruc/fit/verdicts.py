"""The words in which a statement about the measurements is judged."""

from typing import Any

Row = dict[str, Any]

TOO_LITTLE = "too little data"
TOO_SHORT = "The clip is too short for an interval."
TOO_WIDE = "The interval is too wide to decide."


def judged(holds: bool | None, reason: str = TOO_WIDE, **figures: float) -> Row:
    """Make a row with a verdict. If `holds` is None, the data decide nothing, for this `reason`."""
    if holds is None:
        return {**figures, "verdict": TOO_LITTLE, "reason": reason}
    return {**figures, "verdict": "holds" if holds else "fails"}
