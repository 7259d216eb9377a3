"""`mcfruc upconvert`."""

import gc
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from mcfruc.cli import options
from mcfruc.cli.console import notify, progress_bar
from mcfruc.cli.options import option
from mcfruc.fruc.names import DEFAULT_METHOD

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MOST_ARENAS = -1, -3, -8


def _keep_freed_memory() -> None:
    """Stop glibc from returning each frame's buffers, only to fault them in again for the next."""
    if sys.platform == "linux":
        import ctypes

        if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
            set_option(_MMAP_THRESHOLD, 32 << 20)
            set_option(_TRIM_THRESHOLD, 256 << 20)
            set_option(_MOST_ARENAS, 1)


@options.video_options("size", "pix_fmt", "fps")
def upconvert(
    source: Annotated[Path, typer.Argument(metavar="IN", help="The video to read.")],
    target: Annotated[
        Path,
        typer.Argument(metavar="OUT", help="The file to write: .y4m, .mp4, .mov, .mkv or .webm."),
    ],
    factor: Annotated[
        int, option("--factor", "D", "Multiply the frame rate by this. Default: 2.")
    ] = 2,
    method: Annotated[
        str, option("--method", "M", f"One of {options.METHOD_HELP}. Default: {DEFAULT_METHOD}.")
    ] = DEFAULT_METHOD,
    jobs: options.JobsOption = None,
    **video: Any,
) -> None:
    """Raise a video's frame rate."""
    # Numba's many modules hold no garbage. Not sweeping them, now and at exit, saves a third of
    # the time that a short clip takes.
    gc.disable()
    try:
        from mcfruc.jobs.upconversion.convert import upconvert_file
    finally:
        gc.freeze()
        gc.enable()

    _keep_freed_memory()
    with progress_bar() as progress:
        count = upconvert_file(
            source,
            target,
            factor,
            method=method,
            jobs=jobs,
            notify=notify,
            progress=progress,
            **video,
        )
    notify(f"Wrote {count} frame{'s' * (count != 1)} to {target}.")
