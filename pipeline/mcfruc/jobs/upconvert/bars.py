"""Following the bars of a stream, so that only the picture between them is interpolated."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

from mcfruc.common.arrays import Picture, Plane, depth_of, squared_unit
from mcfruc.video.scene.bars import picture_area
from mcfruc.video.scene.cleanup import Area
from mcfruc.video.statistics import squared_error

_LOOK_EVERY = 16
"""Bars are looked for anew after this many frames, since a dark frame may have hidden them."""
_STILL_BARS = 1.0
"""From frame to frame, bars change by less than this MSE."""


class BarFollower:
    """Is shown each frame in turn, and tells the picture's area in it."""

    def __init__(self) -> None:
        self._area: Area | None = None
        self._previous: Plane | None = None
        self._age = 0

    def area_of(self, picture: Picture, starts_scene: bool) -> Area | None:
        luma = picture[0]
        is_due = self._age % _LOOK_EVERY == 0 or (starts_scene and self._area is None)
        have_changed = self._have_bars_changed(luma)
        if is_due or have_changed:
            found = picture_area([luma])
            if found or have_changed:
                self._area = found if found and found.suits(picture) else None
        self._age += 1
        self._previous = luma
        return self._area

    def _have_bars_changed(self, luma: Plane) -> bool:
        if self._area is None or self._previous is None:
            return False
        inside = self._area.slices(luma, luma)
        whole = squared_error(luma, self._previous)
        change = whole - squared_error(luma[inside], self._previous[inside])
        return change > _STILL_BARS * squared_unit(depth_of(luma)) * (luma.size - luma[inside].size)


def within_bars(
    pictures: Iterable[Picture], area: Area, keys: tuple[Picture, Picture], shares: list[Fraction]
) -> Iterator[Picture]:
    """Surround new pictures with the bars of the nearer key frame, and any subtitles in them."""
    for picture, share in zip(pictures, shares, strict=True):
        nearer = keys[share > Fraction(1, 2)]
        whole = tuple(plane.copy() for plane in nearer)
        for plane, inner in zip(whole, picture, strict=True):
            plane[area.slices(whole[0], plane)] = inner
        yield whole
