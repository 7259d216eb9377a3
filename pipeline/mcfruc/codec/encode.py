"""Encoding some frames with any encoder: padding them, and running its passes."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from mcfruc.codec.bit_count import BitCount, count_bits
from mcfruc.codec.protocol import HIGHEST_KBPS, PASS_LOG, Encoder, Encoding, Pass
from mcfruc.common.arrays import Picture
from mcfruc.common.errors import McfrucError
from mcfruc.common.files import digest
from mcfruc.video.ffmpeg import FFmpegError
from mcfruc.video.pixels import PixelFormat

# One first pass serves all rates. Its own rate is fixed, so that a result does not depend on which
# other rates were asked for.
_FIRST_PASS_BPP = 0.1
_FULL_DISK_BYTES = 1 << 20
"""A disk with less room than this is taken for full."""


@dataclass(frozen=True)
class EncoderSetup:
    """One encoder on one set of frames. It works in a folder, which holds its files."""

    encoder: Encoder
    encoding: Encoding

    def target_for(self, kbps: float) -> int:
        """Return the target that leaves `kbps` for the video once the encoder's banner is paid."""
        banner = float(self.encoder.banner_kbit * self.encoding.fps / self.encoding.frames)
        return min(round(kbps + banner), HIGHEST_KBPS)

    @property
    def shared_first_pass(self) -> Pass:
        return Pass(1, max(1, self.target_for(self.encoding.kbps(_FIRST_PASS_BPP))))

    def last_pass(self, target_kbps: int) -> Pass:
        """Return the pass that makes the stream at a bit-rate."""
        return Pass(2 if self.encoder.passes == 2 else 0, target_kbps)

    @property
    def muxer(self) -> str:
        """FFmpeg's name for the format of the stream, or empty if that must be probed."""
        return self.encoding.muxer or self.encoder.muxer

    @cached_property
    def pixel_format(self) -> PixelFormat:
        return self.encoder.pixel_format(self.encoding)

    @cached_property
    def plane_shapes(self) -> list[tuple[int, int]]:
        """The rows and columns of each plane that the encoder is given."""
        return self.pixel_format.plane_shapes(*self.encoder.coded_size(self.encoding))

    @property
    def identity(self) -> str:
        """A hash of all that the encoder is given, apart from its command and the samples."""
        encoder = self.encoder
        given = self.encoding, self.pixel_format, self.plane_shapes
        return digest(repr(given), encoder.checksum, encoder.checks_reconstruction)

    def run(self, pass_: Pass, pictures: Iterable[Picture], folder: Path) -> Path:
        """Run one pass, and return what it made: its log, or the stream."""
        self.encoder.run(self.encoding, pass_, map(self.input_frame, pictures), folder)
        return folder / (PASS_LOG if pass_.number == 1 else self.encoder.stream_name)

    def input_frame(self, picture: Picture) -> Picture:
        """Bring a picture to the encoder's size and depth, with neutral chroma if it needs any."""
        pixels = self.pixel_format
        shapes = self.plane_shapes
        shift = pixels.bit_depth - self.encoding.depth
        planes = []
        for plane, shape in zip(picture, shapes, strict=False):
            if plane.shape != shape:
                more_rows, more_columns = np.subtract(shape, plane.shape)
                plane = np.pad(plane, [(0, more_rows), (0, more_columns)], "edge")
            if shift:
                plane = plane * np.uint16(1 << shift)
            planes.append(np.ascontiguousarray(plane, pixels.sample_type))
        neutral = 2 ** (pixels.bit_depth - 1)
        planes += [np.full(shape, neutral, pixels.sample_type) for shape in shapes[len(planes) :]]
        return tuple(planes)

    def count_bits(self, stream: Path) -> BitCount:
        """Count the video in a finished stream, by the rule that holds for every encoder."""
        if not stream.is_file() or not stream.stat().st_size:
            raise McfrucError("It wrote no stream.")
        return count_bits(stream, self.encoding.frames, self.muxer)

    def video_bytes(self, stream: Path) -> int:
        return self.count_bits(stream).size


@contextmanager
def encoding_folder(parent: Path) -> Iterator[Path]:
    """Yield a temporary folder for an encoder. If FFmpeg fails on a full disk, raise that."""
    with tempfile.TemporaryDirectory(dir=parent) as name:
        try:
            yield Path(name)
        except FFmpegError as error:
            # FFmpeg cannot say that the disk is full, since its log lies on the same one.
            if shutil.disk_usage(name).free < _FULL_DISK_BYTES:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from error
            raise
