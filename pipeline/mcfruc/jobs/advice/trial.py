"""One choice tried for real: an ordinary x264 encode of every D-th frame, then interpolation."""

import math
import shutil
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from mcfruc.codec import x264
from mcfruc.codec.stream import decode_lumas, stream_facts
from mcfruc.common.arrays import Floats, Plane
from mcfruc.fruc.methods import interpolator
from mcfruc.measure.clip import Clip

RATE_TOLERANCE = 0.01
_MOST_ENCODES = 6


@dataclass(frozen=True)
class Choice:
    clip: Clip
    span: int
    factor: int
    method: str

    @property
    def keys(self) -> range:
        return range(0, self.span + 1, self.factor)

    @property
    def encoding(self) -> x264.Encoding:
        clip, frames = self.clip, len(self.keys)
        return x264.Encoding(clip.width, clip.height, clip.fps / self.factor, frames, group=None)


@dataclass(frozen=True)
class Score:
    kbps: float
    mse: float
    """Over all output frames."""
    key_mse: float


def frame_errors(choice: Choice, key_frames: Iterable[Plane]) -> Floats:
    """The MSE of every output frame. At a cut the earlier key frame is held, as in upconvert."""
    clip, factor, method = choice.clip, choice.factor, interpolator(choice.method)
    errors, positions = np.empty(choice.span + 1), range(1, factor)
    keys = ((luma, method.prepare((luma,)) if positions else None) for luma in key_frames)
    for number, ((earlier, first), (later, second)) in enumerate(pairwise(keys)):
        start = number * factor
        lumas = [earlier] * factor
        if positions and not clip.has_cut(start, start + factor):
            lumas[1:] = (picture[0] for picture in method.between(first, second, factor, positions))
        for index, luma in enumerate([*lumas, later], start):
            errors[index] = clip.mse(clip.luma(index), luma)
    return errors


def try_choice(choice: Choice, budget: float) -> list[Score]:
    """The encode that meets the budget, or the nearest on each side. Empty if x264 refuses all."""
    with tempfile.TemporaryDirectory(dir=choice.clip.path.parent) as name:
        streams = _encode_near(choice, budget, Path(name))
        nearest = sorted(streams, key=lambda kbps: abs(math.log(kbps / budget)))
        if nearest and abs(nearest[0] / budget - 1) > RATE_TOLERANCE:
            opposite = [kbps for kbps in nearest if (kbps < budget) != (nearest[0] < budget)]
            nearest[1:] = opposite[:1]
        else:
            del nearest[1:]
        scores = []
        for kbps in nearest:
            errors = frame_errors(choice, decode_lumas(streams[kbps], choice.encoding))
            scores.append(Score(kbps, errors.mean(), errors[:: choice.factor].mean()))
        return scores


def _encode_near(choice: Choice, budget: float, folder: Path) -> dict[float, Path]:
    """x264 misses its target on short clips, so the target is corrected until the budget is met."""
    encoding, clip = choice.encoding, choice.clip
    # Every choice fills the same screen time, whatever its own frame rate.
    seconds = float((choice.span + 1) / clip.fps)
    target = max(1, encoding.target_for(budget))
    tried: set[int] = set()
    streams: dict[float, Path] = {}
    x264.first_pass(encoding, target, clip.lumas(choice.keys), folder)
    while target not in tried and len(tried) < _MOST_ENCODES:
        tried.add(target)
        try:
            x264.encode(encoding.arguments(2, target), clip.lumas(choice.keys), folder)
        except x264.RateTooLowError:
            target = max(target + 1, round(1.3 * target))
            continue
        kbps = 8 * stream_facts(folder / x264.STREAM)["bytes"] / seconds / 1000
        streams[kbps] = Path(shutil.move(folder / x264.STREAM, folder / f"{target}.264"))
        below, above = (any((rate > budget) == side for rate in streams) for side in (False, True))
        miss = abs(kbps / budget - 1)
        if miss <= RATE_TOLERANCE or (below and above and miss <= 10 * RATE_TOLERANCE):
            break
        # Aimed a little beyond the budget, so that the next encode is likely to bracket it.
        aim = target * float(np.clip(budget / kbps, 0.5, 2))
        target = math.ceil(aim * 1.005) if kbps < budget else max(1, math.floor(aim * 0.995))
        target = min(target, x264.HIGHEST_KBPS)
    return streams
