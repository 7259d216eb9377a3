"""Putting names in order by what their numbers mean, and finding gaps between them.

A number can be a counter, a decimal time such as `0.54`, or a part of a date and a time of day.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from fractions import Fraction
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

NUMBER = re.compile(r"(?:(?<![^_= ])-)?[0-9]+(?:[.,][0-9]+)?")
"""A number in a name. A dash is a sign only where it cannot be a separator."""

_DATE = r"(?P<year>(?:19|20)\d\d)\D?(?P<month>\d\d)\D?(?P<day>\d\d)\D{0,4}"
_TIME = r"(?P<hour>\d\d?)\D(?P<minute>[0-5]\d)\D(?P<second>[0-5]\d)"
_COMPACT_TIME = r"(?P<hour>[0-2]\d)(?P<minute>[0-5]\d)(?P<second>[0-5]\d)"
_CLOCKS = tuple(
    re.compile(rf"(?<!\d){clock}(?:\D?(?P<part>\d{{1,9}}))?(?!\d)", re.ASCII)
    for clock in (_DATE + _TIME, _DATE + _COMPACT_TIME, _TIME, _COMPACT_TIME, r"(?P<second>\d{10})")
)
"""The spellings of a moment: with a date, as a time of day, or in seconds since 1970."""

Positions = list[Fraction]
"""A place in time for each name, in any unit."""


class Order(NamedTuple):
    """The order of some names, and what their numbers tell of the steps between them."""

    indices: list[int]
    gaps: list[int]
    """The indices of the names after which the step is unusually long."""
    usual_step: Fraction | None
    """None if no number rises through all the names."""


def order_names(names: Sequence[str]) -> Order | None:
    """Order names that differ only in their numbers. Return None if they are several sequences."""
    columns = zip(*map(NUMBER.findall, names), strict=True)
    fields = [field for column in columns for field in _read_column(column)]
    indices = sorted(range(len(names)), key=lambda index: [field[index] for field in fields])
    readings = [
        positions for positions in (*fields, *_read_clocks(names)) if _are_distinct(positions)
    ]
    if not readings:
        return None
    orders = []
    for positions in readings:
        steps = _steps([positions[index] for index in indices])
        if min(steps) > 0:
            usual = median_low(steps)
            gaps = [
                index for index, step in zip(indices, steps, strict=False) if step > 1.5 * usual
            ]
            orders.append(Order(indices, gaps, usual))
    # From 120059 to 120100 is a gap to a counter, but not to a clock. The evenest reading counts.
    return min(orders, key=lambda order: len(order.gaps), default=Order(indices, [], None))


def _steps(positions: Positions) -> Positions:
    return [later - earlier for earlier, later in pairwise(positions)]


def _are_distinct(positions: Positions) -> bool:
    return len(set(positions)) == len(positions)


def _read_column(texts: Sequence[str]) -> list[Positions]:
    """Read the same number of every name: as one value, or as two counters around a point."""
    if all(text.startswith("-") for text in texts):
        texts = [text[1:] for text in texts]
    texts = [text.replace(",", ".") for text in texts]
    decimals = list(map(Fraction, texts))
    wholes, _, parts = zip(*(text.partition(".") for text in texts), strict=True)
    if not all(parts) or min(decimals) < 0:
        return [decimals]
    counters = [list(map(Fraction, wholes)), list(map(Fraction, parts))]
    if len(set(map(len, parts))) == 1:
        return counters if _restarts(decimals, counters[1]) else [decimals]
    # A decimal that is written without padding does not end in 0, but for `1.0`.
    if any(len(part) > 1 and part.endswith("0") for part in parts):
        return counters
    is_counted = len(set(wholes)) == 1 and _unevenness(counters[1]) < _unevenness(decimals)
    return counters if is_counted else [decimals]


def _restarts(decimals: Positions, parts: Positions) -> bool:
    """Return whether a counter starts again for each whole number, as in `cam1.001`, `cam2.001`."""
    is_counter = set(_steps(sorted(set(parts)))) == {1}
    return is_counter and not _are_distinct(parts) and _unevenness(decimals) > 10


def _unevenness(positions: Positions) -> Fraction | float:
    steps = _steps(sorted(positions))
    return max(steps) / min(steps) if min(steps) else float("inf")


def _read_clocks(names: Sequence[str]) -> Iterator[Positions]:
    """Yield the seconds in the names, for each way in which all of them can be read as moments."""
    for clock in _CLOCKS:
        if not all(map(clock.search, names)):
            continue
        moments = [match.groupdict("0") for name in names if (match := clock.search(name))]
        with suppress(ValueError):  # The digits are no date.
            seconds = list(map(_whole_seconds, moments))
            parts = [moment["part"] for moment in moments]
            for fractions in _read_parts(parts):
                yield [whole + part for whole, part in zip(seconds, fractions, strict=True)]


def _read_parts(parts: list[str]) -> Iterator[Positions]:
    """Yield what the digits after the seconds may mean, as parts of a second."""
    yield [Fraction(f"0.{part}") for part in parts]
    counts = list(map(Fraction, parts))
    yield [count / 10 ** max(map(len, parts)) for count in counts]  # Leading zeros are left out.
    if 1 in _steps(sorted(counts)):  # They count frames, as in a timecode.
        yield [count / (max(counts) + 1) for count in counts]


def _whole_seconds(moment: dict[str, str]) -> int:
    day = date(*(int(moment.get(key, 1)) for key in ("year", "month", "day"))).toordinal()
    hour, minute, second = (int(moment.get(key, 0)) for key in ("hour", "minute", "second"))
    return ((day * 24 + hour) * 60 + minute) * 60 + second
