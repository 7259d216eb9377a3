"""Meters: each sees the pairs of key frames of one cell, and keeps a few sums per pair."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from mcfruc.arrays import Plane
from mcfruc.codec.prediction import predict
from mcfruc.codec.stream import Anchor, Blocks
from mcfruc.fruc.methods import interpolator
from mcfruc.measure.clip import Clip
from mcfruc.measure.correlation import LAG, lagged_sums
from mcfruc.motion import block_search
from mcfruc.video.survey import squared_error

_VERSION = 1
"""Raise it with any change to what a meter records, so that the cache is not reused."""

Reading = dict[str, Any]
"""What a meter recorded, as JSON. `frames` holds a list per column."""


@dataclass(frozen=True)
class KeyFrame:
    index: int
    source: Plane
    decoded: Plane
    blocks: Blocks
    mse: float


class Meter(Protocol):
    def add(self, earlier: KeyFrame, later: KeyFrame) -> None: ...

    def reading(self) -> Reading: ...


@dataclass(frozen=True, order=True)
class Measurement:
    experiment: str
    name: str
    """The estimator for `coding`, the method for `fruc`."""

    @property
    def version(self) -> tuple[int, int]:
        if self.experiment == "fruc":
            return _VERSION, interpolator(self.name).version
        return _VERSION, block_search.VERSION if self.name == "halfpel" else 0

    def meter(self, clip: Clip) -> Meter:
        kind = FrucMeter if self.experiment == "fruc" else CodingMeter
        return kind(clip, self.name)


def centre_position(factor: int) -> int:
    """The earlier of the two middle frames if the factor is odd."""
    return factor // 2


def _columns(names: Sequence[str], rows: Sequence[Sequence[float]]) -> dict[str, list[float]]:
    return {name: [row[index] for row in rows] for index, name in enumerate(names)}


class CodingMeter:
    """The residual of predicting each key frame's source from the decoded key frame before it."""

    def __init__(self, clip: Clip, estimator: str) -> None:
        self._clip, self._estimator = clip, estimator
        self._rows: list[Sequence[float]] = []
        self._sums, self._pairs = np.zeros((2, LAG + 1, 2 * LAG + 1), np.int64)

    def add(self, earlier: KeyFrame, later: KeyFrame) -> None:
        clip = self._clip
        if self._estimator == "x264":
            prediction, inter = predict(earlier.decoded, later.blocks)
        else:
            prediction = block_search.predict_halfpel(later.source, clip.visible(earlier.decoded))
            inter = np.ones_like(prediction)
        sums, pairs = lagged_sums(*map(clip.scored, (later.source, prediction, inter)))
        self._sums += sums
        self._pairs += pairs
        lags = ((0, LAG), (0, LAG + 1), (1, LAG))
        moments = [int(table[lag]) for lag in lags for table in (sums, pairs)]
        self._rows.append((later.index, earlier.mse, *moments))

    def reading(self) -> Reading:
        moments = ("squares", "pixels", "sum_h", "pairs_h", "sum_v", "pairs_v")
        return {
            "frames": _columns(("frame", "reference_mse", *moments), self._rows),
            "sums": self._sums.tolist(),
            "pairs": self._pairs.tolist(),
        }


class FrucMeter:
    """The error of the centre frame, interpolated from the decoded key frames around it."""

    def __init__(self, clip: Clip, method: str) -> None:
        self._clip, self._method = clip, interpolator(method)
        self._rows: list[Sequence[float]] = []
        self._last: tuple[int, Any] = (-1, None)

    def _prepared(self, key: KeyFrame) -> Any:
        if self._last[0] != key.index:
            self._last = key.index, self._method.prepare((self._clip.visible(key.decoded),))
        return self._last[1]

    def add(self, earlier: KeyFrame, later: KeyFrame) -> None:
        clip, factor = self._clip, later.index - earlier.index
        position = centre_position(factor)
        first, second = self._prepared(earlier), self._prepared(later)
        (picture,) = self._method.between(first, second, factor, [position])
        mse = scored_mse(clip, clip.luma(earlier.index + position), picture[0])
        self._rows.append((earlier.index + position, (earlier.mse + later.mse) / 2, mse))

    def reading(self) -> Reading:
        return {"frames": _columns(("frame", "key_mse", "mse"), self._rows)}


def scored_mse(clip: Clip, original: Plane, copy: Plane) -> float:
    original = clip.scored(original)
    return squared_error(original, clip.scored(copy)) / original.size


def measure(
    clip: Clip,
    span: int,
    distance: int,
    anchors: Iterable[Anchor] | None,
    measurements: Sequence[Measurement],
) -> list[Reading]:
    """Run the meters in one pass over the decoded key frames, or over the source if None."""
    if anchors is None:
        no_blocks = np.empty((0, 6), np.int32)
        anchors = (Anchor(luma, no_blocks) for luma in clip.lumas(span, distance))

    def key_frame(index: int, anchor: Anchor) -> KeyFrame:
        source = clip.luma(index)
        mse = scored_mse(clip, source, anchor.luma)
        return KeyFrame(index, source, anchor.luma, anchor.blocks, mse)

    meters = [measurement.meter(clip) for measurement in measurements]
    indexed = zip(range(0, span + 1, distance), anchors, strict=True)
    for earlier, later in pairwise(key_frame(*pair) for pair in indexed):
        if not clip.has_cut(earlier.index, later.index):
            for meter in meters:
                meter.add(earlier, later)
    return [meter.reading() for meter in meters]
