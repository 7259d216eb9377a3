"""Changing a picture's size with FFmpeg's Lanczos filter."""

from fractions import Fraction

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from mcfruc.common.arrays import Picture, Plane, depth_of
from mcfruc.common.values import Size
from mcfruc.video.av_frames import plane_array
from mcfruc.video.pixels import PixelFormat

LARGEST_ASPECT_TERM = 65535
"""H.264 stores each term of a pixel's aspect ratio in 16 bits."""


class Resizer:
    """A function that brings pictures to one size. It serves one thread."""

    def __init__(self, size: Size, chroma: str = "420") -> None:
        """`chroma` is the subsampling of the pictures, if they have colour."""
        width, height = size
        self._shapes = PixelFormat(chroma, 8).plane_shapes(width, height)
        # Each keeps its filter's coefficients from one picture to the next.
        self._scalers = [VideoReformatter() for _ in self._shapes]

    def __call__(self, picture: Picture) -> Picture:
        return tuple(self._resize(plane, index) for index, plane in enumerate(picture))

    def _resize(self, plane: Plane, index: int) -> Plane:
        height, width = self._shapes[index]
        if plane.shape == (height, width):
            return plane
        depth = depth_of(plane)
        # Each plane goes through as grey, so that its levels are never converted.
        grey = PixelFormat("mono", depth).name
        frame = av.VideoFrame(plane.shape[1], plane.shape[0], grey)
        plane_array(frame, 0, plane.dtype.str)[...] = plane
        scaler = self._scalers[index]
        resized = scaler.reformat(frame, width, height, interpolation="LANCZOS", threads=1)
        return np.array(plane_array(resized, 0, plane.dtype.str))


def resized_aspect(pixel_aspect: Fraction | None, before: Size, after: Size) -> Fraction:
    """Return the aspect ratio of a pixel that keeps a resized picture's shape on screen."""
    shape = Fraction(*before) * (pixel_aspect or 1)
    aspect = shape / Fraction(*after)
    if aspect > 1:
        return 1 / (1 / aspect).limit_denominator(LARGEST_ASPECT_TERM)
    return aspect.limit_denominator(LARGEST_ASPECT_TERM)
