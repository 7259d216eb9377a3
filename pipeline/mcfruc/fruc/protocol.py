"""What every interpolation method offers, and the key frames that it is shown."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import chain
from typing import Protocol, TypeVar

from mcfruc.common.arrays import Picture

Prepared = TypeVar("Prepared")

KeyFrame = TypeVar("KeyFrame")
Window = tuple[KeyFrame | None, KeyFrame, KeyFrame, KeyFrame | None]
"""A pair of neighbouring key frames, with the key frame before it and the one after it."""


class Interpolator(Protocol[Prepared]):
    """An interpolation method, which makes the frames between two key frames.

    `prepare` is called once for each key frame, and `between` gets its results with all the
    positions that are wanted, so that one motion search can serve them all.

    A picture is a tuple of planes: luma, then Cb and Cr if there is colour. A plane is a 2-D array
    of `uint8`, or of `uint16` that holds 10 bits.

    Attributes:
        version: Text that enters the cache key. Change it with any change to the output.
        thread_safe: Whether several threads may call the method at once. The default is False.
        search_step: The step of its motion search in pixels, which the tables record. The default
            is 1.
        repeats: Whether it shows the earlier key frame alone, so that θ is 1. The default is False.
        sees_outside: Whether `between` also takes `outside`: the prepared key frames before and
            after the pair, either of which may be None. The default is False.
        deepest: The most bits per sample that it can take. The default is 10.

    All of these attributes are optional.
    """

    def prepare(self, picture: Picture) -> Prepared:
        """Do the work that depends on one key frame alone."""

    def between(
        self, first: Prepared, second: Prepared, factor: int, positions: Sequence[int]
    ) -> Iterable[Picture]:
        """Return the picture at each position, with `first` at 0 and `second` at `factor`."""


@dataclass(frozen=True)
class Traits:
    """The optional attributes of a method, with the values that are assumed if it lacks them."""

    version: str = ""
    """The method's version in cache keys. Change it with any change to the output."""
    thread_safe: bool = False
    """Whether several threads may call it at once."""
    search_step: float = 1.0
    """The search's step in pixels. fruc.csv records it, and advice derives σΔ² from it."""
    repeats: bool = False
    """Whether it shows the earlier key frame alone, so that θ is 1."""
    sees_outside: bool = False
    """Whether `between` takes `outside`: the prepared key frames before and after the pair.

    Either is None at an end of the video, beyond a cut, or where the steps in time are uneven.
    """
    deepest: int = 10
    """The most bits per sample that it can take."""

    @classmethod
    def of(cls, method: object) -> "Traits":
        names = (field.name for field in fields(cls))
        stated = {name: getattr(method, name) for name in names if hasattr(method, name)}
        stated["version"] = str(stated.get("version", ""))
        return cls(**stated)


def key_frame_windows(
    keys: Iterable[KeyFrame], is_cut: Callable[[KeyFrame, KeyFrame], bool]
) -> Iterator[Window[KeyFrame]]:
    """Yield the window round each pair of neighbouring key frames, reading one key frame ahead.

    An outer key frame is None at an end of the video, or beyond a cut.
    """
    before = first = second = None
    for after in chain(keys, [None]):
        if first is not None and second is not None:
            has_before = before is not None and not is_cut(before, first)
            has_after = after is not None and not is_cut(second, after)
            yield before if has_before else None, first, second, after if has_after else None
        before = first
        first = second
        second = after
