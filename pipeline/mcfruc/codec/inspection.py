"""What FFmpeg finds in the stream of a user's encoder: the size, depth and number of its frames."""

import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

from mcfruc.codec.encode import EncoderSetup
from mcfruc.codec.encoder_log import log_lines
from mcfruc.codec.tracks import video_input
from mcfruc.common.errors import McfrucError
from mcfruc.common.spelling import option_name
from mcfruc.video.ffmpeg import FFmpegError, ffmpeg_program

_FRAME_LINE = re.compile(r" n: *\d+ .* fmt:(\S+) .*?\bs:(\d+)x(\d+) ")
"""The line that FFmpeg's `showinfo` filter logs for each frame."""
_PLANAR = re.compile(r"(?:gray|yuvj?(?P<chroma>\d{3})p)(?:(?P<depth>\d+)le)?")
_TEXT_PIXELS = "pal8"
"""FFmpeg takes an unknown file that ends in `.bin` for text, and draws it in this format."""
_NO_VIDEO = "no video is found"
_ERROR = re.compile(r"^\[(?:error|fatal)\] (.*)")


@dataclass(frozen=True)
class FrameFormat:
    """The size and the samples of a decoded frame."""

    width: int
    height: int
    pix_fmt: str
    """FFmpeg's name for the pixel format."""

    @property
    def depth(self) -> int:
        planar = _PLANAR.fullmatch(self.pix_fmt)
        return int(planar["depth"] or 8) if planar else 0

    def check(self, setup: EncoderSetup, what: str, may_be_deeper: bool = False) -> None:
        """Raise McfrucError unless frames of this format can be compared with the input."""
        height, width = setup.plane_shapes[0]
        planar = _PLANAR.fullmatch(self.pix_fmt)
        depth = setup.encoding.depth
        if (self.width, self.height) != (width, height):
            raise McfrucError(
                f"Its {what} has pictures of {self.width}x{self.height}, but it was given "
                f"{width}x{height}. Have it code that size, without scaling or cropping."
            )
        if not planar or (setup.encoding.colour and planar["chroma"] != "420"):
            raise McfrucError(
                f"Its {what} has the pixel format {self.pix_fmt}, but it was given 4:2:0. Have it "
                "code that format."
            )
        if self.depth < depth or (self.depth > depth and not may_be_deeper):
            raise McfrucError(
                f"Its {what} has {self.depth} bits, but it was given {depth}. Have it code at "
                f"{depth} bits, or change {option_name('depth')}."
            )


@dataclass(frozen=True)
class Inspection:
    """The outcome of decoding a whole stream."""

    frames: list[FrameFormat]
    error: str
    """FFmpeg's first complaint, if it did not reach the end."""

    def check(self, setup: EncoderSetup, may_be_deeper: bool = False) -> None:
        """Raise McfrucError unless the stream holds each frame of the input, in its format."""
        for frame in dict.fromkeys(self.frames):
            frame.check(setup, "stream", may_be_deeper)
        if self.error and not self.frames:
            raise McfrucError(f"FFmpeg cannot decode its stream: {self.error}")
        if self.error:
            raise McfrucError(
                f"FFmpeg decodes {len(self.frames)} of its {setup.encoding.frames} frames, and "
                f"then says: {self.error}"
            )
        check_frame_count(len(self.frames), setup, "stream")


def check_frame_count(count: int, setup: EncoderSetup, what: str) -> None:
    if count != setup.encoding.frames:
        raise McfrucError(
            f"Its {what} has {count} frames, not {setup.encoding.frames}. Have it code each frame "
            "once, without dropping or adding any."
        )


def inspect_stream(path: Path, setup: EncoderSetup) -> Inspection:
    """Decode a stream, and list its frames. Checksums are left to the decode that is scored."""
    video = video_input(path, setup.muxer, err_detect="explode")
    output = video.filter("showinfo", checksum=0).output("-", format="null", fps_mode="passthrough")
    flags = "-hide_banner", "-nostdin", "-nostats", "-xerror", "-loglevel", "repeat+level+info"
    command = output.global_args(*flags).compile(ffmpeg_program())
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    log = done.stderr.decode(errors="replace").replace(f"file:{path.absolute()}", path.name)
    if done.returncode < 0:  # This says nothing about the stream.
        raise FFmpegError(f"was killed by signal {-done.returncode}", command[1:], log)
    frames = [
        FrameFormat(int(width), int(height), pix_fmt)
        for pix_fmt, width, height in _FRAME_LINE.findall(log)
        if pix_fmt != _TEXT_PIXELS
    ]
    if frames and not done.returncode:
        return Inspection(frames, "")
    if "matches no streams" in log:
        return Inspection(frames, _NO_VIDEO)
    errors = (error[1] for error in map(_ERROR.match, log_lines(log)) if error)
    return Inspection(frames, next(errors, _NO_VIDEO))
