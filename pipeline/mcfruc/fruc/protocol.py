"""What every interpolation method offers, and the key frames that it is shown."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import chain
from typing import Protocol, TypeVar

from mcfruc.common.arrays import Picture

Prepared = TypeVar("Prepared")


class Interpolator(Protocol[Prepared]):
    """Prepare each key frame once, search each pair once, render as many frames as asked.

    A picture is a tuple of planes: luma, then Cb and Cr if there is colour. A plane is a 2-D array
    of `uint8`, or of `uint16` that holds 10 bits. A method may add attributes of `Traits`.
    """

    def prepare(self, picture: Picture) -> Prepared:
        """Do the work that depends on one key frame alone."""

    def between(
        self, first: Prepared, second: Prepared, factor: int, positions: Sequence[int]
    ) -> Iterable[Picture]:
        """The picture at each position j, with `first` at 0 and `second` at `factor`."""


@dataclass(frozen=True)
class Traits:
    """What a method may say about itself, and what is assumed if it does not."""

    version: str = ""
    """Part of the cache key: change it with any change to the output."""
    thread_safe: bool = False
    search_step: float = 1.0
    """In pixels. The paper's model takes its displacement variance from this."""
    repeats: bool = False
    """Whether it shows the earlier key frame alone, so that θ is 1."""
    sees_outside: bool = False
    """Whether `between` takes `outside`: the prepared key frames before and after the pair.

    Either is None at an end of the video, beyond a cut, or where the steps in time are uneven.
    """
    deepest: int = 10
    """The most bits that it can take."""

    @classmethod
    def of(cls, method: object) -> "Traits":
        names = (field.name for field in fields(cls))
        stated = {name: getattr(method, name) for name in names if hasattr(method, name)}
        stated["version"] = str(stated.get("version", ""))
        return cls(**stated)


KeyFrame = TypeVar("KeyFrame")
Window = tuple[KeyFrame | None, KeyFrame, KeyFrame, KeyFrame | None]


def key_frame_windows(
    keys: Iterable[KeyFrame], is_cut: Callable[[KeyFrame, KeyFrame], bool]
) -> Iterator[Window[KeyFrame]]:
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
