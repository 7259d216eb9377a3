"""Meters on a few frames of noise, which calls every kernel that they need."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from mcfruc.common.arrays import Plane, sample_type
from mcfruc.measure.clip import Clip
from mcfruc.measure.meter import Measurement, measure

_SIDE = 144


@dataclass(frozen=True)
class _Noise(Clip):
    def lumas(self, indices: range) -> Iterable[Plane]:
        shape = len(indices), self.height, self.width
        return np.random.default_rng(indices.start).integers(0, 256, shape, sample_type(self.depth))


def rehearse(like: Clip, measurements: Sequence[Measurement]) -> None:
    """Kernels are compiled for a depth, and for whether a plane is part of a wider one."""
    width = _SIDE - like.width % 16
    clip = _Noise(like.path, width, _SIDE, Fraction(1), "", (), min(like.border, 1), like.depth)
    measure(clip, range(0, 7, 2), None, measurements)
