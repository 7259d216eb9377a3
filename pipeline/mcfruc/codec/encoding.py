"""What is asked of an encoder, and what comes back."""

from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.arrays import Plane

HIGHEST_KBPS = 2_000_000

Blocks = NDArray[np.int32]
"""A row per inter block: left, top, width, height, and the vector's x and y in quarter pels."""

NO_BLOCKS: Blocks = np.empty((0, 6), np.int32)


@dataclass(frozen=True)
class Encoding:
    """Everything about an encode but its encoder and its rate."""

    width: int
    height: int
    fps: Fraction
    """Of the frames that are coded."""
    frames: int
    group: int | None = 1
    """Frames from one P-frame to the next. None leaves all to the encoder's ordinary settings."""
    depth: int = 8

    def kbps(self, bpp: float) -> float:
        return float(bpp * self.width * self.height * self.fps / 1000)


@dataclass(frozen=True)
class Pass:
    """Pass 1 or 2 at a bit-rate, or the only pass at a QP."""

    number: int = 0
    kbps: int | None = None
    qp: int | None = None

    def __str__(self) -> str:
        return f"{self.kbps} kbit/s" if self.qp is None else f"QP {self.qp}"


@dataclass(frozen=True)
class Anchor:
    """An I- or P-frame."""

    luma: Plane
    """The coded picture, which may be larger than the visible one."""
    blocks: Blocks = field(default_factory=lambda: NO_BLOCKS)
