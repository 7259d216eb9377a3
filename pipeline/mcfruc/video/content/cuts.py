"""Scene cuts, found while frames stream by.

A cut is a jump that motion cannot explain and that its neighbours do not share. The first test
spares fast pans, the second noise and water. Fades and dissolves are not cuts.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from mcfruc.common.arrays import Picture, Plane, depth_of

_NEIGHBOURS = 2
_THUMBNAIL_SIDE = 48
_BLOCK, _REACH = 8, 6
_SMALLEST_JUMP = 4.0  # Mean absolute difference, in code values.
# Unrelated pictures leave about 0.85 of their detail unexplained, and fast motion up to about 0.55.
_UNEXPLAINED, _UNEXPLAINED_ALONE, _STANDS_OUT = 0.5, 0.65, 1.5

Thumbnail = NDArray[np.float32]


def _thumbnail(luma: Plane) -> Thumbnail:
    """Means over boxes, taken from at most 4x4 samples of each."""
    box = max(1, min(round(np.sqrt(luma.size) / _THUMBNAIL_SIDE), *luma.shape))
    rows, columns = luma.shape[0] // box * box, luma.shape[1] // box * box
    taps = sorted({box * part // 4 for part in range(4)})
    lines = np.stack([luma[tap:rows:box] for tap in taps]).sum(axis=0, dtype=np.uint16)
    boxes = np.stack([lines[:, tap:columns:box] for tap in taps]).sum(axis=0, dtype=np.uint16)
    return np.asarray(boxes / (len(taps) ** 2 << depth_of(luma) - 8), np.float32)


def _unmatched(current: Thumbnail, reference: Thumbnail) -> tuple[float, float]:
    """The mean error of the blocks after a search, and their mean contrast; brightness aside."""
    side = min(_BLOCK, *current.shape)
    blocks = sliding_window_view(current, (side, side))[::side, ::side]
    blocks = blocks - blocks.mean((2, 3), keepdims=True)
    places = sliding_window_view(np.pad(reference, _REACH, "edge"), (side, side))
    span = 2 * _REACH + 1
    nearby = sliding_window_view(places, (span, span), axis=(0, 1))[::side, ::side]
    errors = nearby - blocks[..., None, None]
    errors -= errors.mean((2, 3), keepdims=True)
    best = np.abs(errors).mean((2, 3)).min((2, 3))
    return float(best.mean()), float(np.abs(blocks).mean())


class _Step:
    """The change from one frame to the next."""

    def __init__(self, before: Thumbnail, after: Thumbnail) -> None:
        self._before, self._after = before, after
        self.jump = float(np.abs(after - before).mean())

    @cached_property
    def unexplained(self) -> float:
        """The share of the pictures' detail that no motion accounts for."""
        forward = _unmatched(self._after, self._before)
        backward = _unmatched(self._before, self._after)
        error, contrast = forward[0] + backward[0], forward[1] + backward[1]
        # Between two flat pictures there is no detail to match; a large jump is all there is.
        return error / (contrast + 1) if contrast > 1 else float(self.jump > 8 * _SMALLEST_JUMP)


def _is_cut(step: _Step | None, around: list[_Step]) -> bool:
    if step is None or step.jump < _SMALLEST_JUMP:
        return False
    # The second largest, so that two cuts close together do not hide each other.
    rank = -2 if len(around) > 2 else -1
    if around and step.jump < 1.25 * sorted(other.jump for other in around)[rank]:
        return False
    if step.unexplained < _UNEXPLAINED:
        return False
    if not around:
        return step.unexplained > _UNEXPLAINED_ALONE
    return step.unexplained > _STANDS_OUT * sorted(other.unexplained for other in around)[rank]


def mark_cuts(pictures: Iterable[Picture]) -> Iterator[tuple[Picture, bool]]:
    """Yield each picture with whether it is the first of a new scene. Reads two frames ahead."""
    waiting: deque[Picture] = deque()
    steps: deque[_Step | None] = deque([None] * 2 * _NEIGHBOURS, maxlen=2 * _NEIGHBOURS + 1)
    previous = None
    for index, picture in enumerate(chain(pictures, [None] * _NEIGHBOURS)):
        current = None if picture is None else _thumbnail(picture[0])
        steps.append(None if previous is None or current is None else _Step(previous, current))
        previous = current
        if picture is not None:
            waiting.append(picture)
        if index >= _NEIGHBOURS:
            step = steps[_NEIGHBOURS]
            # A repeated frame says nothing about how fast the scene moves.
            around = [other for other in steps if other and other is not step and other.jump]
            yield waiting.popleft(), _is_cut(step, around)
