"""Which FFmpeg is in use, and what it has."""

import re
import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from mcfruc.codec.encoders import ENCODERS
from mcfruc.common.errors import InputError
from mcfruc.common.files import digest, file_sha256
from mcfruc.video.ffmpeg import ffmpeg_banner, ffmpeg_program, output_of


@dataclass(frozen=True)
class Build:
    program: Path
    version: str
    fingerprint: str
    """For cache keys."""
    parts: frozenset[str]
    """The names of its encoders and filters."""

    def require(self, parts: Iterable[str]) -> None:
        if missing := [part for part in dict.fromkeys(parts) if part not in self.parts]:
            raise InputError(
                f"{self.program} is not an FFmpeg with {' and '.join(missing)}. Name another in "
                "MCFRUC_FFMPEG, or unset that to use the bundled one."
            )


def ffmpeg_build() -> Build:
    program = Path(ffmpeg_program())
    return _build_of(program, program.stat().st_mtime_ns)


@cache
def _build_of(program: Path, modified: int) -> Build:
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
    return Build(program, version, digest(banner, libraries), parts)
