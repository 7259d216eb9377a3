"""Parsers for values as users type them, in a flag or a TOML file.

Each takes the value and the name by which an error should call it, and raises InputError.
"""

import math
import re
from collections.abc import Callable, Iterable
from fractions import Fraction
from itertools import islice
from typing import Any, TypeVar

from mcfruc.common.errors import InputError, suggest
from mcfruc.common.parallel import available_cores
from mcfruc.common.spelling import option_name

LARGEST_SIDE = 16384
"""This is twice the width of 8K. A larger side comes from a damaged header or a typing error."""
HIGHEST_FPS = 100_000
"""This leaves room for high-speed cameras."""
_LOWEST_FPS = Fraction(1, 1000)
"""This leaves room for time-lapse video."""
_NTSC_ROUNDING = Fraction(1, 200)
"""This is the most that rounding to two decimals moves a rate."""
LONGEST_DISTANCE = 10_000
"""The limit on a span of frames: a distance, a factor, a count of phases, or the memory L."""
LONGEST_LIST = 1000
"""A list is read only this far, so that an endless iterator is refused too."""
MOST_JOBS = 4096
"""This is more cores than one machine has."""

Size = tuple[int, int]
"""A frame size in pixels: width, then height."""

Item = TypeVar("Item")


def whole_number(value: Any, name: str, least: int, most: int = 10**9) -> int:
    """Parse a whole number from `least` to `most`."""
    text = str(value).strip()
    if not re.fullmatch(r"[+-]?[0-9]{1,18}", text) or not least <= int(text) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most}, not '{value}'.")
    return int(text)


def number(value: Any, name: str, *, zero: bool = False, most: float = math.inf) -> float:
    """Parse a finite number above 0, or from 0 on if `zero` is allowed."""
    try:
        parsed = float(str(value))
    except ValueError:
        parsed = math.nan
    is_large_enough = parsed >= 0 if zero else parsed > 0
    if not (math.isfinite(parsed) and is_large_enough and parsed <= most):
        limits = "of at least 0" if zero else "above 0"
        if math.isfinite(most):
            limits += f" and at most {most:g}"
        raise InputError(f"{name} must be a number {limits}, not '{value}'.")
    return parsed


def switch(value: Any, name: str) -> bool:
    """Accept True or False. Refuse anything else, even a text that spells one of them."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, without quotes, not '{value}'.")
    return value


def choice(value: Any, name: str, valid: Iterable[str]) -> str:
    """Parse one of the `valid` words. Case matters only if two of them differ in nothing else."""
    word = str(value).strip()
    choices = list(valid)
    if word in choices:
        return word
    matches = [candidate for candidate in choices if candidate.lower() == word.lower()]
    if len(matches) != 1:
        raise InputError(f"{name}: '{word}' is unknown. {suggest(word, choices)}")
    return matches[0]


def cores(jobs: Any) -> int:
    """Parse `jobs` into a number of processes: at most the cores there are, and all for None."""
    asked = MOST_JOBS if jobs is None else whole_number(jobs, option_name("jobs"), 1, MOST_JOBS)
    return min(asked, available_cores())


def several(value: Any, name: str, parse: Callable[[Any, str], Item]) -> tuple[Item, ...]:
    """Parse a list, one value, or text with commas. Keep each value once, in the order given."""
    if isinstance(value, str):
        items = value.split(",")
    elif isinstance(value, Iterable):
        items = list(islice(value, LONGEST_LIST + 1))
    else:
        items = [value]
    if not items:
        raise InputError(f"{name} needs at least one value.")
    if len(items) > LONGEST_LIST:
        raise InputError(f"{name} takes at most {LONGEST_LIST} values. Split the run.")
    return tuple(dict.fromkeys(parse(item, name) for item in items))


def size(value: Any, name: str) -> Size:
    """Parse a frame size: `352x288`, or the pair of numbers."""
    text = "x".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    match = re.fullmatch(r"\s*([0-9]{1,18})\s*[xX×]\s*([0-9]{1,18})\s*", text)
    if not match:
        raise InputError(f"{name} must be WIDTHxHEIGHT, such as 352x288, not '{value}'.")
    width, height = int(match[1]), int(match[2])
    if not (1 <= width <= LARGEST_SIDE and 1 <= height <= LARGEST_SIDE):
        raise InputError(f"{name} is {width}x{height}, but a side must be 1 to {LARGEST_SIDE}.")
    return width, height


def frame_rate(value: Any, name: str) -> Fraction:
    """Parse a frame rate: `25`, `30000/1001` or `29.97`, which by convention means 30000/1001."""
    text = str(value).strip().replace(":", "/")
    if re.fullmatch(r"[0-9]{1,12}(\.[0-9]{1,18}|/0*[1-9][0-9]{0,11})?", text):
        rate = Fraction(text)
        if "." in text:
            rate = _exact_if_ntsc(rate)
        if _LOWEST_FPS <= rate <= HIGHEST_FPS:
            return rate.limit_denominator(1_000_000)
    raise InputError(
        f"{name} must be a frame rate such as 25, 29.97 or 30000/1001, from "
        f"{float(_LOWEST_FPS)} to {HIGHEST_FPS}, not '{value}'."
    )


def _exact_if_ntsc(rate: Fraction) -> Fraction:
    """Return the NTSC rate of which `rate` is a rounding, such as 30000/1001, or else `rate`."""
    nominal = round(rate)
    # The nominal rates of that family, such as 24, 30 and 60, are the multiples of 6.
    if nominal == 0 or nominal % 6 != 0:
        return rate
    ntsc = Fraction(nominal * 1000, 1001)
    return ntsc if abs(rate - ntsc) < _NTSC_ROUNDING else rate
