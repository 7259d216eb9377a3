"""A video as the Python functions take it: a path, a pipe, or frames in memory."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mcfruc.common.errors import InputError
from mcfruc.video.in_memory import NAME, Frames, save_frames
from mcfruc.video.options import VideoOptions
from mcfruc.video.pipes import is_piped, save_piped

Video = str | PathLike[str] | Frames
"""A path, or frames in memory."""


def split_paths(videos: Any) -> tuple[list[Any], dict[str, Frames]]:
    """Split the videos that `run_experiment` is given into paths and named frames."""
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
    try:
        first = next(rest)
    except StopIteration:
        # An empty array must not be taken for an empty list of paths, which would run on data/.
        if isinstance(videos, np.ndarray):
            return [], {NAME: videos}
        return [], {}
    if isinstance(first, str | PathLike):
        return [first, *rest], {}
    return [], {NAME: chain([first], rest)}


@contextmanager
def as_file(video: Video, options: VideoOptions, colour: bool = False) -> Iterator[Path]:
    """Yield a path for any video. A pipe or frames in memory are saved to a temporary file."""
    if isinstance(video, str | PathLike) and not is_piped(Path(video)):
        yield Path(video)
        return
    with tempfile.TemporaryDirectory(prefix="mcfruc-") as folder:
        if isinstance(video, str | PathLike):
            yield save_piped(Path(video), Path(folder))
        else:
            path = Path(folder) / f"{NAME}.y4m"
            save_frames(video, path, options, colour)
            yield path
