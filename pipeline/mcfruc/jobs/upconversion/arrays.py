"""Up-conversion of frames that are held as arrays."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from fractions import Fraction
from itertools import chain
from typing import Any, overload

import numpy as np

from mcfruc.common import values
from mcfruc.common.arrays import Picture, Plane
from mcfruc.common.errors import InputError
from mcfruc.fruc.key_frame import chroma_halvings
from mcfruc.fruc.methods import MethodLike
from mcfruc.fruc.names import DEFAULT_METHOD
from mcfruc.jobs.upconversion.pace import ByFactor
from mcfruc.jobs.upconversion.streaming import Upconverter, with_cuts


@overload
def upconvert(
    frames: Iterable[Plane], factor: int = ..., *, method: MethodLike = ..., jobs: int | None = ...
) -> Iterator[Plane]: ...
@overload
def upconvert(
    frames: Iterable[Sequence[Plane]],
    factor: int = ...,
    *,
    method: MethodLike = ...,
    jobs: int | None = ...,
) -> Iterator[Picture]: ...
def upconvert(
    frames: Iterable[Any],
    factor: int = 2,
    *,
    method: MethodLike = DEFAULT_METHOD,
    jobs: int | None = None,
) -> Iterator[Any]:
    """Yield (N − 1) · `factor` + 1 frames for N, of which every `factor`-th is an original.

    A frame is a 2-D `uint8` array of luma, or a tuple (Y, Cb, Cr) of such arrays, and comes back
    in the same form. `frames` is read as needed. Across a cut the earlier frame is repeated.
    `jobs` is the number of cores, all by default, and does not change the result.

    >>> fade = np.array([[[10]], [[16]]], np.uint8)
    >>> [frame.item() for frame in upconvert(fade, 3, method="blend")]
    [10, 12, 14, 16]
    """
    return _converted(iter(frames), Upconverter.parse(ByFactor.parse(factor), method, jobs))


def _converted(frames: Iterator[Any], converter: Upconverter) -> Iterator[Any]:
    for first in frames:
        bare = isinstance(first, np.ndarray)
        pictures = _pictures(chain([first], frames))
        timed = ((picture, Fraction(index)) for index, picture in enumerate(pictures))
        made = converter.frames(with_cuts(timed), last_duration=Fraction(1))
        with closing(converter.method), closing(made):
            for picture, _ in made:
                # Copies, so that the caller may draw on a frame that is still needed.
                yield picture[0].copy() if bare else tuple(plane.copy() for plane in picture)


def _pictures(frames: Iterable[Any]) -> Iterator[Picture]:
    first_shapes = None
    for index, frame in enumerate(frames):
        planes = frame if isinstance(frame, tuple | list) else (frame,)
        if len(planes) not in (1, 3) or not all(map(_is_plane, planes)):
            raise InputError(
                f"Frame {index} must be a 2-D uint8 array of luma, or a tuple (Y, Cb, Cr) of "
                "three. Convert RGB to Y, Cb and Cr, and round other types to 8 bits."
            )
        shapes = [plane.shape for plane in planes]
        if first_shapes is None:
            first_shapes = shapes
            values.size(shapes[0][::-1], "The frame size")
            chroma_halvings(tuple(planes))
        if shapes != first_shapes:
            raise InputError(
                f"Frame {index} has planes of {shapes}, but frame 0 has {first_shapes}. "
                "Convert each size on its own."
            )
        # Frames are read ahead, and a decoder may hand out one buffer again and again.
        yield tuple(np.array(plane, order="C") for plane in planes)


def _is_plane(plane: Any) -> bool:
    return isinstance(plane, np.ndarray) and plane.ndim == 2 and plane.dtype == np.uint8
