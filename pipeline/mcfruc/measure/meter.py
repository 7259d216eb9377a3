"""What every measurement offers, and the pass over one cell's key frames that feeds them all."""

import base64
from bisect import bisect_right
from collections import ChainMap, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from itertools import starmap
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from mcfruc.codec.protocol import Blocks, DecodedFrame
from mcfruc.common.arrays import Floats, Picture, Plane, psnr, sample_type
from mcfruc.common.errors import McfrucError, MethodError
from mcfruc.common.parallel import raise_if_cancelled
from mcfruc.fruc import key_frame
from mcfruc.fruc.halfpel import HalfPel
from mcfruc.fruc.protocol import Window, key_frame_windows
from mcfruc.motion.block_search import SearchTarget
from mcfruc.results.schema import CHROMA_COLUMNS
from mcfruc.video.pixels import PixelFormat
from mcfruc.video.statistics import mean_squared_error


@dataclass(frozen=True)
class Clip:
    """The selected frames of a sequence, decoded once into a plain file that all cells share."""

    path: Path
    width: int
    height: int
    fps: Fraction
    luma_sha256: str
    cuts: tuple[int, ...] = ()
    """No pair of frames may span one of these. They rise, and count from the clip's first."""
    left_out: tuple[int, ...] = ()
    """The frames that the hashes cover and the file lacks, by their places among the hashed."""
    border: int = 0
    """The pixels on each side that are coded and searched, but not scored."""
    depth: int = 8
    stream_options: tuple[tuple[str, str], ...] = ()
    """These options, by name and value, go into the cache key of each encode."""
    stats_options: tuple[tuple[str, str], ...] = ()
    """These go into the cache key of each measurement."""
    chroma_sha256: str = ""
    """It is empty unless the file holds 4:2:0 chroma after each frame's luma."""

    @property
    def colour(self) -> bool:
        return bool(self.chroma_sha256)

    @property
    def pixel_format(self) -> PixelFormat:
        return PixelFormat("420" if self.colour else "mono", self.depth)

    @cached_property
    def _plane_shapes(self) -> list[tuple[int, int]]:
        return self.pixel_format.plane_shapes(self.width, self.height)

    def picture(self, index: int) -> Picture:
        """Read one original frame from the working copy."""
        raise_if_cancelled()
        planes = tuple(np.empty(shape, sample_type(self.depth)) for shape in self._plane_shapes)
        with self.path.open("rb", buffering=0) as file:
            file.seek(index * sum(plane.nbytes for plane in planes))
            if any(file.readinto(plane.data) != plane.nbytes for plane in planes):
                raise McfrucError(f"{self.path}: the working copy ends before frame {index}.")
        return planes

    def luma(self, index: int) -> Plane:
        return self.picture(index)[0]

    def pictures(self, indices: range) -> Iterable[Picture]:
        return map(self.picture, indices)

    def has_cut(self, first: int, last: int) -> bool:
        return bisect_right(self.cuts, first) < bisect_right(self.cuts, last)

    def visible(self, plane: Plane) -> Plane:
        return plane[: self.height, : self.width]

    @cached_property
    def scored_region(self) -> tuple[slice, slice]:
        """The rows and columns of luma that every meter scores: all but the `border`."""
        edge = self.border
        return slice(edge, self.height - edge), slice(edge, self.width - edge)

    @property
    def scored_size(self) -> tuple[int, int]:
        rows, columns = self.scored_region
        return columns.stop - columns.start, rows.stop - rows.start

    def scored(self, plane: Plane) -> Plane:
        return plane[self.scored_region]

    def mse(self, original: Plane, copy: Plane) -> float:
        """Return the mean squared error of the scored part, in 8-bit code values squared."""
        return mean_squared_error(self.scored(original), self.scored(copy))

    def chroma_mses(self, original: Picture, copy: Picture) -> dict[str, float]:
        """Return the MSEs of Cb and Cr, the two planes given, or nothing for grey video."""
        edge = self.border // 2
        mses = {}
        for name, first, second in zip(CHROMA_COLUMNS, original, copy, strict=False):
            height, width = first.shape
            scored = slice(edge, height - edge), slice(edge, width - edge)
            mses[name] = mean_squared_error(first[scored], second[scored])
        return mses


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Floats:
    """Divide, and give NaN where there is nothing to divide by."""
    below = np.asarray(denominator, np.float64)
    return np.asarray(numerator, np.float64) / np.where(below > 0, below, np.nan)


