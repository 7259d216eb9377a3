"""The build of the FFmpeg program in use: its fingerprint, its encoders and their options."""

import os
import re
import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

from mcfruc.common.errors import InputError
from mcfruc.common.files import digest, file_sha256
from mcfruc.video.ffmpeg import ffmpeg_banner, ffmpeg_program, output_of

_LIBRARY = re.compile(
    r"=> (/.*lib(?:x26[45]|vpx|aom|vvenc|SvtAv1|dav1d|vmaf|avcodec|avfilter|swscale)\S*) \("
)
"""A line of `ldd` for a library that encodes, decodes or scores."""


@dataclass(frozen=True)
class FFmpegBuild:
    """The FFmpeg program in use, and what it can do."""

    program: Path
    modified: int
    """The time of the program's last change, so that one which is replaced is asked anew."""
    banner: str
    parts: frozenset[str]
    """The names of its encoders and filters."""

    @property
    def version(self) -> str:
        return self.banner.partition(" Copyright")[0].removeprefix("ffmpeg version ")

    @cached_property
    def fingerprint(self) -> str:
        """A checksum of the program and its libraries, for cache keys."""
        # A system FFmpeg links to libraries, which can be upgraded under it.
        linked = output_of("ldd", self.program) if shutil.which("ldd") else ""
        libraries = [file_sha256(Path(path)) for path in _LIBRARY.findall(linked)]
        return digest(self.banner, file_sha256(self.program), libraries)

    def require(self, parts: Iterable[str]) -> None:
        missing = [part for part in dict.fromkeys(parts) if part not in self.parts]
        if missing:
            remedy = ""
            if "MCFRUC_FFMPEG" in os.environ:
                remedy = ", or unset that to use the bundled one"
            raise InputError(
                f"{self.program} is not an FFmpeg with {' and '.join(missing)}. Name one that has "
                f"it in MCFRUC_FFMPEG{remedy}."
            )

    def encoder_options(self, library: str) -> frozenset[str]:
        """Return the names of the options that belong to one encoder alone."""
        return _encoder_options(self, library)


def ffmpeg_build() -> FFmpegBuild:
    program = Path(ffmpeg_program())
    return _build_of(program, program.stat().st_mtime_ns)


@cache
def _build_of(program: Path, modified: int) -> FFmpegBuild:
    banner = ffmpeg_banner()
    listed = output_of(program, "-encoders") + output_of(program, "-filters")
    parts = frozenset(re.findall(r"^ [A-Z.|]+ +(\S+)", listed, re.MULTILINE))
    return FFmpegBuild(program, modified, banner, parts)


@cache
def _encoder_options(build: FFmpegBuild, library: str) -> frozenset[str]:
    listing = output_of(build.program, "-hide_banner", "-h", f"encoder={library}")
    return frozenset(re.findall(r"^  -(\S+)", listing, re.MULTILINE))
