"""The method `dis`: OpenCV's DIS optical flow (medium preset) both ways, and a cubic warp."""

from collections.abc import Iterator, Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from mcfruc.common.arrays import Picture, Plane, at_depth, peak_of

Flow = NDArray[np.float32]

_SMALLEST_SIDE = 64
"""Pictures are padded to this, since DIS fails on a thinner one, or reads outside it."""


def _flow(first: Plane, second: Plane) -> Flow:
    height, width = first.shape
    margins = [(0, max(_SMALLEST_SIDE - side, 0)) for side in first.shape]
    padded = (np.pad(at_depth(luma, 8), margins, "edge") for luma in (first, second))
    estimator = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    flow: Flow = estimator.calc(*padded, None)[:height, :width]  # type: ignore[call-overload]
    return flow


def _warp(plane: Plane, flow: Flow) -> Plane:
    """Sample a plane along the flow, which is scaled down for subsampled chroma."""
    if plane.shape != flow.shape[:2]:
        scale = np.divide(plane.shape, flow.shape[:2], dtype=np.float32)[::-1]
        flow = np.asarray(cv2.resize(flow, plane.shape[::-1], interpolation=cv2.INTER_AREA) * scale)
    places = flow.copy()
    places[..., 0] += np.arange(plane.shape[1], dtype=np.float32)
    places[..., 1] += np.arange(plane.shape[0], dtype=np.float32)[:, None]
    warped = cv2.remap(plane, places, None, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE)
    return np.asarray(np.minimum(warped, peak_of(plane)))


class DisFlow:
    version = 1, cv2.__version__
    search_step = 0.25

    def prepare(self, picture: Picture) -> Picture:
        return tuple(map(np.ascontiguousarray, picture))

    def between(
        self, first: Picture, second: Picture, factor: int, positions: Sequence[int]
    ) -> Iterator[Picture]:
        motion = (_flow(first[0], second[0]) - _flow(second[0], first[0])) / np.float32(2)
        for position in positions:
            late = position / factor
            back = motion * np.float32(-late)
            forward = motion * np.float32(1 - late)
            yield tuple(
                cv2.addWeighted(_warp(before, back), 1 - late, _warp(after, forward), late, 0)
                for before, after in zip(first, second, strict=True)
            )
