"""The curve from which σq² and σw² come: what no translation explains, against distance."""

from collections import deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from mcfruc.common.arrays import Integers
from mcfruc.fruc.protocol import Window
from mcfruc.measure.meter import Clip, DecodedKeyFrame, FrameStats, Meter, ratio
from mcfruc.motion import MOTION_VERSION
from mcfruc.motion.translation import SMALLEST_SIDE, SearchedFrame, unexplained_errors

_VERSION = 2
"""Raise it with any change to what the meter records, so that the cache is not reused."""


class InnovationMeter(Meter):
    """A meter that matches each uncompressed frame into those before it. It must see them all."""

    def __init__(self, clip: Clip, longest: int) -> None:
        self._clip = clip
        self._frames: deque[SearchedFrame] = deque(maxlen=longest + 1)
        self._last_index = -1

    def add(self, window: Window[DecodedKeyFrame]) -> dict[str, float]:
        _, earlier, later, _ = window
        clip = self._clip
        if min(clip.scored_size) < SMALLEST_SIDE:
            return {}
        starts_shot = earlier.index != self._last_index
        if starts_shot:
            self._frames.clear()
            self._frames.append(SearchedFrame.of(clip.scored(earlier.source), None))
        self._frames.append(SearchedFrame.of(clip.scored(later.source), self._frames[-1]))
        self._last_index = later.index
        if len(self._frames) != self._frames.maxlen:
            return {}
        pixels, errors = unexplained_errors(list(self._frames), later.index)
        if not pixels:
            return {}
        by_distance = {str(distance): float(error) for distance, error in enumerate(errors, 1)}
        return {"frame": later.index, "pixels": pixels, **by_distance}


@dataclass(frozen=True)
class Innovation:
    """The measurement of that curve, at the distances from 1 to `longest`."""

    longest: int
    label = "innovation"
    needs_vectors = False

    @classmethod
    def up_to(cls, distance: int, clip: Clip, frames: int) -> "Innovation":
        """Measure up to this distance, or as far as the clip's longest shot allows."""
        longest_shot = max(end - start for start, end in pairwise([0, *clip.cuts, frames]))
        return cls(max(min(distance, longest_shot - 1), 1))

    @property
    def version(self) -> object:
        return _VERSION, MOTION_VERSION, self.longest

    def meter(self, clip: Clip) -> InnovationMeter:
        return InnovationMeter(clip, self.longest)

    def tables(self, clip: Clip, stats: FrameStats, in_file: Integers) -> dict[str, pd.DataFrame]:
        """Return a sequence's part of both tables. `in_file` is each frame's index there."""
        distances = np.arange(1, self.longest + 1)
        frames = np.array(stats.frames.get("frame", []), np.int64)
        pixels = np.array(stats.frames.get("pixels", []), np.int64)
        errors = np.array([stats.frames.get(str(distance), []) for distance in distances])
        pooled = {
            "distance": distances,
            "distance_s": distances / float(clip.fps),
            "residual_variance": ratio(errors @ pixels, pixels.sum()),
            "frames": len(frames),
            "scored_share": ratio(pixels.sum(), len(frames) * clip.width * clip.height),
        }
        per_frame = {
            "distance": distances.repeat(len(frames)),
            "frame": np.tile(in_file[frames], self.longest),
            "residual_variance": errors.ravel(),
            "pixels": np.tile(pixels, self.longest),
        }
        return {"innovation": pd.DataFrame(pooled), "innovation_frames": pd.DataFrame(per_frame)}
