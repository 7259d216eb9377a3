"""What stands between a file's frames and the scene that is measured, and taking it away."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcfruc.common.arrays import Picture, Plane

FLASH = "flash"
REPEAT = "repeat"
BLANK = "blank"
FADE = "fade"
TRANSITION = "transition"
"""A dissolve, a wipe or a blended cut."""

_MOST_NAMED = 6
"""The description lists this many stretches, and counts the others."""


class Area(NamedTuple):
    """A rectangle of luma. It starts on an even row and column, as 4:2:0 chroma and fields do."""

    left: int
    top: int
    width: int
    height: int

    def __str__(self) -> str:
        return f"{self.width}x{self.height} at ({self.left}, {self.top})"

    def slices(self, luma: Plane, plane: Plane) -> tuple[slice, slice]:
        """Return its rows and columns in one plane of a picture, whatever the subsampling."""
        down, across = (
            round(whole / part) for whole, part in zip(luma.shape, plane.shape, strict=True)
        )
        rows = slice(self.top // down, -(-(self.top + self.height) // down))
        return rows, slice(self.left // across, -(-(self.left + self.width) // across))

    def suits(self, picture: Picture) -> bool:
        """Tell whether it starts on a sample of every plane, which 4:1:1 chroma may not."""
        across: int = round(picture[0].shape[1] / picture[-1].shape[1])
        return self.left % across == 0

    def crop(self, picture: Picture) -> Picture:
        return tuple(
            np.ascontiguousarray(plane[self.slices(picture[0], plane)]) for plane in picture
        )


class Stretch(NamedTuple):
    """Frames that are no steady scene, from `first` to `last`."""

    first: int
    last: int
    kind: str

    def __str__(self) -> str:
        frames = self.first if self.first == self.last else f"{self.first} to {self.last}"
        return f"{frames} ({self.kind})"


@dataclass(frozen=True)
class Cadence:
    """How a video's own frames lie in the file's. Frames are counted as in the file."""

    own_share: Fraction = Fraction(1)
    """The video's own frame rate, as a share of the file's."""
    dropped: tuple[int, ...] = ()
    """The regular repeats. In telecine, these repeat one field."""
    is_telecine: bool = False
    """Whether the frame after each dropped one takes its later field from that one."""
    first_field: int | None = None
    """The earlier field of telecine or of interlaced video: 0 for the top one, or 1."""

    @property
    def is_interlaced(self) -> bool:
        return self.first_field is not None and not self.is_telecine


@dataclass(frozen=True)
class Cleanup:
    """All that is done to the selected frames of a file. By default that is nothing."""

    area: Area | None = None
    """The picture inside the bars, if there are any."""
    cadence: Cadence = Cadence()
    left_out: tuple[Stretch, ...] = ()
    """These frames are counted as in the file."""

    @cached_property
    def _left_out_frames(self) -> frozenset[int]:
        return frozenset(at for first, last, _ in self.left_out for at in range(first, last + 1))

    def keeps(self, index: int) -> bool:
        return index not in self._left_out_frames

    def within(self, first: int, last: int) -> "Cleanup":
        """Return it for these frames alone."""
        left_out = tuple(stretch for stretch in self.left_out if first <= stretch.first <= last)
        return replace(self, left_out=left_out)

    def own_pictures(
        self, pictures: Iterable[Picture], start: int
    ) -> Iterator[tuple[int, Picture]]:
        """Yield the video's own pictures, each with its index in the file. None is left out yet."""
        cadence = self.cadence
        dropped = set(cadence.dropped)
        previous = None
        for index, stored in enumerate(pictures, start):
            before, previous = previous, stored
            picture = stored
            if index in dropped:
                continue
            if cadence.is_telecine and index - 1 in dropped:
                if before is None:
                    continue
                picture = _woven(stored, before, cadence.first_field or 0)
            if self.area:
                picture = self.area.crop(picture)
            if cadence.is_interlaced:
                picture = _field(picture, cadence.first_field or 0)
            yield index, picture

    def describe(self, fps: Fraction) -> str:
        """Say in one line what is done, or nothing. `fps` is the file's frame rate."""
        steps = []
        if self.area:
            steps.append(f"bars are cropped, which leaves {self.area}")
        if self.cadence.dropped:
            what = "telecine is undone" if self.cadence.is_telecine else "repeats are dropped"
            steps.append(f"{what}, which gives {float(fps * self.cadence.own_share):.5g} fps")
        if self.cadence.is_interlaced:
            field = "bottom" if self.cadence.first_field else "top"
            steps.append(f"it is interlaced, so each frame's first ({field}) field is measured")
        if self.left_out:
            named = ", ".join(map(str, self.left_out[:_MOST_NAMED]))
            more = len(self.left_out) - _MOST_NAMED
            steps.append(
                f"frames left out: {named}" + (f" and {more} more stretches" if more > 0 else "")
            )
        line = "; ".join(steps)
        return f"{line[0].upper()}{line[1:]}." if line else ""

    def to_json(self) -> dict[str, Any]:
        cadence = vars(self.cadence) | {"own_share": str(self.cadence.own_share)}
        return {"area": self.area, "cadence": cadence, "left_out": self.left_out}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Cleanup":
        cadence = stored["cadence"]
        exact = {"own_share": Fraction(cadence["own_share"]), "dropped": tuple(cadence["dropped"])}
        return cls(
            Area(*stored["area"]) if stored["area"] else None,
            Cadence(**cadence | exact),
            tuple(Stretch(*stretch) for stretch in stored["left_out"]),
        )


def _woven(picture: Picture, before: Picture, first_field: int) -> Picture:
    """Join a frame's earlier field with the later field of the frame before."""
    woven = tuple(plane.copy() for plane in picture)
    for plane, other in zip(woven, before, strict=True):
        plane[1 - first_field :: 2] = other[1 - first_field :: 2]
    return woven


def _field(picture: Picture, parity: int) -> Picture:
    luma = np.ascontiguousarray(picture[0][parity::2])
    rows = parity + 2 * np.arange((len(luma) + 1) // 2)
    return luma, *(plane.take(rows, axis=0, mode="clip") for plane in picture[1:])
