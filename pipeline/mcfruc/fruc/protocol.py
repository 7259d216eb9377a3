"""What every interpolation method offers."""

from collections.abc import Iterator, Sequence
from typing import Protocol, TypeVar

from mcfruc.common.arrays import Picture

Prepared = TypeVar("Prepared")


class Interpolator(Protocol[Prepared]):
    """Prepare each key frame once, search each pair once, render as many frames as asked.

    Implementations hold no state, so any thread may call them, and equal input gives equal bytes.
    """

    @property
    def version(self) -> int:
        """Part of the cache key: raise it with any change to the output."""

    def prepare(self, picture: Picture) -> Prepared:
        """Do the work that depends on one key frame alone."""

    def between(
        self, first: Prepared, second: Prepared, factor: int, positions: Sequence[int]
    ) -> Iterator[Picture]:
        """Yield the frame at each position j, with `first` at 0 and `second` at `factor`."""
