"""Frames that are given as arrays: checking them, and saving them as a Y4M file."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from mcfruc.common import values
from mcfruc.common.errors import InputError
from mcfruc.video.options import VideoOptions
from mcfruc.video.pixels import SUBSAMPLING, PixelFormat
from mcfruc.video.y4m import SAVED_FRAMES, Layout, write_frame, write_header

Frames = Iterable[Any]
"""Frames in memory: [frame, row, column], or any iterable of 2-D lumas or of (Y, Cb, Cr)."""

NAME = "frames"
"""The name of a video that is given as frames in memory."""


def save_frames(frames: Frames, path: Path, options: VideoOptions, colour: bool = False) -> None:
    """Check frames in memory, and write their luma, or with `colour` all planes, as a Y4M file."""
    if options.fps is None:
        raise InputError("Arrays have no frame rate. Give one, as in fps=30.")
    if not isinstance(frames, Iterable):
        raise InputError(f"A video is a path or a sequence of frames, not {type(frames).__name__}.")
    first = None
    with path.open("wb") as file:
        for index, frame in enumerate(frames):
            is_picture = isinstance(frame, tuple | list) and len(frame) in (1, 3)
            luma, *chroma = frame if is_picture else [frame]
            if not colour:
                chroma = []
            _check_luma(index, luma, luma if first is None else first)
            subsampling = _array_chroma(index, luma, chroma)
            if first is None:
                first = luma
                pixels = PixelFormat(subsampling, _array_depth(luma, options))
                size = values.size(luma.shape[::-1], "The frame size")
                extensions = [SAVED_FRAMES] if pixels.bit_depth > 8 else []
                write_header(file, Layout(size, pixels, "", options.fps), extensions=extensions)
            if subsampling != pixels.chroma:
                raise InputError(f"Frame {index} differs from frame 0 in its chroma planes.")
            for plane in (luma, *chroma):
                if int(plane.max()) >> pixels.bit_depth:
                    raise InputError(
                        f"Frame {index} has values above {pixels.bit_depth} bits. Correct pix_fmt."
                    )
            write_frame(file, (luma, *chroma))
    if first is None:
        raise InputError("There are no frames in the array.")


def _array_chroma(index: int, luma: Any, chroma: list[Any]) -> str:
    """Return the subsampling that the shapes of a frame's chroma planes show."""
    if not chroma:
        return "mono"
    for name in SUBSAMPLING:
        wanted = PixelFormat(name).chroma_shape(*luma.shape[::-1]), luma.dtype
        if all(isinstance(p, np.ndarray) and (p.shape, p.dtype) == wanted for p in chroma):
            return name
    raise InputError(
        f"Cb and Cr of frame {index} must have the luma's type, and its size or half of that, "
        "rounded up."
    )


def _check_luma(index: int, luma: Any, first: Any) -> None:
    is_plane = isinstance(luma, np.ndarray) and luma.ndim == 2 and luma.shape[1] != 3
    if not is_plane or luma.dtype.kind != "u" or luma.itemsize > 2:
        raise InputError(
            f"Frame {index} must be a 2-D array of luma, of uint8 or uint16. Convert RGB to luma, "
            "and round other types."
        )
    if (luma.shape, luma.dtype) != (first.shape, first.dtype):
        raise InputError(f"Frame {index} differs from frame 0 in its size or type.")


def _array_depth(luma: Any, options: VideoOptions) -> int:
    """Return the bits of a luma array. Its type tells 8; more must be stated in the options."""
    stated = options.pix_fmt.bit_depth if options.pix_fmt else None
    if luma.itemsize == 1 and stated in (None, 8):
        return 8
    if luma.itemsize == 2 and (stated or options.depth) not in (8, "source"):
        return stated or 10
    raise InputError(
        f"The bits of these {luma.dtype} frames are in doubt. Give uint8 for 8 bits, and uint16 "
        "with depth=10, or with a pix_fmt such as gray12le."
    )
