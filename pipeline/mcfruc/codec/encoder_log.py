"""The warnings in an encoder's log, which tell of settings that it has overridden."""

import re

_ADDRESS = re.compile(r"\[\S+ @ \w+\] ")
"""FFmpeg's prefix, which differs from run to run."""
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_WARNING = re.compile(r"\bwarn(ing)?\b", re.IGNORECASE)
_LONGEST_LINE = 300
"""A longer warning is cut, since it becomes a notice."""


def log_lines(log: str) -> list[str]:
    """Return the lines that are not empty, without colours and addresses."""
    plain = _ADDRESS.sub("", _COLOUR.sub("", log))
    return [" ".join(line.split()) for line in plain.splitlines() if line.strip()]


def warning_lines(lines: list[str]) -> list[str]:
    """Return each line that is marked as a warning, once."""
    return list(dict.fromkeys(line[:_LONGEST_LINE] for line in lines if _WARNING.search(line)))
