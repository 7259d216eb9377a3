"""One choice tried for real: an ordinary encode of every D-th frame, then interpolation."""

import math
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from mcfruc.codec.coder import Coder, RateTooLowError
from mcfruc.codec.encoding import HIGHEST_KBPS, Encoding, Pass
from mcfruc.codec.protocol import Encoder
from mcfruc.codec.stream import decode_lumas
from mcfruc.common.arrays import Floats, Plane
from mcfruc.fruc.methods import Method
from mcfruc.jobs.upconversion.pace import ByFactor
from mcfruc.jobs.upconversion.streaming import SourceFrame, Upconverter
from mcfruc.measure.clip import Clip

RATE_TOLERANCE = 0.01
_MOST_ENCODES = 6


@dataclass(frozen=True)
class Choice:
    clip: Clip
    span: int
    factor: int
    method: Method
    encoder: Encoder

    @property
    def keys(self) -> range:
        return range(0, self.span + 1, self.factor)

    @property
    def coder(self) -> Coder:
        clip, timing = self.clip, (self.clip.fps / self.factor, len(self.keys))
        return Coder(self.encoder, Encoding(clip.width, clip.height, *timing, None, clip.depth))


@dataclass(frozen=True)
class Score:
    kbps: float
    mse: float
    """Over all output frames."""
    key_mse: float


def frame_errors(choice: Choice, key_frames: Iterable[Plane]) -> Floats:
    """Upconvert the key frames, and return the MSE of every output frame."""
    clip, factor = choice.clip, choice.factor
    source = (
        SourceFrame((luma,), Fraction(index), clip.has_cut(index - factor, index))
        for index, luma in zip(choice.keys, key_frames, strict=True)
    )
    converter = Upconverter(ByFactor(factor), choice.method, choice.method.load(), jobs=1)
    made = converter.frames(source, last_duration=Fraction(factor))
    return np.array([clip.mse(clip.luma(int(index)), picture[0]) for picture, index in made])


def try_choice(choice: Choice, budget: float) -> list[Score]:
    """The encode that meets the budget, or the nearest on each side. Empty if all are refused."""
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
            errors = frame_errors(choice, decode_lumas(streams[kbps], choice.coder))
            scores.append(Score(kbps, errors.mean(), errors[:: choice.factor].mean()))
        return scores


def _encode_near(choice: Choice, budget: float, folder: Path) -> dict[float, Path]:
    """Encoders miss their target on short clips, so it is corrected until the budget is met."""
    coder, clip = choice.coder, choice.clip
    # Every choice fills the same screen time, whatever its own frame rate.
    seconds = float((choice.span + 1) / clip.fps)
    target = max(1, coder.target_for(budget))
    tried: set[int] = set()
    streams: dict[float, Path] = {}
    coder.run(Pass(1, target), clip.lumas(choice.keys), folder)
    while target not in tried and len(tried) < _MOST_ENCODES:
        tried.add(target)
        try:
            stream = coder.run(Pass(2, target), clip.lumas(choice.keys), folder)
        except RateTooLowError:
            target = max(target + 1, round(1.3 * target))
            continue
        kbps = 8 * coder.facts(stream)["bytes"] / seconds / 1000
        streams[kbps] = stream.rename(folder / f"{target}{coder.encoder.ending}")
        below, above = (any((rate > budget) == side for rate in streams) for side in (False, True))
        miss = abs(kbps / budget - 1)
        if miss <= RATE_TOLERANCE or (below and above and miss <= 10 * RATE_TOLERANCE):
            break
        # Aimed a little beyond the budget, so that the next encode is likely to bracket it.
        aim = target * float(np.clip(budget / kbps, 0.5, 2))
        target = math.ceil(aim * 1.005) if kbps < budget else max(1, math.floor(aim * 0.995))
        target = min(target, HIGHEST_KBPS)
    return streams
