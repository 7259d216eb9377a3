"""Y4M that arrives on standard input or through a named pipe, and can be read only once."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import BinaryIO

from mcfruc.common.errors import InputError
from mcfruc.video.hints import Hints
from mcfruc.video.opening import open_piped, open_video
from mcfruc.video.options import VideoOptions
from mcfruc.video.video_file import VideoFile
from mcfruc.video.y4m import read_signature

PIPE_NAME = "stdin"
"""The name of a video that comes from standard input."""


def is_piped(path: Path) -> bool:
    """Return whether the path is `-` for standard input, or a named pipe such as /dev/stdin."""
    return (str(path) == "-" and not path.exists()) or path.is_fifo()


def _open_pipe(source: Path) -> AbstractContextManager[BinaryIO]:
    if str(source) != "-":
        return source.open("rb")
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("'-' reads Y4M from a pipe, but nothing is piped in.")
    return nullcontext(sys.stdin.buffer)


def save_piped(source: Path, folder: Path) -> Path:
    """Copy piped Y4M into a file, since measuring reads a video more than once."""
    path = folder / f"{PIPE_NAME}.y4m"
    with _open_pipe(source) as pipe:
        start = read_signature(pipe)
        with path.open("wb") as file:
            file.write(start)
            shutil.copyfileobj(pipe, file)
    return path


@contextmanager
def open_for_one_pass(source: Path, options: VideoOptions) -> Iterator[VideoFile]:
    """Open a video for one pass over its frames, for which a pipe need not be saved."""
    if not is_piped(source):
        yield open_video(source, options)
        return
    with _open_pipe(source) as pipe:
        name = Path(PIPE_NAME) if str(source) == "-" else source
        yield open_piped(name, pipe, Hints.of(options), options.depth)
