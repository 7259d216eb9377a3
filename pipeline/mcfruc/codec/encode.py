"""Encoding luma with any encoder, and finding out which encoders this FFmpeg has."""

import re
import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import ffmpeg
import numpy as np

from mcfruc.codec.encoders import ENCODERS
from mcfruc.codec.protocol import HIGHEST_KBPS, STATISTICS, Encoder, Encoding, Pass
from mcfruc.common.arrays import Plane
from mcfruc.common.errors import InputError, McfrucError
from mcfruc.common.files import digest, file_sha256
from mcfruc.video.ffmpeg import (
    QUIET,
    FFmpegError,
    ffmpeg_banner,
    ffmpeg_program,
    output_of,
    pipe_to_ffmpeg,
)
from mcfruc.video.pixels import PixelFormat

# One first pass serves all rates. Its own rate is fixed, so that a result does not depend on which
# other rates were asked for.
_FIRST_PASS_BPP = 0.1


class RateTooLowError(McfrucError):
    """The target is below what the encoder spends on headers and vectors alone."""


@dataclass(frozen=True)
class EncodeJob:
    """One encoder on one set of frames. It works in a folder, which holds its files."""

    encoder: Encoder
    encoding: Encoding

    @property
    def stream_name(self) -> str:
        return f"stream{self.encoder.ending}"

    def target_for(self, kbps: float) -> int:
        """Return the rate to ask for, raised by the banner, which would starve a short clip."""
        banner = float(self.encoder.banner_kbit * self.encoding.fps / self.encoding.frames)
        return min(round(kbps + banner), HIGHEST_KBPS)

    @property
    def shared_first_pass(self) -> Pass:
        return Pass(1, max(1, self.target_for(self.encoding.kbps(_FIRST_PASS_BPP))))

    @property
    def _pixels(self) -> PixelFormat:
        depth = max(self.encoding.depth, self.encoder.least_input_depth)
        return PixelFormat("mono" if self.encoder.takes_grey else "420", depth)

    @property
    def coded_size(self) -> tuple[int, int]:
        unit, least = self.encoder.alignment, self.encoder.smallest_side
        width, height = (max(side, least) for side in (self.encoding.width, self.encoding.height))
        return width + -width % unit, height + -height % unit

    def arguments(self, step: Pass) -> list[str]:
        """Return FFmpeg's arguments for one pass, without the program's name."""
        encoder, encoding = self.encoder, self.encoding
        options = {"vcodec": encoder.library, "threads": 1, **encoder.options(encoding, step)}
        if step.number:
            options |= {**encoder.pass_options(step), "video_bitrate": f"{step.kbps}k"}
        source = ffmpeg.input(
            "pipe:0",
            format="rawvideo",
            pix_fmt=self._pixels.name,
            video_size=self.coded_size,
            framerate=str(encoding.fps),
            threads=1,
        )
        target, muxer = ("-", "null") if step.number == 1 else (self.stream_name, encoder.muxer)
        output = source.output(
            target, format=muxer, pix_fmt=self._pixels.name, fps_mode="passthrough", **options
        )
        command = output.global_args(*QUIET, "-filter_threads", "1").overwrite_output().compile()
        return list(command[1:])

    def _feed(self, lumas: Iterable[Plane], pipe: BinaryIO) -> None:
        pixels, encoding, (width, height) = self._pixels, self.encoding, self.coded_size
        margins = (0, height - encoding.height), (0, width - encoding.width)
        shift = pixels.bit_depth - encoding.depth
        chroma = 2, *pixels.chroma_shape(width, height)
        neutral = np.full(chroma, 1 << pixels.bit_depth - 1, pixels.sample_type).tobytes()
        for luma in lumas:
            if luma.shape != (height, width):
                luma = np.pad(luma, margins, "edge")
            if shift:
                luma = luma * np.uint16(1 << shift)
            pipe.write(np.ascontiguousarray(luma, pixels.sample_type).data)
            pipe.write(neutral)

    def run(self, step: Pass, lumas: Iterable[Plane], folder: Path) -> Path:
        """Run one pass, and return what it made: its statistics, or the stream."""
        arguments, encoding = self.arguments(step), self.encoding
        try:
            with pipe_to_ffmpeg(arguments, folder) as pipe:
                self._feed(lumas, pipe)
        except FFmpegError as error:
            if refusal := self.encoder.refusal(error.log):
                raise RateTooLowError(refusal) from error
            raise
        if step.number != 1:
            return folder / self.stream_name
        path = folder / STATISTICS
        if not path.exists() or not self.encoder.has_analysed(path.read_bytes(), encoding.frames):
            raise FFmpegError(f"did not analyse all {encoding.frames} frames", arguments, "")
        return path

    def facts(self, stream: Path) -> dict[str, Any]:
        """Describe a finished stream: its `bytes` of video, and the library's `version`."""
        if not stream.is_file() or not stream.stat().st_size:
            raise McfrucError("FFmpeg wrote no stream.")
        size = self.encoder.video_bytes(stream, self.encoding.frames)
        return {"bytes": size, "version": self.encoder.version(stream)}


@dataclass(frozen=True)
class FFmpegBuild:
    """The FFmpeg program in use, and what it can do."""

    program: Path
    version: str
    fingerprint: str
    """A checksum of its version and its encoders' libraries, for cache keys."""
    parts: frozenset[str]
    """The names of its encoders and filters."""

    def require(self, parts: Iterable[str]) -> None:
        if missing := [part for part in dict.fromkeys(parts) if part not in self.parts]:
            raise InputError(
                f"{self.program} is not an FFmpeg with {' and '.join(missing)}. Name another in "
                "MCFRUC_FFMPEG, or unset that to use the bundled one."
            )


def ffmpeg_build() -> FFmpegBuild:
    program = Path(ffmpeg_program())
    return _build_of(program, program.stat().st_mtime_ns)


@cache
def _build_of(program: Path, modified: int) -> FFmpegBuild:
    banner = ffmpeg_banner()
    listed = output_of(program, "-encoders") + output_of(program, "-filters")
    # A system FFmpeg links to its encoders, which can be upgraded under it.
    linked = output_of("ldd", program) if shutil.which("ldd") else ""
    names = "|".join(encoder.library.partition("-")[0] for encoder in ENCODERS.values())
    libraries = [
        file_sha256(Path(path)) for path in re.findall(rf"=> (/\S*(?:{names})\S*)", linked)
    ]
    version = banner.partition(" Copyright")[0].removeprefix("ffmpeg version ")
    parts = frozenset(re.findall(r"^ [A-Z.|]+ +(\S+)", listed, re.MULTILINE))
    return FFmpegBuild(program, version, digest(banner, libraries), parts)
