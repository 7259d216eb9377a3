"""Finding the video in a file that an encoder wrote."""

from pathlib import Path

import av
from av.container import InputContainer


def open_container(path: Path, muxer: str = "") -> InputContainer:
    """Open a file. Without a `muxer`, FFmpeg finds out its format."""
    return av.open(f"file:{path.absolute()}", "r", format=muxer or None, metadata_errors="replace")


def longest_track(container: InputContainer) -> int:
    """Return the number of the video track with the most frames. Another may be a cover picture."""
    frames = [track.frames for track in container.streams.video]
    return frames.index(max(frames)) if frames else 0


def track_specifier(path: Path, muxer: str) -> str:
    """Name that track for the FFmpeg program. A known `muxer` is ours, and has only one."""
    if muxer:
        return "v:0"
    try:
        with open_container(path) as container:
            return f"v:{longest_track(container)}"
    except av.FFmpegError:
        return "v:0"
