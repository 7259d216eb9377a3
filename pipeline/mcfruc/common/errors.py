"""The errors that a user sees as a message, never as a traceback."""

import difflib
from collections.abc import Callable, Iterable


class McfrucError(Exception):
    """A failure that is not the input's fault, such as a crashed encoder. Exit code 1."""


class InputError(McfrucError, ValueError):
    """Bad input or usage. The message names the cause and the remedy. Exit code 2."""


class MethodError(McfrucError):
    """A user's interpolator raised an error, or gave a wrong answer."""


Notify = Callable[[str], None]
"""Receives a notice: something the user should know that does not stop the work."""


Progress = Callable[[str, float], None]
"""Receives the name of a stage, and the share of it that is done."""


def ignore(*message: object) -> None:
    """The `Notify` or `Progress` of a caller who does not listen."""


def suggest(word: str, valid: Iterable[str]) -> str:
    """The remedy for a misspelt key or choice."""
    choices = list(valid)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.5)
    listed = f"Choose from: {', '.join(choices)}."
    return f"Did you mean '{nearest[0]}'? {listed}" if nearest else listed
