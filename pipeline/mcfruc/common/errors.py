"""The errors that a user sees as a message, and the callbacks for notices and progress."""

import difflib
import errno
import logging
import traceback
from collections.abc import Callable, Iterable
from functools import cache

from mcfruc.common.spelling import option_name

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


def log_notice(text: str) -> None:
    """Log a notice as a warning, which Python prints on stderr unless it is told otherwise."""
    logging.getLogger("mcfruc").warning("%s", text)


def once_each(notify: Notify) -> Notify:
    """Return a `Notify` that passes each text on only the first time."""
    return cache(lambda text: notify(text))


def did_you_mean(word: str, valid: Iterable[str]) -> str:
    """Ask whether the nearest valid word was meant, or return nothing if none is near."""
    nearest = difflib.get_close_matches(word.lower(), list(valid), n=1, cutoff=0.5)
    return f"Did you mean '{nearest[0]}'?" if nearest else ""


def suggest(word: str, valid: Iterable[str]) -> str:
    """Return the remedy for a misspelt key or choice: the nearest valid word, and all of them."""
    choices = list(valid)
    return f"{did_you_mean(word, choices)} Choose from: {', '.join(choices)}.".lstrip()


def describe_fault(error: BaseException) -> str:
    """Describe an unexpected error: what to do first, and then the details for a developer."""
    if isinstance(error, MemoryError):
        return f"There is not enough memory. Use fewer {option_name('jobs')}, or smaller frames."
    details = "".join(traceback.format_exception(error)).rstrip()
    return (
        f"mcfruc met an unexpected {type(error).__name__}, which is probably a bug. Please report "
        f"it, with your command and these details:\n{details}"
    )


def is_out_of_space(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def describe_os_error(error: OSError) -> str:
    """Say what the system refused, with the file and a remedy where they are known."""
    place = f"{error.filename}: " if error.filename else ""
    if is_out_of_space(error):
        return f"{place}there is no room to write ({error.strerror}). Make room, and run it again."
    if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
        advice = "Check its permissions, or choose another."
        return f"{place}it cannot be used ({error.strerror}). {advice}"
    return str(error)
