"""The pictures that a measurement sees."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from mcfruc.common.arrays import Plane, sample_type
from mcfruc.common.cancel import raise_if_cancelled
from mcfruc.common.errors import McfrucError
from mcfruc.results.schema import RIM
from mcfruc.video.content.survey import mean_squared_error


@dataclass(frozen=True)
class Clip:
    """The selected luma of a sequence, decoded once into a plain file that all cells share."""

    path: Path
    width: int
    height: int
    fps: Fraction
    luma_sha256: str
    cuts: tuple[int, ...] = ()
    """Pairs of frames across these are left out. Indices count from the clip's first frame."""
    border: int = 0
    """Pixels on each side that are coded and searched, but not scored."""
    depth: int = 8
    stream_options: tuple[tuple[str, str], ...] = ()
    """These options, by name and value, go into the cache key of each encode."""
    reading_options: tuple[tuple[str, str], ...] = ()
    """These go into the cache key of each measurement."""

    def luma(self, index: int) -> Plane:
        raise_if_cancelled()
        luma = np.empty((self.height, self.width), sample_type(self.depth))
        with self.path.open("rb", buffering=0) as file:
            file.seek(index * luma.nbytes)
            if file.readinto(luma.data) != luma.nbytes:
                raise McfrucError(f"{self.path}: the working copy ends before frame {index}.")
        return luma

    def lumas(self, indices: range) -> Iterable[Plane]:
        return map(self.luma, indices)

    def has_cut(self, first: int, last: int) -> bool:
        return any(first < cut <= last for cut in self.cuts)

    def visible(self, plane: Plane) -> Plane:
        return plane[: self.height, : self.width]

    @property
    def scored_size(self) -> tuple[int, int]:
        return self.width - 2 * self.border, self.height - 2 * self.border

    def scored(self, plane: Plane) -> Plane:
        edge = self.border
        return plane[edge : self.height - edge, edge : self.width - edge]

    def inner(self, plane: Plane) -> Plane:
        """The scored part without its rim, where new content enters the picture."""
        scored = self.scored(plane)
        down, across = (min(RIM, side // 4) for side in scored.shape)
        return scored[down : len(scored) - down, across : scored.shape[1] - across]

    def mse(self, original: Plane, copy: Plane) -> float:
        return mean_squared_error(self.scored(original), self.scored(copy))
