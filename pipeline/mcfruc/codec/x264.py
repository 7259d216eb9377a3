"""Two-pass x264 encodes of luma, with every command built by ffmpeg-python."""

import re
import shutil
import subprocess
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from pathlib import Path

import ffmpeg
import numpy as np

from mcfruc.common.arrays import Plane
from mcfruc.common.errors import InputError, McfrucError
from mcfruc.common.files import digest, file_sha256
from mcfruc.video.ffmpeg import QUIET, FFmpegError, feeding, ffmpeg_program

STREAM, STATISTICS = "stream.264", "pass-0.log"
HIGHEST_KBPS = 2_000_000

# The exported vectors carry no reference index, no weights and nothing below 8x8, so the stream
# must have none. `cpu-independent` lets the machines of a cluster agree.
_MEASURABLE = (
    "ref=1:weightp=0:keyint=infinite:scenecut=0:mbtree=0:partitions=p8x8,b8x8,i8x8,i4x4"
    ":b-adapt=0:b-pyramid=none:cpu-independent=1"
)
# One first pass serves all rates. Its own rate is fixed, so that a result does not depend on which
# other rates were asked for.
_FIRST_PASS_BPP = 0.1
_SEI_KBIT = 5


class RateTooLowError(McfrucError):
    """The target is below what x264 spends on headers and vectors alone."""


@dataclass(frozen=True)
class Encoding:
    """Everything about an encode but its rate."""

    width: int
    height: int
    fps: Fraction
    """Of the frames that are coded."""
    frames: int
    group: int | None = 1
    """Frames from one P-frame to the next. None leaves all to x264's ordinary settings."""

    def kbps(self, bpp: float) -> float:
        return float(bpp * self.width * self.height * self.fps / 1000)

    def target_for(self, kbps: float) -> int:
        """What to ask for. x264 pays for its SEI out of the budget, which starves a short clip."""
        return min(round(kbps + float(_SEI_KBIT * self.fps / self.frames)), HIGHEST_KBPS)

    @property
    def first_pass_kbps(self) -> int:
        return max(1, self.target_for(self.kbps(_FIRST_PASS_BPP)))

    def arguments(self, number: int, kbps: int, extra: str = "") -> list[str]:
        """The command for pass 1 or 2, or for 0, a single pass, less the program's name."""
        options: dict[str, object] = {"vcodec": "libx264", "preset": "medium", "threads": 1}
        if self.group is not None:
            settings = f"{_MEASURABLE}:bframes={self.group - 1}{extra}"
            options |= {"tune": "psnr", "x264-params": settings}
        if number:
            options |= {"pass": number, "passlogfile": "pass", "video_bitrate": f"{kbps}k"}
        source = ffmpeg.input(
            "pipe:0",
            format="rawvideo",
            pix_fmt="gray",
            video_size=(self.width, self.height),
            framerate=str(self.fps),
            threads=1,
        )
        target, muxer = ("-", "null") if number == 1 else (STREAM, "h264")
        output = source.output(
            target, format=muxer, pix_fmt="gray", fps_mode="passthrough", **options
        )
        command = output.global_args(*QUIET, "-filter_threads", "1").overwrite_output().compile()
        return list(command[1:])


def encode(arguments: list[str], lumas: Iterable[Plane], folder: Path) -> None:
    """Run one pass in `folder`, which holds STATISTICS and STREAM."""
    try:
        with feeding(arguments, folder) as pipe:
            for luma in lumas:
                pipe.write(np.ascontiguousarray(luma).data)
    except FFmpegError as error:
        if refusal := re.search(r"bitrate is too low\. estimated minimum is (\d+)", error.log):
            raise RateTooLowError(f"x264 needs more than {refusal[1]} kbit/s here") from error
        raise


def first_pass(encoding: Encoding, kbps: int, lumas: Iterable[Plane], folder: Path) -> Path:
    """Run pass 1, and return its statistics file."""
    arguments = encoding.arguments(1, kbps)
    encode(arguments, lumas, folder)
    # x264 only logs a failure to write this file, as on a full disk.
    path = folder / STATISTICS
    counted = path.read_bytes().count(b";\n") if path.exists() else 0
    if counted != encoding.frames:
        raise FFmpegError(f"analysed {counted} of {encoding.frames} frames", arguments, "")
    return path


def encoder_build() -> dict[str, str]:
    """The FFmpeg in use: its `version`, and a `fingerprint` of the build for cache keys."""
    program = Path(ffmpeg_program())
    return _build_of(program, program.stat().st_mtime_ns)


@cache
def _build_of(program: Path, modified: int) -> dict[str, str]:
    def output(*command: str | Path) -> str:
        return subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, check=False
        ).stdout.decode(errors="replace")

    try:
        banner = output(program, "-version")
    except OSError as error:
        raise InputError(f"{program} cannot be run ({error.strerror}).") from error
    if "libx264" not in banner:
        raise InputError(
            f"{program} is not an FFmpeg with libx264. Name another in MCFRUC_FFMPEG, or unset "
            "that to use the bundled one."
        )
    # A system FFmpeg links to x264, which can be upgraded under it.
    linked = output("ldd", program) if shutil.which("ldd") else ""
    libraries = [file_sha256(Path(path)) for path in re.findall(r"=> (/\S*libx264\S*)", linked)]
    version = banner.partition(" Copyright")[0].removeprefix("ffmpeg version ")
    return {"version": version, "fingerprint": digest(banner, libraries)}
