"""The public functions that describe a video and read its luma."""

from fractions import Fraction
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mcfruc.common.arrays import Plane
from mcfruc.common.errors import InputError, Notify, log_notice
from mcfruc.common.spelling import flag, option_name, using
from mcfruc.video.given import Video, as_file
from mcfruc.video.opening import open_video
from mcfruc.video.options import SceneOptions, VideoOptions
from mcfruc.video.scene.cleanup import Cleanup
from mcfruc.video.scene.survey import survey_scene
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
    as_is: bool | None = None,
) -> dict[str, Any]:
    """Describe a video as `mcfruc probe --json` does, by reading every selected frame.

    Args:
        path: A video file, a folder of numbered images, "-" for piped Y4M, or frames in memory:
            an array [frame, row, column], or an iterable of 2-D luma arrays or of (Y, Cb, Cr).
        size: The frame size of raw YUV in pixels, as "352x288" or (352, 288).
        pix_fmt: The pixel format of raw YUV, by FFmpeg's name, such as "yuv422p10le". For
            16-bit images, a name such as "gray12le" states the bits that are in use.
        fps: Frames per second, such as 25 or "30000/1001". It overrides the file's rate, and
            frames in memory need it.
        start: The first frame to use, counted from 0. The default is 0.
        frames: The number of frames to use, at least 1. The default is all.
        crop: The size of a centred crop in pixels, given like `size`.
        depth: The bits to work in: 8, 10, or by default "source": the video's own, up to 10.
        as_is: Whether to keep bars, repeats, interlace, flashes and transitions.

    Returns:
        A dict. `width`, `height`, `frames`, `luma_sha256`, `luma_variance` (in 8-bit code values
        squared), `luma_rho` and `motion_spread` (in pixels per frame) describe the scene that a
        run would measure, and `cleanup` says what is cropped, undone and left out for that.
        `cuts` and `repeats` list frame indices in the source. `path`, `kind`, `fps`, `bit_depth`,
        `pix_fmt`, `origins` and `warnings` tell how the video was read.

    Raises:
        InputError: An argument is invalid, the video cannot be read or is damaged, it has no frame
            `start`, or the crop does not fit.

    Example:
        >>> import mcfruc
        >>> facts = mcfruc.probe("clip.y4m")
        >>> facts["width"], facts["height"], facts["frames"], facts["fps"]
        (96, 80, 25, 30.0)
    """
    options = SceneOptions.parse(locals())
    with as_file(path, options) as file:
        sequence = open_video(file, options)
        survey = survey_scene(sequence, Selection.of(options), Cleanup() if options.as_is else None)
    statistics = survey.statistics
    with using(flag):  # The result is that of the command, word for word.
        warnings = [str(warning) for warning in (*sequence.warnings, *statistics.warnings)]
    is_file = isinstance(path, str | PathLike)
    return {
        "path": str(path) if is_file else None,
        "kind": sequence.kind if is_file else "array",
        "fps": float(sequence.fps * survey.cleanup.cadence.own_share),
        "bit_depth": sequence.bit_depth,
        "pix_fmt": sequence.pix_fmt,
        "origins": dict(sequence.origins),
        **vars(statistics),
        "cleanup": survey.cleanup.describe(sequence.fps),
        "warnings": warnings,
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
    notify: Notify = log_notice,
) -> Plane:
    """Read a video's luma into one array, with any bars, repeats and transitions.

    Args:
        path: A video file, or a folder of numbered images.
        size: The frame size of raw YUV in pixels, as "352x288" or (352, 288).
        pix_fmt: The pixel format of raw YUV, by FFmpeg's name, such as "yuv422p10le". For
            16-bit images, a name such as "gray12le" states the bits that are in use.
        start: The first frame to use, counted from 0. The default is 0.
        frames: The number of frames to use, at least 1. The default is all.
        crop: The size of a centred crop in pixels, given like `size`.
        depth: The bits to work in: 8, 10, or by default "source": the video's own, up to 10.
        notify: A function that is called with each warning about the video.

    Returns:
        An array [frame, row, column] of code values: uint8, or uint16 for 10 bits.

    Raises:
        InputError: An argument is invalid, the video cannot be read or is damaged, it has no frame
            `start`, or the crop does not fit.

    Example:
        >>> import mcfruc
        >>> lumas = mcfruc.read_video("clip.y4m", start=5, frames=10, crop="64x48")
        >>> lumas.shape, lumas.dtype.name
        ((10, 48, 64), 'uint8')
    """
    options = VideoOptions.parse(locals())
    sequence = open_video(Path(path), options)
    for warning in sequence.warnings:
        notify(str(warning))
    lumas = list(sequence.lumas(Selection.of(options), notify))
    if not lumas:
        raise InputError(f"{path}: it has no frame {options.start}. Lower {option_name('start')}.")
    return np.stack(lumas)
