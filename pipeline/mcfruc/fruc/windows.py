"""Each pair of key frames, with the one on each side of it."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import TypeVar

Key = TypeVar("Key")
Window = tuple[Key | None, Key, Key, Key | None]


def windows(keys: Iterable[Key], is_cut: Callable[[Key, Key], bool]) -> Iterator[Window[Key]]:
    """An outer one is None at an end, or beyond a cut. Reads one key frame ahead."""
    before = first = second = None
    for after in chain(keys, [None]):
        if first is not None and second is not None:
            yield (
                None if before is None or is_cut(before, first) else before,
                first,
                second,
                None if after is None or is_cut(second, after) else after,
            )
        before, first, second = first, second, after
