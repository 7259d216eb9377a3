"""The settings of a conversion, the output formats, and opening the output file or pipe."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

from mcfruc.common import values
from mcfruc.common.errors import InputError
from mcfruc.common.files import make_folder
from mcfruc.common.spelling import option_name
from mcfruc.common.values import Size
from mcfruc.jobs.upconvert.timing import ByFactor, OutputRate, ToRate
from mcfruc.video.options import VideoOptions

OutputOption = tuple[str, str]
"""An FFmpeg output option: its name without the dash, and its value."""

_DEFAULT_FACTOR = 2
_MILLISECONDS = 1000
_STDIN, _STDOUT, _STDERR = range(3)


@dataclass(frozen=True)
class OutputCodec:
    """A video encoder of the output, with its FFmpeg options and its default and highest CRF."""

    options: Mapping[str, str]
    crf: int
    highest_crf: int
    needs_even_size: bool


@dataclass(frozen=True)
class Container:
    """An output container format, with its encoders and the extras that it can hold."""

    encoder: OutputCodec
    audio_codecs: tuple[str, ...]
    """The audio codecs that are copied, at the rates and layouts that the format takes."""
    audio_encoders: tuple[str, ...]
    """The encoders for other audio, in order of preference. The last takes any layout."""
    subtitle_codecs: tuple[str, ...]
    stereo_modes: tuple[str, ...] = ()
    takes_attachments: bool = False
    ticks_per_second: int | None = None
    """The ticks to a second where the format fixes its unit of time, or else None."""


# x264 would hold dozens of frames, which at 1080p takes more memory than all the rest.
_LOW_MEMORY_PARAMS = "rc-lookahead=4:sync-lookahead=0:bframes=2:sliced-threads=1"
X264 = OutputCodec(
    {"c:v": "libx264", "preset": "veryfast", "x264-params": _LOW_MEMORY_PARAMS},
    crf=16,
    highest_crf=51,
    needs_even_size=True,
)
_VP9 = OutputCodec(
    {
        "c:v": "libvpx-vp9",
        "b:v": "0",
        "deadline": "realtime",
        "cpu-used": "5",
        "lag-in-frames": "0",
    },
    crf=20,
    highest_crf=63,
    needs_even_size=False,
)
_COMMON_AUDIO = ("aac", "ac3", "eac3", "mp3")
_LINEAR_AUDIO = ("pcm_u8", "pcm_s16le", "pcm_s16be", "pcm_s24le", "pcm_s24be", "pcm_f32le")
_PACKED_VIEWS = ("left_right", "right_left", "top_bottom", "bottom_top")
_INTERLEAVED_VIEWS = tuple(
    f"{pattern}_{order}"
    for pattern in ("checkerboard", "row_interleaved", "col_interleaved")
    for order in ("lr", "rl")
)

CONTAINERS = {
    ".mp4": Container(
        X264, (*_COMMON_AUDIO, "alac", "flac", "opus"), ("aac", "libopus"), ("mov_text",)
    ),
    ".mov": Container(
        X264, (*_COMMON_AUDIO, *_LINEAR_AUDIO, "alac"), ("aac", "pcm_s24le"), ("mov_text",)
    ),
    ".mkv": Container(
        X264,
        (*_COMMON_AUDIO, *_LINEAR_AUDIO, "alac", "dts", "flac", "mp2", "opus", "truehd", "vorbis"),
        ("flac", "pcm_s24le"),
        ("ass", "subrip", "webvtt", "dvb_subtitle", "dvd_subtitle", "hdmv_pgs_subtitle"),
        (*_PACKED_VIEWS, *_INTERLEAVED_VIEWS, "anaglyph_cyan_red", "anaglyph_green_magenta"),
        takes_attachments=True,
        ticks_per_second=_MILLISECONDS,
    ),
    ".webm": Container(
        _VP9,
        ("opus", "vorbis"),
        ("libopus",),
        ("webvtt",),
        _PACKED_VIEWS,
        ticks_per_second=_MILLISECONDS,
    ),
}


@dataclass(frozen=True)
class UpconvertSettings:
    """The options of a conversion. Those of type `object` are checked where they are used."""

    output_rate: OutputRate
    slow_motion: bool
    method: object
    jobs: object
    crf: object
    """The constant rate factor as given, since its range depends on the target."""
    video: VideoOptions
    length: int | None
    """The number of frames to write, if that is given."""
    scale_to: Size | None
    """The size of the pictures to write, if that is given."""

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> "UpconvertSettings":
        """Check the arguments of `upconvert_file`."""
        factor = given["factor"]
        to_fps = given["to_fps"]
        if factor is not None and to_fps is not None:
            raise InputError(f"Give {option_name('factor')} or {option_name('to_fps')}, not both.")
        output_rate: OutputRate
        if to_fps is None:
            output_rate = ByFactor.parse(_DEFAULT_FACTOR if factor is None else factor)
        else:
            output_rate = ToRate(values.frame_rate(to_fps, option_name("to_fps")))
        length = given["length"]
        if length is not None:
            length = values.whole_number(length, option_name("length"), 1)
        scale_to = given["scale_to"]
        if scale_to is not None:
            scale_to = values.size(scale_to, option_name("scale_to"))
        return cls(
            output_rate=output_rate,
            slow_motion=values.switch(given["slow_motion"], option_name("slow_motion")),
            method=given["method"],
            jobs=given["jobs"],
            crf=given["crf"],
            video=VideoOptions.parse(given),
            length=length,
            scale_to=scale_to,
        )

    def output_fps(self, source_fps: Fraction) -> Fraction:
        return source_fps if self.slow_motion else self.output_rate.rate(source_fps)

    def stretch(self, source_fps: Fraction) -> Fraction:
        """Return the seconds of output to a second of the source."""
        return self.output_rate.rate(source_fps) / self.output_fps(source_fps)


@dataclass(frozen=True)
class OutputFile:
    """The file or pipe that a conversion writes to."""

    path: Path
    container: Container | None = None
    """The container format, or None for Y4M."""
    crf: int = 0
    pipe: BinaryIO | None = None

    def __str__(self) -> str:
        return "standard output" if self.pipe else str(self.path)

    def make_ready(self, fps: Fraction, video: Path) -> None:
        """Check that the format holds `fps` and the file is not `video`, and make its folder.

        `video` is the file that is read, which a `.cfg` source only names.
        """
        highest = (self.container and self.container.ticks_per_second) or values.HIGHEST_FPS
        if fps > highest:
            raise InputError(
                f"{self}: its format holds at most {highest} fps, not {float(fps):g}. "
                "Choose a smaller factor or rate."
            )
        if not self.pipe:
            _check_file(self.path, video)
            make_folder(self.path.parent)


@contextmanager
def open_target(path: Path, source: Path, crf: object) -> Iterator[OutputFile]:
    """Check the output's path and CRF, and claim standard output if the path is `-`."""
    is_piped = str(path) == "-"
    if not is_piped:
        _check_file(path, source)
    container = CONTAINERS.get(path.suffix.lower())
    if container:
        encoder = container.encoder
        chosen = encoder.crf if crf is None else crf
        yield OutputFile(
            path, container, values.whole_number(chosen, option_name("crf"), 0, encoder.highest_crf)
        )
    elif crf is not None:
        raise InputError(
            f"Y4M is not compressed. Leave out {option_name('crf')}, or write to .mp4 or .mkv."
        )
    elif is_piped:
        with _claim_stdout(source) as pipe:
            yield OutputFile(path, pipe=pipe)
    else:
        yield OutputFile(path)


