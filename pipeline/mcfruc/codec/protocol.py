"""What is asked of an encoder, and what every encoder offers.

The sweep asks an encoder what it can do, and never its name.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcfruc.codec.named_files import NamedFile
from mcfruc.common.arrays import Picture, Plane
from mcfruc.common.errors import McfrucError
from mcfruc.common.files import digest
from mcfruc.video.pixels import PixelFormat

HIGHEST_KBPS = 2_000_000
"""Encoders hold their target in bit/s, in a signed integer of 32 bits."""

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
    colour: bool = False
    """Whether the frames are 4:2:0. Otherwise they are luma alone."""
    is_checked: bool = True
    """Whether the encode is repeatable, on one thread, and leaves what its decode is checked by.

    Otherwise it has just the settings of a command that is printed for a user.
    """
    muxer: str = ""
    """The container to write, as FFmpeg names it. By default it is the encoder's bare stream."""

    @property
    def planes(self) -> int:
        """The number of planes that are scored."""
        return 3 if self.colour else 1

    def kbps(self, bpp: float) -> float:
        return float(bpp * self.width * self.height * self.fps / 1000)


@dataclass(frozen=True)
class Pass:
    """One run of an encoder: pass 1 or 2 at a bit-rate, or the only pass, which has number 0."""

    number: int = 0
    kbps: int | None = None
    qp: int | None = None
    crf: float | None = None

    @property
    def unit(self) -> str:
        """The name of the field that sets the rate."""
        if self.kbps is not None:
            return "kbps"
        return "crf" if self.qp is None else "qp"

    def __str__(self) -> str:
        forms = {"kbps": "{} kbit/s", "qp": "QP {}", "crf": "CRF {:g}"}
        return forms[self.unit].format(getattr(self, self.unit))


@dataclass(frozen=True)
class DecodedFrame:
    """An I- or P-frame."""

    luma: Plane
    """The coded picture, which may be larger than the visible one."""
    blocks: Blocks = field(default_factory=lambda: NO_BLOCKS)
    chroma: Picture = ()
    """The visible Cb and Cr planes, if it is coded in colour."""
    is_coarsest: bool | None = None
    """Whether it has the encoder's coarsest quantiser, if the decoder tells."""


PASS_LOG = "pass-0.log"
"""The file in which an encoder leaves its first pass."""
RECONSTRUCTION = "reconstruction.yuv"
"""The file in which a program leaves the pictures that it has coded, raw or as Y4M."""


@dataclass(frozen=True)
class Encoder:
    """An encoder with its settings: an `FFmpegEncoder`, or a user's `ProgramEncoder`."""

    name: str
    """Its value in the `encoder` column."""
    files: tuple[NamedFile, ...] = field(default=(), kw_only=True)
    """The files that its settings name, such as a configuration or a quantiser matrix."""

    ending = ".bin"
    muxer = ""
    """FFmpeg's name for the format of its stream. If it is empty, FFmpeg finds it out."""
    passes = 2
    """The number of passes that it makes for a bit-rate."""
    longest_group = 1
    """The longest distance that it can make with B-frames between P-frames."""
    gives_vectors = False
    """Whether its stream is H.264 whose prediction can be rebuilt from the exported vectors."""
    takes_grey = True
    """Whether it codes luma alone. If not, it is given 4:2:0 with neutral chroma."""
    least_input_depth = 8
    alignment = 1
    smallest_side = 1
    """Pictures are padded with their last row and column to meet these two."""
    banner_kbit = 0
    """The part of its target that it spends on a text about its version and settings."""
    reads_its_own_input = False
    """Whether the user tells it the format of its input, so that it may misread or convert that."""
    checks_reconstruction = True
    """Whether a reconstruction that it writes must be what FFmpeg decodes from its stream."""

    @property
    def is_built_in(self) -> bool:
        """Whether all its settings are ours, so that its streams have the structure asked for."""
        return False

    @property
    def base(self) -> "Encoder | None":
        """The built-in encoder of which it is a variant, if it is one."""
        return None

    @property
    def writes_reconstruction(self) -> bool:
        """Whether its pictures are read from RECONSTRUCTION, and not decoded from its stream."""
        return False

    @property
    def checksum(self) -> str:
        """A hash of any files, apart from FFmpeg, on which its streams depend."""
        return self.files_checksum

    @property
    def files_checksum(self) -> str:
        """A hash of the files that its settings name. It is empty if they name none."""
        return digest([file.sha256 for file in self.files]) if self.files else ""

    @property
    def stream_name(self) -> str:
        return f"stream{self.ending}"

    def pixel_format(self, encoding: Encoding) -> PixelFormat:
        """Return the format of the frames that it is given."""
        chroma = "mono" if self.takes_grey and not encoding.colour else "420"
        return PixelFormat(chroma, max(encoding.depth, self.least_input_depth))

    def coded_size(self, encoding: Encoding) -> tuple[int, int]:
        """Return the width and height of the frames that it is given."""
        unit = max(self.alignment, 2 if encoding.colour else 1)
        width, height = (
            max(side, self.smallest_side) for side in (encoding.width, encoding.height)
        )
        return width + -width % unit, height + -height % unit

    def record(self) -> dict[str, Any]:
        """Spell it as a table of an experiment file."""
        raise NotImplementedError

    def check(self, encoding: Encoding, unit: str) -> None:
        """Raise InputError if it is plain, before any work, that it cannot code such frames."""

    def rate_obstacle(self, rate: Pass) -> str:
        """Say why it cannot code at this rate, or return nothing."""
        raise NotImplementedError

    def command(self, encoding: Encoding, pass_: Pass) -> list[str]:
        """Return the words of one pass, as the manifest and the cache keys hold them."""
        raise NotImplementedError

    def run(self, encoding: Encoding, pass_: Pass, frames: Iterable[Picture], folder: Path) -> None:
        """Run one pass in `folder`, on frames of its `pixel_format` and `coded_size`."""
        raise NotImplementedError

    def logged_warnings(self, folder: Path) -> list[str]:
        """Return any warnings that it printed when it ran in this folder."""
        return []

    def setting_warnings(self, encoding: Encoding, rate: Pass) -> list[str]:
        """Return any warnings that the user's settings cause in a trial of such an encode."""
        return []

    def version(self, stream: Path) -> dict[str, str]:
        """Return the name and version of its library, if the stream states them."""
        return {}

    def reported_psnrs(self, folder: Path, encoding: Encoding) -> list[float]:
        """Return any luma PSNRs that it left in its folder, for a peak of 255 or 1020."""
        return []

    def dumped_frames(self, folder: Path) -> Path | None:
        """Return any raw file of the frames as it coded them, in the format of its input."""
        return None

    def vector_obstacle(self, stream: Path) -> str:
        """Say why the vectors exported from this stream do not give its prediction, if so."""
        return ""

    def search_step(self, stream: Path) -> float | None:
        """Return the step of the motion search in pixels, if the stream states it."""
        return None


class RateTooLowError(McfrucError):
    """The target is below what the encoder spends on headers and vectors alone."""
