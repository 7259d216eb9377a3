"""What a video is read as."""

from fractions import Fraction
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mcfruc.common.arrays import Plane
from mcfruc.common.errors import InputError, Notify, ignore
from mcfruc.video.opening import Video, as_file, open_video
from mcfruc.video.options import VideoOptions
from mcfruc.video.statistics import compute_statistics
from mcfruc.video.video_file import Selection


def probe(
    path: Video,
    *,
    size: str | tuple[int, int] | None = None,
    pix_fmt: str | None = None,
    fps: str | float | Fraction | None = None,
    start: int | None = None,
    frames: int | None = None,
    crop: str | tuple[int, int] | None = None,
    depth: int | str | None = None,
) -> dict[str, Any]:
    """What `mcfruc probe --json` prints. Every selected frame is read. Arrays need `fps`."""
    options = VideoOptions.parse(locals())
    with as_file(path, options) as file:
        sequence = open_video(file, options)
        found = compute_statistics(sequence, Selection.of(options))
    is_file = isinstance(path, str | PathLike)
    return {
        "path": str(path) if is_file else None,
        "kind": sequence.kind if is_file else "array",
        "fps": float(sequence.fps),
        "bit_depth": sequence.bit_depth,
        "pix_fmt": sequence.pix_fmt,
        "origins": dict(sequence.origins),
        **vars(found),
        "warnings": [*sequence.warnings, *found.warnings],
    }


def read_video(
    path: str | Path,
    *,
    size: str | tuple[int, int] | None = None,
    pix_fmt: str | None = None,
    start: int | None = None,
    frames: int | None = None,
    crop: str | tuple[int, int] | None = None,
    depth: int | str | None = None,
    notify: Notify = ignore,
) -> Plane:
    """The luma that a run would measure, as [frame, row, column]: uint8, or uint16 for 10 bits."""
    options = VideoOptions.parse(locals())
    sequence = open_video(Path(path), options)
    for warning in sequence.warnings:
        notify(warning)
    if not (lumas := list(sequence.lumas(Selection.of(options), notify))):
        raise InputError(f"{path}: it has no frame {options.start}. Lower start.")
    return np.stack(lumas)
