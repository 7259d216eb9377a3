"""A key frame as the motion-compensated methods prepare it."""

import math
from dataclasses import dataclass

from mcfruc.common.arrays import Picture
from mcfruc.common.errors import InputError
from mcfruc.motion.sampling import Pyramid, Surface, full_depth, make_pyramid, make_surface

_MOST_HALVINGS = 2
"""Chroma has at least a quarter of the luma's side, as in 4:1:1."""


@dataclass(frozen=True)
class PreparedFrame:
    """A key frame's planes, padded and interpolated for the search and for compensation."""

    luma: Pyramid
    """The 8-bit pyramid that the search reads."""
    full_luma: Surface
    """The luma at its full bit depth, which predictions are read from."""
    chroma: tuple[Surface, ...]
    shapes: tuple[tuple[int, ...], ...]
    subsampling: tuple[int, int]
    """The number of times that chroma is halved, across and down."""

    @property
    def surfaces(self) -> tuple[Surface, Surface, Surface]:
        """Three surfaces, with luma repeated for grey video, so that one kernel serves both."""
        blue, red = self.chroma or (self.full_luma, self.full_luma)
        return self.full_luma, blue, red


def _halvings(luma: int, chroma: int) -> int:
    """Return how often a side of the luma plane was halved to give that of a chroma plane."""
    for count in range(_MOST_HALVINGS + 1):
        if math.ceil(luma / 2**count) == chroma:
            return count
    raise InputError(
        f"A chroma side of {chroma} does not go with a luma side of {luma}. "
        "It must be the same, a half or a quarter, rounded up."
    )


def chroma_halvings(picture: Picture) -> tuple[int, int]:
    """Return how often chroma is halved, across and down."""
    if len({plane.shape for plane in picture[1:]}) > 1:
        raise InputError("The chroma planes of a picture must have one size.")
    height, width = picture[0].shape
    chroma_height, chroma_width = picture[-1].shape
    return _halvings(width, chroma_width), _halvings(height, chroma_height)


def prepare_key_frame(picture: Picture, *, half_pel_chroma: bool) -> PreparedFrame:
    luma, *chroma = picture
    pyramid = make_pyramid(luma)
    return PreparedFrame(
        pyramid,
        full_depth(luma, pyramid),
        tuple(make_surface(plane, half_pel=half_pel_chroma) for plane in chroma),
        tuple(plane.shape for plane in picture),
        chroma_halvings(picture),
    )


def check_pair(first: PreparedFrame, second: PreparedFrame) -> None:
    """Raise InputError if two frames differ in size or depth, since kernels check no bounds."""
    if (first.shapes, first.full_luma.dtype) != (second.shapes, second.full_luma.dtype):
        raise InputError(
            f"Two key frames differ in size or depth: {first.shapes}, {second.shapes}."
        )
