"""The clip that a benchmark is given, and the videos that it makes from that clip's frames."""

from fractions import Fraction
from itertools import cycle, islice
from pathlib import Path

import cv2
import numpy as np

from mcfruc import InputError
from mcfruc.common.arrays import Plane
from mcfruc.common.errors import ignore
from mcfruc.video.discovery import find_videos, sample_clips
from mcfruc.video.y4m import write_y4m

CIF = (352, 288)
_FPS = Fraction(30)


def first_clip(path: Path | None) -> Path:
    """Return the video at `path`, or the first in that folder. Without a path, take a sample."""
    clips = find_videos([path], ignore) if path else sample_clips()
    if not clips:
        raise InputError(f"There is no video in {path}.")
    return clips[0]


def write_clip(
    lumas: list[Plane],
    path: Path,
    size: tuple[int, int] | None = None,
    frames: int | None = None,
    start: int = 0,
    depth: int = 8,
) -> Path:
    """Write 8-bit frames as a grey Y4M file, by default at their own size and length.

    To give more frames than there are, they are played forwards and backwards in turn.
    """
    height, width = lumas[0].shape
    size = size or (width, height)
    frames = frames or len(lumas)
    backwards = list(reversed(lumas[1:-1]))
    played = islice(cycle(lumas + backwards), start, start + frames)

    def picture(luma: Plane) -> tuple[Plane]:
        if depth > 8:
            luma = luma.astype(np.uint16) << (depth - 8)
        return (cv2.resize(luma, size, interpolation=cv2.INTER_LINEAR),)

    with path.open("wb") as file:
        write_y4m(file, map(picture, played), _FPS, "mono")
    return path
