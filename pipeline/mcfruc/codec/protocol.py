"""What is asked of an encoder, and what every encoder offers.

The sweep asks an encoder what it can do, and never its name.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Protocol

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
    """The rate of the frames that are coded."""
    frames: int
    group: int | None = 1
    """The distance from one P-frame to the next. None leaves the structure to the encoder."""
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
class DecodedFrame:
    """An I- or P-frame."""

    luma: Plane
    """The coded picture, which may be larger than the visible one."""
    blocks: Blocks = field(default_factory=lambda: NO_BLOCKS)


STATISTICS = "pass-0.log"
"""The file in which a first pass leaves its statistics."""

EncoderOptions = dict[str, object]
"""FFmpeg's output options, without their dashes."""


class Encoder(Protocol):
    """A video encoder. A class that names this one as its base gets the defaults below."""

    name: str
    library: str
    """FFmpeg's name for it."""
    muxer: str
    ending: str
    highest_qp: int
    longest_group: int = 1
    """The longest distance that it can make with B-frames between P-frames."""
    gives_vectors: bool = False
    """Whether its stream is H.264 whose prediction can be rebuilt from the exported vectors."""
    takes_grey: bool = True
    """Whether it codes luma alone. If not, it is given 4:2:0 with neutral chroma."""
    least_input_depth: int = 8
    alignment: int = 1
    smallest_side: int = 1
    """Pictures are padded with their last row and column to meet these two."""
    banner_kbit: int = 0
    """The part of its target that it spends on a text about its version and settings."""

    def options(self, encoding: Encoding, step: Pass) -> EncoderOptions:
        """Return its own settings. The codec, the single thread and the bit-rate are set for it."""

    def pass_options(self, step: Pass) -> EncoderOptions:
        return {"pass": step.number, "passlogfile": "pass"}

    def video_bytes(self, stream: Path, frames: int) -> int:
        """Return the size of the stream without its container and banner."""
        return stream.stat().st_size

    def version(self, stream: Path) -> str:
        """Return the version of its library, if the stream states it."""
        return ""

    def refusal(self, log: str) -> str:
        """Return the reason if a failure's log says that the rate is too low, or else nothing."""
        return ""

    def has_analysed(self, statistics: bytes, frames: int) -> bool:
        """Tell whether a first pass left a whole file of statistics."""
        return bool(statistics)


def join_params(settings: Mapping[str, object]) -> str:
    """Spell settings as FFmpeg hands them on to a library: `name=value:name=value`."""
    return ":".join(f"{name}={value}" for name, value in settings.items())
