"""The FRUC experiment: the error of the centre frame between two key frames."""

import tempfile
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcfruc.common.arrays import Floats, Picture, psnr
from mcfruc.fruc.baselines import cross_fade
from mcfruc.fruc.full import Full
from mcfruc.fruc.methods import Method
from mcfruc.fruc.protocol import Window
from mcfruc.measure.meter import (
    Clip,
    Columns,
    DecodedKeyFrame,
    FrameStats,
    Measurement,
    Meter,
    PooledStats,
    PredictedFrame,
)
from mcfruc.measure.metrics import METRICS, score
from mcfruc.motion import MOTION_VERSION
from mcfruc.motion.block_search import SearchTarget

_VERSION = 6
"""Raise it with any change to what the meters record, so that the cache is not reused."""


def centre_position(factor: int) -> int:
    """Return the position of the scored frame: the earlier of two if the factor is odd."""
    return factor // 2


class InterpolationMeter(Meter):
    """A meter that interpolates the centre frame of each window, and scores it."""

    def __init__(self, clip: Clip, method: Method, metrics: tuple[str, ...]) -> None:
        self._clip = clip
        self._method = method
        self._metrics = metrics
        self._interpolator = method.load()
        self._prepared: dict[int, Any] = {}
        self._indices: list[int] = []
        # The frames wait on disk for FFmpeg's filters. The folder goes with the meter.
        self._frame_folder = tempfile.TemporaryDirectory(dir=clip.path.parent) if metrics else None

    def _prepare(self, key: DecodedKeyFrame) -> Any:
        """Have the method prepare a key frame, unless it has done so for the window before."""
        if key.index in self._prepared:
            return self._prepared[key.index]
        return self._interpolator.prepare(key.picture)

    def _interpolate(self, window: Window[DecodedKeyFrame]) -> tuple[int, Picture]:
        """Return the index of the centre frame, and its interpolated picture."""
        _, earlier, later, _ = window
        factor = later.index - earlier.index
        position = centre_position(factor)
        seen = window if self._method.traits.sees_outside else (earlier, later)
        self._prepared = {key.index: self._prepare(key) for key in seen if key}
        keys = [self._prepared.get(key.index) if key else None for key in window]
        (picture,) = self._method.between(self._interpolator, keys, factor, [position])
        return earlier.index + position, picture

    def add(self, window: Window[DecodedKeyFrame]) -> dict[str, float]:
        _, earlier, later, _ = window
        index, interpolated = self._interpolate(window)
        if self._frame_folder:
            self._indices.append(index)
            np.save(f"{self._frame_folder.name}/{index}.npy", interpolated[0])
        original = self._clip.picture(index)
        figures = {
            "frame": index,
            "key_mse": (earlier.mse + later.mse) / 2,
            "mse": self._clip.mse(original[0], interpolated[0]),
            **self._clip.chroma_mses(original[1:], interpolated[1:]),
        }
        if isinstance(self._interpolator, Full):
            keys = self._prepare(earlier), self._prepare(later)
            figures["range_share"] = self._interpolator.range_share(*keys)
        return figures

    def predicted_frame(self, window: Window[DecodedKeyFrame]) -> PredictedFrame:
        _, earlier, later, _ = window
        index, interpolated = self._interpolate(window)
        luma = interpolated[0]
        blocks = None
        if hasattr(self._interpolator, "blocks"):  # Only some methods give their vectors.
            factor = later.index - earlier.index
            blocks = self._interpolator.blocks(
                self._prepare(earlier), self._prepare(later), factor, centre_position(factor)
            )
        return PredictedFrame(self._clip.luma(index), luma, np.ones(luma.shape, np.uint8), blocks)

    def finish(self) -> FrameStats:
        if not self._frame_folder:
            return FrameStats()
        scores = {}
        with self._frame_folder as folder:
            for name in self._metrics:
                if METRICS[name].fits(self._clip):
                    saved = ((index, np.load(f"{folder}/{index}.npy")) for index in self._indices)
                    scores[name] = score(METRICS[name], self._clip, saved)
        return FrameStats(frames=scores)


@dataclass(frozen=True)
class KnownFrameMeter(Meter):
    """The meter of `KnownFrame`."""

    clip: Clip

    def add(self, window: Window[DecodedKeyFrame]) -> dict[str, float]:
        _, earlier, later, _ = window
        clip = self.clip
        factor = later.index - earlier.index
        position = centre_position(factor)
        original = clip.luma(earlier.index + position)
        target = SearchTarget.of(original)
        mean = cross_fade(earlier.predict(target), later.predict(target), position, factor)
        blended = cross_fade(earlier.picture[0], later.picture[0], position, factor)
        return {
            "frame": earlier.index + position,
            "blend_mse": clip.mse(original, blended),
            "known_frame_mse": clip.mse(original, mean),
        }


@dataclass(frozen=True)
class KnownFrame:
    """The error when the motion is searched with the missing frame in hand, and with no search."""

    label = "fruc/known-frame"
    version = _VERSION, MOTION_VERSION
    needs_vectors = False

    def meter(self, clip: Clip) -> KnownFrameMeter:
        return KnownFrameMeter(clip)


@dataclass(frozen=True)
class Interpolation:
    """The FRUC experiment with one method. It is both a `SeriesSpec` and a `Measurement`."""

    method: Method
    metrics: tuple[str, ...] = ()
    experiment = "fruc"
    needs_vectors = False

    @property
    def label(self) -> str:
        return f"fruc/{self.method.name}"

    @property
    def version(self) -> object:
        return _VERSION, self.method.version, {name: METRICS[name].version for name in self.metrics}

    @property
    def measurements(self) -> tuple[Measurement, ...]:
        return self, KnownFrame()

    def meter(self, clip: Clip) -> InterpolationMeter:
        return InterpolationMeter(clip, self.method, self.metrics)

    def obstacle(self, clip: Clip) -> str:
        deepest = self.method.traits.deepest
        return f"it takes at most {deepest} bits" if clip.depth > deepest else ""

    def key_columns(self, structure: str, distance: int) -> dict[str, Any]:
        traits = self.method.traits
        position = centre_position(distance)
        theta = 1 if traits.repeats else 1 - position / distance
        keys = {"method": self.method.name, "factor": distance, "position": position}
        search = self.method.search.columns if self.method.search else {}
        return keys | {"search_step": traits.search_step, "theta": theta} | search

    def columns(self, table: str, clip: Clip, stats: PooledStats) -> Columns:
        """Return the errors of each frame for `fruc_frames`, or their means for `fruc`."""
        errors = {name: column for name, column in stats.frames.items() if name != "frame"}
        if table == "fruc":
            errors = {name: column.mean(keepdims=True) for name, column in errors.items()}
        return {**errors, "psnr_db": psnr(errors["mse"])}

    def frame_errors(self, clip: Clip, stats: PooledStats) -> Floats:
        return stats.frames["mse"]

    def predicted_frame(self, clip: Clip, window: Window[DecodedKeyFrame]) -> PredictedFrame:
        return InterpolationMeter(clip, self.method, ()).predicted_frame(window)
