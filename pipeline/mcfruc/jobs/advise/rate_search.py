"""The search for the setting at which an encoder spends a budget."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from mcfruc.codec.encode import EncoderSetup, encoding_folder
from mcfruc.codec.ffmpeg_encoder import REPORT, FFmpegEncoder
from mcfruc.codec.protocol import Pass, RateTooLowError
from mcfruc.jobs.advise.candidates import Candidate, Score, Stream

BEST_CRF = 1
"""CRF 0 is lossless in some encoders, which is another mode altogether."""

_AFTER_REFUSAL = 1.3
"""The factor by which a bit-rate that the encoder refuses is raised."""
_MOST_CORRECTION = 2
"""The largest factor by which a bit-rate is corrected at a time."""
_OVERSHOOT = 0.005
"""A correction aims this far beyond the budget, so that two encodes are likely to lie round it."""
_LEAST_SLOPE = 0.01
"""The least change of the rate's logarithm per CRF that is believed."""


@dataclass(frozen=True)
class Attempt:
    """The encodes of all scenes at one setting."""

    rate: Pass
    streams: list[Stream]

    @property
    def kbps(self) -> float:
        return float(np.mean([stream.kbps for stream in self.streams]))


@dataclass(frozen=True)
class Result:
    """An encode that a search has found, with its score."""

    passes: tuple[Pass, ...]
    """The passes that made it, in order."""
    score: Score


class RateControl(Protocol):
    """A way to set an encoder's rate."""

    def first_passes(self, budget: float) -> tuple[Pass, ...]:
        """Return the passes of the first try. All but the last are shared by the later tries."""

    def corrected(self, attempts: Sequence[Attempt], budget: float) -> Pass | None:
        """Return the next setting to try, or None if the encoder has no better one."""


@dataclass(frozen=True)
class ByBitRate:
    """Asking for a bit-rate, which encoders miss on short clips."""

    candidate: Candidate

    @property
    def setup(self) -> EncoderSetup:
        return self.candidate.setup

    def first_passes(self, budget: float) -> tuple[Pass, ...]:
        # An encoder writes a text about its settings, which only a delivered file must pay for.
        is_delivered = self.candidate.scene.is_delivered
        target = round(budget) if is_delivered else self.setup.target_for(budget)
        target = max(target, 1)
        last = self.setup.last_pass(target)
        if self.setup.encoder.passes == 2:
            return Pass(number=1, kbps=target), last
        return (last,)

    def corrected(self, attempts: Sequence[Attempt], budget: float) -> Pass | None:
        last = attempts[-1]
        assert last.rate.kbps
        correction = np.clip(budget / last.kbps, 1 / _MOST_CORRECTION, _MOST_CORRECTION)
        aim = last.rate.kbps * float(correction)
        if last.kbps < budget:
            target = math.ceil(aim * (1 + _OVERSHOOT))
        else:
            target = max(1, math.floor(aim * (1 - _OVERSHOOT)))
        rate = self.setup.last_pass(target)
        return None if self.setup.encoder.rate_obstacle(rate) else rate


@dataclass(frozen=True)
class ByQuality:
    """Asking for a constant quality."""

    encoder: FFmpegEncoder
    guess: float
    """The CRF that is expected to spend the budget."""
    slope: float
    """The expected fall of the rate's logarithm for each step of the CRF."""

    @property
    def first_crf(self) -> float:
        return self._rounded(self.guess)

    def first_passes(self, budget: float) -> tuple[Pass, ...]:
        return (Pass(crf=self.first_crf),)

    def corrected(self, attempts: Sequence[Attempt], budget: float) -> Pass | None:
        last = attempts[-1]
        slope = self.slope
        assert last.rate.crf
        if len(attempts) > 1:  # Two real encodes give a better slope than the expected one.
            before = attempts[-2]
            assert before.rate.crf
            slope = math.log(before.kbps / last.kbps) / (last.rate.crf - before.rate.crf)
        step = math.log(last.kbps / budget) / max(slope, _LEAST_SLOPE)
        return Pass(crf=self._rounded(last.rate.crf + step))

    def _rounded(self, crf: float) -> float:
        """Round a CRF to one that the encoder takes."""
        digits = 1 if self.encoder.takes_fractional_crf else 0
        _, worst_crf = self.encoder.usual_crfs
        return min(max(round(crf, digits), BEST_CRF), worst_crf)