@dataclass(frozen=True)
class FrameStats:
    """What one meter recorded of one cell."""

    frames: dict[str, list[float]] = field(default_factory=dict)
    """Columns with a value for each scored frame."""
    totals: dict[str, Any] = field(default_factory=dict)
    """Sums over the cell, as numbers or nested lists. Those of several phases are added up."""
    pngs: dict[str, bytes] = field(default_factory=dict)
    """The contents of any image files, by what they show."""

    def to_json(self) -> dict[str, Any]:
        pngs = {name: base64.b64encode(data).decode() for name, data in self.pngs.items()}
        return {"frames": self.frames, "totals": self.totals, "pngs": pngs}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "FrameStats":
        pngs = {name: base64.b64decode(text) for name, text in stored.get("pngs", {}).items()}
        return cls(stored["frames"], stored["totals"], pngs)


Columns = dict[str, ArrayLike]


@dataclass
class DecodedKeyFrame:
    """A key frame as it was decoded, with its original, its vectors and the MSE between the two."""

    index: int
    source: Plane
    decoded: Plane
    blocks: Blocks
    mse: float
    chroma: Picture = ()
    """The decoded Cb and Cr, if the clip is in colour."""
    _prepared: key_frame.PreparedFrame | None = field(default=None, init=False)
    _half_pel_predictions: dict[int, Plane] = field(default_factory=dict, init=False)

    @property
    def picture(self) -> Picture:
        """The visible part of the decoded planes."""
        height, width = self.source.shape
        return self.decoded[:height, :width], *self.chroma

    @property
    def prepared(self) -> key_frame.PreparedFrame:
        """The decoded frame, made ready once for every meter that searches it."""
        if self._prepared is None:  # In Python 3.11, a cached_property makes threads queue.
            self._prepared = HalfPel().prepare(self.picture)
        return self._prepared

    def predict(self, target: SearchTarget) -> Plane:
        """Predict a frame from this one, with our half-pel search."""
        return target.prediction(self.prepared.luma, self.prepared.full_luma)

    def half_pel_prediction(self, later: "DecodedKeyFrame") -> Plane:
        """Predict a later key frame's original. The estimators that need this share one search."""
        if later.index not in self._half_pel_predictions:
            self._half_pel_predictions[later.index] = self.predict(SearchTarget.of(later.source))
        return self._half_pel_predictions[later.index]


@dataclass(frozen=True)
class PredictedFrame:
    """How one frame was predicted."""

    original: Plane
    prediction: Plane
    is_predicted: Plane
    """1 on the pixels that are predicted, and 0 in intra blocks."""
    blocks: Blocks | None
    """None if the method does not give its vectors."""


@dataclass(frozen=True)
class PooledStats:
    """The statistics of all frames of one row of a table, over all its phases."""

    frames: dict[str, Floats]
    totals: dict[str, Floats]

    @classmethod
    def of(cls, phases: Sequence[Sequence[FrameStats]]) -> "PooledStats":
        """Join the statistics of all phases. A phase has one `FrameStats` for each measurement."""
        parts: dict[str, list[float]] = defaultdict(list)
        totals = defaultdict(list)
        for phase in phases:
            if any(stats.frames["frame"] != phase[0].frames["frame"] for stats in phase):
                raise ValueError("The measurements of one row must score the same frames.")
            for name, column in ChainMap(*(stats.frames for stats in phase)).items():
                parts[name] += column
            for stats in phase:
                for name, total in stats.totals.items():
                    totals[name].append(total)
        order = np.argsort(parts["frame"])
        return cls(
            {name: np.array(column)[order] for name, column in parts.items()},
            {name: np.sum(total, axis=0) for name, total in totals.items()},
        )

    def coded_mean(self, name: str) -> float:
        """Return the mean of a figure over all decoded key frames, or NaN if it has none."""
        return float(self.totals.get(f"coded_{name}", np.nan) / self.totals["coded_frames"])


