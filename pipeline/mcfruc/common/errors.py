"""The errors that a user sees as a message, and the callbacks for notices and progress."""

import difflib
from collections.abc import Callable, Iterable
from functools import cache

Notify = Callable[[str], None]
"""A callback for a notice: something the user should know that does not stop the work."""

Progress = Callable[[str, float], None]
"""A callback for the name of a stage, and the share of it that is done, from 0 to 1."""


class McfrucError(Exception):
    """The base class of mcfruc's errors, whose text is a message for the user.

    Unless it is an `InputError`, the failure is not the input's fault: a crashed encoder, for
    example. The command line then exits with code 1.
    """


class InputError(McfrucError, ValueError):
    """An error in the input or the usage, such as a damaged video or an option out of range.

    Its message names the cause and the remedy. The command line exits with code 2.
    """


class MethodError(McfrucError):
    """A failure of a user's interpolator, which raised an error or gave a wrong answer."""


def ignore(*message: object) -> None:
    """Do nothing. This is the `Notify` or `Progress` of a caller who does not listen."""


def once_each(notify: Notify) -> Notify:
    """Return a `Notify` that passes each text on only the first time."""
    return cache(lambda text: notify(text))


def suggest(word: str, valid: Iterable[str]) -> str:
    """Return the remedy for a misspelt key or choice: the nearest valid word, and all of them."""
    choices = list(valid)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.5)
    listing = f"Choose from: {', '.join(choices)}."
    return f"Did you mean '{nearest[0]}'? {listing}" if nearest else listing
