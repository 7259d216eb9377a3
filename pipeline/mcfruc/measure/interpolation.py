"""The FRUC experiment: the error of the centre frame between two key frames."""

from dataclasses import dataclass
from typing import Any

from mcfruc.fruc.baselines import cross_fade
from mcfruc.fruc.methods import interpolator
from mcfruc.measure.clip import Clip
from mcfruc.measure.meter import Columns, KeyFrame, Measurement, Sums
from mcfruc.measure.pooling import psnr
from mcfruc.motion import block_search
from mcfruc.video.content.survey import squared_error

_VERSION = 2
"""Raise it with any change to what the meters record, so that the cache is not reused."""


def centre_position(factor: int) -> int:
    """The earlier of the two middle frames if the factor is odd."""
    return factor // 2


class InterpolationMeter:
    def __init__(self, clip: Clip, method: str) -> None:
        self._clip, self._method = clip, interpolator(method)
        self._last: tuple[int, Any] = (-1, None)

    def _prepared(self, key: KeyFrame) -> Any:
        if self._last[0] != key.index:
            self._last = key.index, self._method.prepare((self._clip.visible(key.decoded),))
        return self._last[1]

    def add(self, earlier: KeyFrame, later: KeyFrame) -> dict[str, float]:
        clip, factor = self._clip, later.index - earlier.index
        position = centre_position(factor)
        first, second = self._prepared(earlier), self._prepared(later)
        (picture,) = self._method.between(first, second, factor, [position])
        return {
            "frame": earlier.index + position,
            "key_mse": (earlier.mse + later.mse) / 2,
            "mse": clip.mse(clip.luma(earlier.index + position), picture[0]),
        }

    def totals(self) -> dict[str, Any]:
        return {}


@dataclass(frozen=True)
class KnownFrameMeter:
    clip: Clip

    def add(self, earlier: KeyFrame, later: KeyFrame) -> dict[str, float]:
        clip, factor = self.clip, later.index - earlier.index
        position = centre_position(factor)
        original = clip.luma(earlier.index + position)
        before, after = (
            block_search.predict_halfpel(original, clip.visible(key.decoded))
            for key in (earlier, later)
        )
        mean = cross_fade(before, after, position, factor)
        inner = clip.inner(original)
        return {
            "frame": earlier.index + position,
            "known_frame_mse": clip.mse(original, mean),
            "inner_known_frame_mse": squared_error(inner, clip.inner(mean)) / inner.size,
        }

    def totals(self) -> dict[str, Any]:
        return {}


@dataclass(frozen=True)
class KnownFrame:
    """The error that is left when the motion is searched with the missing frame in hand."""

    label = "fruc/known-frame"
    version = _VERSION, block_search.VERSION

    def meter(self, clip: Clip) -> KnownFrameMeter:
        return KnownFrameMeter(clip)


@dataclass(frozen=True)
class Interpolation:
    method: str
    experiment = "fruc"
    needs_vectors = False

    @property
    def label(self) -> str:
        return f"fruc/{self.method}"

    @property
    def version(self) -> object:
        return _VERSION, interpolator(self.method).version

    @property
    def measurements(self) -> tuple[Measurement, ...]:
        return self, KnownFrame()

    def meter(self, clip: Clip) -> InterpolationMeter:
        return InterpolationMeter(clip, self.method)

    def keys(self, structure: str, distance: int) -> dict[str, Any]:
        return {"method": self.method, "factor": distance, "position": centre_position(distance)}

    def pool(self, table: str, clip: Clip, sums: Sums) -> Columns:
        errors = {name: column for name, column in sums.frames.items() if name != "frame"}
        if table == "fruc":
            errors = {name: column.mean(keepdims=True) for name, column in errors.items()}
        return {**errors, "psnr_db": psnr(errors["mse"])}
