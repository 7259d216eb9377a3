"""Small copies of frames, and the part of them that is picture and not bars."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.arrays import Plane, depth_of

_SIDE = 48
_BAR_TOLERANCE = 1.0
_BAR_SHARE = 0.6  # Of a line; the rest may hold a logo or a subtitle.
_NARROWEST_PICTURE = 0.25  # Of a side. Upright video on a wide screen fills 0.32.

Thumbnail = NDArray[np.float32]
"""In 8-bit code values, at any depth."""


def thumbnail(luma: Plane) -> Thumbnail:
    """Means over boxes, taken from at most 4x4 samples of each."""
    box = max(1, min(round(np.sqrt(luma.size) / _SIDE), *luma.shape))
    rows, columns = luma.shape[0] // box * box, luma.shape[1] // box * box
    taps = sorted({box * part // 4 for part in range(4)})
    lines = _total([luma[tap:rows:box] for tap in taps])
    boxes = _total([lines[:, tap:columns:box] for tap in taps])
    return boxes.astype(np.float32) / np.float32(len(taps) ** 2 << depth_of(luma) - 8)


def _total(parts: list[Plane]) -> Plane:
    total = parts[0].astype(np.uint16)
    for part in parts[1:]:
        total += part
    return total


def without_bars(thumbnails: Sequence[Thumbnail]) -> Thumbnail:
    """[frame, row, column], less the bars that all share, whose edges would match across a cut."""
    frames = np.stack(thumbnails)
    frames = frames[:, _between_bars(frames)]
    return frames[:, :, _between_bars(frames.swapaxes(1, 2))]


def _between_bars(frames: Thumbnail) -> slice:
    rows = frames.shape[1]
    top, bottom = _bar_height(frames), _bar_height(frames[:, ::-1])
    # Less than that is an object on a plain ground, which must not pass for the whole scene.
    if rows - top - bottom + 2 < _NARROWEST_PICTURE * rows or top + bottom >= rows:
        return slice(None)
    return slice(top, rows - bottom)


def _bar_height(frames: Thumbnail) -> int:
    """With the row after the bar, whose boxes may lie partly in it."""
    levels = np.sort(frames[:, 0])[:, frames.shape[2] // 2, None, None]
    shares = (np.abs(frames - levels) <= _BAR_TOLERANCE).all(axis=0).mean(axis=1)
    height = int(np.append(shares < _BAR_SHARE, True).argmax())
    return height + 1 if height else 0