class Meter(Protocol):
    """An object that measures one cell, a window of key frames at a time."""

    def add(self, window: Window[DecodedKeyFrame]) -> dict[str, float]:
        """Measure a window's middle pair. Return the `frame` scored, and sums or means over it."""

    def finish(self) -> FrameStats:
        """Return anything further, which is known only at the end."""
        return FrameStats()


class Measurement(Protocol):
    """A frozen value that says what to measure. Each one's `FrameStats` is cached apart."""

    @property
    def label(self) -> str: ...

    @property
    def version(self) -> object:
        """Its part of the cache key, beside the label. It must change whenever the result would."""

    @property
    def needs_vectors(self) -> bool:
        """Whether it reads an encoder's own motion vectors."""

    def meter(self, clip: Clip) -> Meter: ...


class SeriesSpec(Protocol):
    """One series of an experiment: what it measures, and how that is pooled into tables."""

    @property
    def experiment(self) -> str: ...

    @property
    def measurements(self) -> tuple[Measurement, ...]: ...

    @property
    def needs_vectors(self) -> bool:
        """Whether it reads an encoder's own motion vectors, so that it needs an encode."""

    def obstacle(self, clip: Clip) -> str:
        """Say why it cannot be measured on this clip, or return nothing."""

    def key_columns(self, structure: str, distance: int) -> dict[str, Any]:
        """Return the columns that tell its rows apart, and those that say what a fit assumes."""

    def columns(self, table: str, clip: Clip, stats: PooledStats) -> Columns:
        """Return one row's part of one of the experiment's tables."""

    def frame_errors(self, clip: Clip, stats: PooledStats) -> Floats:
        """Return the error that is modelled, for each frame of one row."""

    def predicted_frame(self, clip: Clip, window: Window[DecodedKeyFrame]) -> PredictedFrame:
        """Return the prediction of the frame that is scored in this window, for pictures."""


MeterResults = dict[Measurement, FrameStats | MethodError]


def run_meters(
    clip: Clip,
    key_frames: range,
    decoded_frames: Iterable[DecodedFrame] | None,
    measurements: Sequence[Measurement],
) -> MeterResults:
    """Run the meters in one pass over the decoded key frames, or over the source if None.

    A user's method that fails stops no other meter.
    """
    coded: dict[str, float] = defaultdict(float)

    def pair_with_source(index: int, frame: DecodedFrame) -> DecodedKeyFrame:
        source, *chroma = clip.picture(index)
        mse = clip.mse(source, frame.luma)
        figures = {"frames": 1, "mse": mse, "psnr": float(psnr(mse))}
        figures |= clip.chroma_mses(tuple(chroma), frame.chroma)
        if frame.is_coarsest is not None:
            figures["coarsest"] = frame.is_coarsest
        for name, value in figures.items():
            coded[f"coded_{name}"] += value
        return DecodedKeyFrame(index, source, frame.luma, frame.blocks, mse, frame.chroma)

    def is_cut(earlier: DecodedKeyFrame, later: DecodedKeyFrame) -> bool:
        return clip.has_cut(earlier.index, later.index)

    meters = {measurement: measurement.meter(clip) for measurement in measurements}
    columns: dict[Measurement, dict[str, list[float]]] = {
        measurement: defaultdict(list) for measurement in meters
    }
    outcomes: MeterResults = {}
    if decoded_frames is None:
        decoded_frames = (DecodedFrame(p[0], chroma=p[1:]) for p in clip.pictures(key_frames))
    indexed = zip(key_frames, decoded_frames, strict=True)
    for window in key_frame_windows(starmap(pair_with_source, indexed), is_cut):
        _, earlier, later, _ = window
        if is_cut(earlier, later):
            continue
        for measurement in list(meters):
            try:
                for name, value in meters[measurement].add(window).items():
                    columns[measurement][name].append(value)
            except MethodError as failure:
                outcomes[measurement] = failure
                del meters[measurement]
    for measurement, meter in meters.items():
        at_end = meter.finish()
        frames = {**columns[measurement], **at_end.frames}
        outcomes[measurement] = FrameStats(frames, {**coded, **at_end.totals}, at_end.pngs)
    return outcomes
