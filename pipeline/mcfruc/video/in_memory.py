"""Video that is no file: arrays, or Y4M from a pipe. To be measured, it is saved first."""

import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mcfruc.common import values
from mcfruc.common.errors import InputError
from mcfruc.video.formats.hints import Hints
from mcfruc.video.formats.y4m import SAVED_FRAMES
from mcfruc.video.formats.y4m_pipe import read_signature
from mcfruc.video.opening import open_piped, open_video
from mcfruc.video.options import VideoOptions
from mcfruc.video.sequence import VideoFile

Frames = Iterable[Any]
"""[frame, row, column], or any iterable of 2-D luma arrays or of tuples (Y, Cb, Cr)."""

Video = str | PathLike[str] | Frames

NAME, PIPED = "frames", "stdin"


def is_piped(path: Path) -> bool:
    """`-` for standard input, or a named pipe such as /dev/stdin."""
    return (str(path) == "-" and not path.exists()) or path.is_fifo()


def _pipe(source: Path) -> AbstractContextManager[BinaryIO]:
    if str(source) != "-":
        return source.open("rb")
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("'-' reads Y4M from a pipe, but nothing is piped in.")
    return nullcontext(sys.stdin.buffer)


def save_piped(source: Path, folder: Path) -> Path:
    """Measuring reads a video more than once, which a pipe does not allow."""
    path = folder / f"{PIPED}.y4m"
    with _pipe(source) as pipe:
        start = read_signature(pipe)
        with path.open("wb") as file:
            file.write(start)
            shutil.copyfileobj(pipe, file)
    return path


@contextmanager
def read_once(source: Path, options: VideoOptions) -> Iterator[VideoFile]:
    """For one pass over the frames, in which a pipe need not be saved."""
    if not is_piped(source):
        yield open_video(source, options)
        return
    with _pipe(source) as pipe:
        name = Path(PIPED) if str(source) == "-" else source
        yield open_piped(name, pipe, Hints.of(options), options.depth)


def save_frames(frames: Frames, path: Path, options: VideoOptions) -> None:
    if options.fps is None:
        raise InputError("Arrays have no frame rate. Give one, as in fps=30.")
    if not isinstance(frames, Iterable):
        raise InputError(f"A video is a path or a sequence of frames, not {type(frames).__name__}.")
    first = None
    with path.open("wb") as file:
        for index, frame in enumerate(frames):
            luma = frame[0] if isinstance(frame, tuple | list) and len(frame) in (1, 3) else frame
            _check(index, luma, luma if first is None else first)
            if first is None:
                first, depth, rate = luma, _depth(luma, options), options.fps
                width, height = values.size(luma.shape[::-1], "The frame size")
                tags = f"W{width} H{height} F{rate.numerator}:{rate.denominator}"
                deep = f"{depth}{SAVED_FRAMES}" if depth > 8 else ""
                file.write(f"YUV4MPEG2 {tags} Cmono{deep}\n".encode())
            if int(luma.max()) >> depth:
                raise InputError(f"Frame {index} has values above {depth} bits. Correct pix_fmt.")
            file.writelines([b"FRAME\n", luma.astype(luma.dtype.newbyteorder("<")).tobytes()])
    if first is None:
        raise InputError("There are no frames in the array.")


def _check(index: int, luma: Any, first: Any) -> None:
    is_plane = isinstance(luma, np.ndarray) and luma.ndim == 2 and luma.shape[1] != 3
    if not is_plane or luma.dtype.kind != "u" or luma.itemsize > 2:
        raise InputError(
            f"Frame {index} must be a 2-D array of luma, of uint8 or uint16. Convert RGB to luma, "
            "and round other types."
        )
    if (luma.shape, luma.dtype) != (first.shape, first.dtype):
        raise InputError(f"Frame {index} differs from frame 0 in its size or type.")


def _depth(luma: Any, options: VideoOptions) -> int:
    stated = options.pix_fmt.bit_depth if options.pix_fmt else None
    if luma.itemsize == 1 and stated in (None, 8):
        return 8
    if luma.itemsize == 2 and (stated or options.depth) not in (8, "source"):
        return stated or 10
    raise InputError(
        f"The bits of these {luma.dtype} frames are in doubt. Give uint8 for 8 bits, and uint16 "
        "with depth=10, or with a pix_fmt such as gray12le."
    )


def split_paths(videos: Any) -> tuple[list[Any], dict[str, Frames]]:
    """What `run_experiment` is given, as paths and as named frames."""
    if isinstance(videos, str | PathLike):
        return [videos], {}
    if isinstance(videos, dict):
        for name, frames in videos.items():
            if isinstance(frames, str | PathLike):
                raise InputError(
                    f"'{name}' is the path {frames}, but a dict takes frames only. Give files as "
                    "a list of paths, or read them with read_video."
                )
        return [], {str(name): frames for name, frames in videos.items()}
    rest = iter(videos)
    for first in rest:
        if isinstance(first, str | PathLike):
            return [first, *rest], {}
        return [], {NAME: chain([first], rest)}
    # No frames must not be taken for no paths, which would run on data/.
    return [], {NAME: videos} if isinstance(videos, np.ndarray) else {}


@contextmanager
def as_file(video: Video, options: VideoOptions) -> Iterator[Path]:
    if isinstance(video, str | PathLike) and not is_piped(Path(video)):
        yield Path(video)
        return
    with tempfile.TemporaryDirectory(prefix="mcfruc-") as folder:
        if isinstance(video, str | PathLike):
            yield save_piped(Path(video), Path(folder))
        else:
            save_frames(video, path := Path(folder) / f"{NAME}.y4m", options)
            yield path
