"""Finding the video in a file that an encoder wrote, for PyAV and for the FFmpeg program."""

from pathlib import Path
from typing import Any

import av
import ffmpeg
from av.container import InputContainer

from mcfruc.video.av_frames import ANY_TAGS


def open_container(path: Path, muxer: str = "") -> InputContainer:
    """Open a file. Without a `muxer`, FFmpeg finds out its format."""
    name = f"file:{path.absolute()}"
    container: InputContainer = av.open(name, "r", format=muxer or None, **ANY_TAGS)
    return container


def longest_track(container: InputContainer) -> int:
    """Return the number of the video track with the most frames. Another may be a cover picture."""
    frames = [track.frames for track in container.streams.video]
    return frames.index(max(frames)) if frames else 0


def video_input(path: Path, muxer: str, **options: object) -> Any:
    """Return the file's video as an input of ffmpeg-python, to be decoded as it was coded."""
    if muxer:
        options["format"] = muxer
    # FFmpeg would turn or flip the pictures, if the stream tells a player to.
    source = ffmpeg.input(f"file:{path.absolute()}", threads=1, noautorotate=None, **options)
    return source[_track_specifier(path, muxer)]


def _track_specifier(path: Path, muxer: str) -> str:
    """Name the longest track for the FFmpeg program. A known `muxer` is ours, and has only one."""
    if muxer:
        return "v:0"
    try:
        with open_container(path) as container:
            return f"v:{longest_track(container)}"
    except av.FFmpegError:
        return "v:0"