def _check_file(path: Path, source: Path) -> None:
    if path.exists() and _is_source(path.stat(), source):
        raise InputError(f"{path}: it is the input, which is never overwritten. Choose another.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: it is a folder or a device. Name a file to write.")
    endings = (".y4m", *CONTAINERS)
    if path.suffix.lower() not in endings:
        raise InputError(
            f"{path}: its ending names no format that can be written. "
            f"Choose from: {', '.join(endings)}."
        )


def _is_source(file: os.stat_result, source: Path) -> bool:
    with suppress(OSError):  # Opening the source says what is wrong with it.
        is_stdin = str(source) == "-" and not source.exists()
        return os.path.samestat(file, os.fstat(_STDIN) if is_stdin else source.stat())
    return False


@contextmanager
def _claim_stdout(source: Path) -> Iterator[BinaryIO]:
    """Yield standard output for the video alone. Whatever else is printed goes to stderr."""
    if sys.stdout is None or os.isatty(_STDOUT):
        raise InputError("'-' writes Y4M to a pipe, but there is none. Add one, or name a file.")
    if source.is_file() and _is_source(os.fstat(_STDOUT), source):
        raise InputError("Standard output is the input, which is never overwritten.")
    sys.stdout.flush()
    with os.fdopen(os.dup(_STDOUT), "wb") as pipe, redirect_stdout(sys.stderr):
        os.dup2(_STDERR, _STDOUT)
        try:
            yield pipe
        finally:
            os.dup2(pipe.fileno(), _STDOUT)
