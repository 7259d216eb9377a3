"""Pictures of one frame's prediction. As a measurement, the sweep makes and caches them."""

import math
from dataclasses import dataclass, field

import cv2
import numpy as np

from mcfruc.codec.protocol import Blocks
from mcfruc.common.arrays import Plane, at_depth, depth_of
from mcfruc.fruc.protocol import Window
from mcfruc.measure.meter import (
    Clip,
    DecodedKeyFrame,
    FrameStats,
    Meter,
    PredictedFrame,
    SeriesSpec,
)

ERROR_SCALE = 32
"""The error, in 8-bit code values, that gets the full colour. One scale lets maps be compared."""

_VERSION = 2
"""Raise it with any change to the pictures, so that the cache is not reused."""
# OpenCV's colours are blue, green, red.
_BELOW = (172, 102, 33)
"""The error map's colour for the most negative error."""
_NONE = (255, 255, 255)
_ABOVE = (43, 24, 178)
_GREY = 128
"""The shade of intra blocks, which have no prediction."""
_ORANGE = (0, 140, 255)
_YELLOW = (60, 240, 255)
_VECTOR_WIDTH = 704
"""The picture of vectors is enlarged to at least this width, so that short ones show."""
_VECTOR_SPACING = 16
"""Only one vector is drawn in each square of this side."""
_SUBPIXEL_BITS = 4
"""OpenCV takes the ends of lines as whole numbers, with this many bits after the point."""


@dataclass(frozen=True)
class Pictures:
    """A `Measurement` whose result is the pictures of one frame of one series."""

    spec: SeriesSpec
    frame: int

    @property
    def label(self) -> str:
        return f"pictures/{self.spec.measurements[0].label}"

    @property
    def version(self) -> object:
        return _VERSION, self.spec.measurements[0].version, self.frame

    @property
    def needs_vectors(self) -> bool:
        return self.spec.needs_vectors

    def meter(self, clip: Clip) -> Meter:
        return PictureMeter(clip, self)


@dataclass(frozen=True)
class PictureMeter(Meter):
    """A meter that scores nothing, and draws the one frame that is wanted."""

    clip: Clip
    wanted: Pictures
    pngs: dict[str, bytes] = field(default_factory=dict)

    def add(self, window: Window[DecodedKeyFrame]) -> dict[str, float]:
        _, earlier, later, _ = window
        if earlier.index < self.wanted.frame <= later.index:
            frame = self.wanted.spec.predicted_frame(self.clip, window)
            for name, image in _draw_images(frame).items():
                _, png = cv2.imencode(".png", image)
                self.pngs[name] = png.tobytes()
        return {}

    def finish(self) -> FrameStats:
        return FrameStats(pngs=self.pngs)


def _draw_images(frame: PredictedFrame) -> dict[str, Plane]:
    original = at_depth(frame.original, 8)
    is_intra = frame.is_predicted == 0
    error_map = _draw_error(frame)
    error_map[is_intra] = _GREY
    images = {
        "original": original,
        "prediction": np.where(is_intra, np.uint8(_GREY), at_depth(frame.prediction, 8)),
        "error": error_map,
    }
    if frame.blocks is not None:
        images["vectors"] = _draw_vectors(original, is_intra, frame.blocks)
    return images


def _draw_error(frame: PredictedFrame) -> Plane:
    """Colour each pixel by its error, in whole 8-bit code values."""
    code_value = 2 ** (depth_of(frame.original) - 8)
    error = (frame.original.astype(np.float32) - frame.prediction) / code_value
    steps = np.rint(np.clip(error, -ERROR_SCALE, ERROR_SCALE)).astype(np.int8)
    every_step = np.arange(-ERROR_SCALE, ERROR_SCALE + 1)
    channels = [
        np.interp(every_step, (-ERROR_SCALE, 0, ERROR_SCALE), channel)
        for channel in zip(_BELOW, _NONE, _ABOVE, strict=True)
    ]
    palette = np.rint(channels).astype(np.uint8).T
    return np.asarray(palette[steps + ERROR_SCALE])


def _draw_vectors(original: Plane, is_intra: Plane, blocks: Blocks) -> Plane:
    """Draw a line from each block's centre to its source, on an enlarged and darkened frame."""
    canvas = np.dstack([original // 2] * 3)
    canvas[is_intra] = canvas[is_intra] // 2 + np.array(_ORANGE, np.uint8) // 4 * 3
    zoom = math.ceil(_VECTOR_WIDTH / max(original.shape))
    canvas = np.asarray(cv2.resize(canvas, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_NEAREST))
    centres = zoom * (blocks[:, :2] + blocks[:, 2:4] / 2)
    _, shown = np.unique(centres // _VECTOR_SPACING, axis=0, return_index=True)
    ends = np.stack([centres, centres + zoom * blocks[:, 4:] / 4], axis=1)[shown]
    lines = np.rint(ends * (1 << _SUBPIXEL_BITS)).astype(np.int32)
    cv2.polylines(canvas, list(lines.copy("C")), False, _YELLOW, 1, cv2.LINE_AA, _SUBPIXEL_BITS)
    dots = list(lines[:, [0, 0]].copy("C"))
    cv2.polylines(canvas, dots, False, _NONE, 2, cv2.LINE_8, _SUBPIXEL_BITS)
    return canvas