@dataclass(frozen=True)
class RateSearch:
    """A search, with the limits at which it stops."""

    tolerance: float
    """The share by which an encode may miss the budget and still meet it."""
    most_tries: int
    bracket_tolerance: float = 0
    """The search also stops this near to the budget, once an encode lies on each side of it.

    Both are then scored, so that the caller can interpolate.
    """

    def run(
        self,
        candidates: Sequence[Candidate],
        control: RateControl,
        budget: float,
        parent_folder: Path,
        metrics: Sequence[str] = (),
    ) -> list[Result]:
        """Return the encode that is nearest to the budget, and any other to interpolate with.

        The candidates are one choice for each scene. The list is empty if every rate is refused.
        """
        *shared_passes, rate = control.first_passes(budget)
        with encoding_folder(parent_folder) as folder:
            folders = [folder / str(number) for number in range(len(candidates))]
            for candidate, own_folder in zip(candidates, folders, strict=True):
                own_folder.mkdir()
                for pass_ in shared_passes:
                    candidate.setup.run(pass_, candidate.originals(), own_folder)
            attempts = self._try_settings(candidates, folders, control, rate, budget)
            results = []
            for attempt in self._worth_scoring(attempts, budget):
                pairs = zip(candidates, attempt.streams, strict=True)
                score = Score.mean(
                    [candidate.score(stream, metrics) for candidate, stream in pairs]
                )
                results.append(Result((*shared_passes, attempt.rate), score))
        return results

    def _try_settings(
        self,
        candidates: Sequence[Candidate],
        folders: Sequence[Path],
        control: RateControl,
        rate: Pass | None,
        budget: float,
    ) -> list[Attempt]:
        """Encode at `rate`, and then at corrected settings, until one is near enough."""
        attempts: list[Attempt] = []
        tried: set[Pass] = set()
        while rate is not None and rate not in tried and len(tried) < self.most_tries:
            tried.add(rate)
            try:
                pairs = zip(candidates, folders, strict=True)
                streams = [
                    _set_aside(each.encode(rate, folder), len(tried)) for each, folder in pairs
                ]
            except RateTooLowError:
                assert rate.kbps
                rate = replace(rate, kbps=max(rate.kbps + 1, round(_AFTER_REFUSAL * rate.kbps)))
                continue
            attempts.append(Attempt(rate, streams))
            if self._is_near_enough(attempts, budget):
                break
            rate = control.corrected(attempts, budget)
        return attempts

    def _is_near_enough(self, attempts: Sequence[Attempt], budget: float) -> bool:
        miss = abs(attempts[-1].kbps / budget - 1)
        lies_on_both_sides = len({attempt.kbps > budget for attempt in attempts}) == 2
        return miss <= self.tolerance or (lies_on_both_sides and miss <= self.bracket_tolerance)

    def _worth_scoring(self, attempts: Sequence[Attempt], budget: float) -> list[Attempt]:
        """Return the nearest attempt, and the nearest on the budget's other side if it helps."""
        if not attempts:
            return []
        nearest, *others = sorted(attempts, key=lambda each: abs(math.log(each.kbps / budget)))
        if abs(nearest.kbps / budget - 1) <= self.tolerance or not self.bracket_tolerance:
            return [nearest]
        opposite = [other for other in others if (other.kbps < budget) != (nearest.kbps < budget)]
        return [nearest, *opposite[:1]]


def _set_aside(stream: Stream, number: int) -> Stream:
    """Move a stream and the encoder's report on it out of the way of the next try."""
    folder = stream.path.parent / f"try-{number}"
    folder.mkdir()
    for path in (stream.path, stream.path.parent / REPORT):
        if path.exists():
            path.rename(folder / path.name)
    return replace(stream, path=folder / stream.path.name)
