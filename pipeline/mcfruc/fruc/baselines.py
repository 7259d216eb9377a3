"""The two methods that ignore motion."""

from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from mcfruc.common.arrays import Picture, Plane


class Repeat:
    """The interpolator that holds the earlier key frame."""

    version = 1
    repeats = True

    def prepare(self, picture: Picture) -> Picture:
        return picture

    def between(
        self, first: Picture, second: Picture, factor: int, positions: Sequence[int]
    ) -> Iterator[Picture]:
        for position in positions:
            yield first if position < factor else second


class Blend:
    """The interpolator that cross-fades, with weight 1 − j/D on the earlier key frame."""

    version = 1

    def prepare(self, picture: Picture) -> Picture:
        return picture

    def between(
        self, first: Picture, second: Picture, factor: int, positions: Sequence[int]
    ) -> Iterator[Picture]:
        for position in positions:
            yield tuple(
                cross_fade(before, after, position, factor)
                for before, after in zip(first, second, strict=True)
            )


def cross_fade(before: Plane, after: Plane, position: int, factor: int) -> Plane:
    """Return the weighted mean of two planes, with weight `position / factor` on `after`."""
    if 2 * position == factor:  # The same values, several times faster.
        return np.asarray(cv2.addWeighted(before, 0.5, after, 0.5, 0))
    mixed = before * np.float32(factor - position) + after * np.float32(position)
    mixed /= np.float32(factor)
    # Halves go to the even value: rounding them up would brighten every centre frame.
    result: Plane = np.rint(mixed, out=mixed).astype(before.dtype)
    return result
