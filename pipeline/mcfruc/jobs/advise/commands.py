"""The commands that carry advice out: the encode, and the restoring of the frame rate."""

import os
import shutil
from pathlib import Path

from mcfruc.codec.ffmpeg_encoder import FFmpegEncoder
from mcfruc.codec.protocol import Encoding, Pass
from mcfruc.fruc.method_process import MethodFile
from mcfruc.fruc.methods import Method
from mcfruc.fruc.names import DEFAULT_METHOD
from mcfruc.video.ffmpeg import ffmpeg_program
from mcfruc.video.hints import stem_of
from mcfruc.video.pixels import PixelFormat
from mcfruc.video.storage import StoredFrames
from mcfruc.video.video_file import Selection, VideoFile

PLACEHOLDER = "INPUT"
"""It stands for a video that FFmpeg cannot read as we do."""

Command = list[str]


def input_arguments(video: VideoFile) -> list[str] | None:
    """Return FFmpeg's arguments for reading a video, or None if it cannot read it as we do."""
    reader = video.reader
    is_packed = isinstance(reader, StoredFrames) and reader.storage.packer
    if video.kind == "images" or is_packed or video.pix_fmt == "yv12":
        return None
    source = ["-i", _plain_path(video.path, "file:" * (":" in str(video.path)))]
    if video.kind == "raw":
        geometry = ["-pixel_format", video.pix_fmt, "-video_size", f"{video.width}x{video.height}"]
        return ["-f", "rawvideo", *geometry, "-framerate", str(video.fps), *source]
    is_stated = video.origins["fps"] in ("header", "timestamps")
    return source if is_stated else ["-r", str(video.fps), *source]


def _plain_path(path: Path | str, prefix: str = "") -> str:
    """Spell a path so that no program takes it for an option."""
    return f"{prefix or './' * str(path).startswith('-')}{path}"


def _filters(video: VideoFile, selection: Selection, factor: int, least_side: int) -> list[str]:
    (width, height), filters = video.selected_size(selection), []
    if selection.start or selection.frames:
        end = f":end_frame={selection.start + selection.frames}" if selection.frames else ""
        filters += [f"trim=start_frame={selection.start}{end}", "setpts=PTS-STARTPTS"]
    filters += [f"crop={width}:{height}:exact=1"] * bool(selection.crop)
    filters += [f"framestep={factor}"] * (factor > 1)
    padded = [max(side + side % 2, least_side) for side in (width, height)]
    if padded != [width, height]:  # In 4:2:0 itself, FFmpeg would pad from an even size.
        filters += ["format=yuv444p16le", "pad={}:{}".format(*padded)]
    return filters


def advised_commands(
    video: VideoFile,
    source: list[str] | None,
    selection: Selection,
    encoder: FFmpegEncoder,
    method: Method,
    factor: int,
    kbps: float,
) -> list[Command]:
    """Return each pass of the encode and, if frames are dropped, the command that restores them.

    `source` holds the `input_arguments`. The encode aims at the rate, since the CRF of a sample
    would miss it on a whole film.
    """
    stem = stem_of(video.path).replace(":", "_").replace("%", "_")
    coded, restored = (_plain_path(f"{stem}_{end}.mkv") for end in (f"{kbps:g}k", "restored"))
    is_on_path = shutil.which("ffmpeg") and "MCFRUC_FFMPEG" not in os.environ
    reading = ["ffmpeg" if is_on_path else ffmpeg_program(), *(source or ["-i", PLACEHOLDER])]
    if filters := _filters(video, selection, factor, encoder.smallest_side):
        reading += ["-vf", ",".join(filters)]
    # FFmpeg takes all grey for full range, and would squeeze it on the way to 4:2:0.
    is_grey = video.chroma == "mono" and encoder.takes_grey
    pixels = PixelFormat("mono" if is_grey else "420", video.depth)
    encoding = Encoding(*video.selected_size(selection), video.fps / factor, 0, None, video.depth)
    is_trimmed = selection.start or selection.frames
    sound = ["-an"] if is_trimmed else ["-c:a", "copy"] * (video.kind == "container")
    commands = []
    for number in (1, 2) if encoder.passes == 2 else (0,):
        options = encoder.output_options(
            encoding, Pass(number, max(1, round(kbps))), measuring=False
        )
        options.pop("passlogfile", None)
        names = {"vcodec": "c:v", "video_bitrate": "b:v"}
        words = [
            word for n, value in options.items() for word in (f"-{names.get(n, n)}", str(value))
        ]
        target = ["-an", "-f", "null", "-"] if number == 1 else [*sound, coded]
        commands.append([*reading, "-pix_fmt", pixels.name, *words, *target])
    if factor > 1:
        name = method.code.import_name if isinstance(method.code, MethodFile) else str(method)
        more = ["--method", name] * (name != DEFAULT_METHOD) + ["--depth", "10"] * (video.depth > 8)
        commands.append(["mcfruc", "upconvert", coded, restored, "--factor", str(factor), *more])
    return commands
