"""The few encodes behind fast advice: which ones to make, and the budgets that they cover."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from mcfruc.codec.protocol import Pass
from mcfruc.common.errors import InputError
from mcfruc.jobs.advise.candidates import Candidate, FrameErrors, Score
from mcfruc.jobs.advise.choice import EVERY_FRAME, Choice, Coding
from mcfruc.jobs.advise.curves import Curves, SceneMeasurements
from mcfruc.jobs.advise.prediction import FilmCheck, Prediction
from mcfruc.jobs.advise.rate_search import BEST_CRF, ByQuality
from mcfruc.jobs.advise.runner import Runner
from mcfruc.jobs.advise.scenes import Scene
from mcfruc.model import Signal

_EVERY_FRAME_PLACES = (0, 0.37, 0.7, 1)
"""The places of the first encodes of every frame, on the way from a high quality to the lowest."""
_ANCHOR_PLACES = (0.26, 0.81)
_CRF_STEP = 9
"""Each further encode is better by this much."""

_LADDER_STEPS = 16
_LEAST_LADDER_SPAN = 1.1
"""The least ratio of a ladder's highest rate to its lowest, for a video whose rate is fixed."""
_CLEAR_LEAD_DB = 0.3
"""A ladder ends where coding every frame leads by this much."""
_SEARCHED_RATES = 1500
_HIGHEST_RHO = 0.9999
"""A flat picture would otherwise have no detail, which the compression law divides by."""


@dataclass
class Measurements:
    """The encodes that have been made of some scenes. Every scene has the same ones."""

    choices: Sequence[Choice]
    coding: Coding
    runner: Runner
    scenes: list[Scene] = field(default_factory=list)
    checks: dict[Choice, FilmCheck] = field(default_factory=dict)
    """The last encode of each choice that was tried on the film, if the scenes are samples."""
    _settings: list[tuple[Choice, float]] = field(default_factory=list)
    """The choice and the CRF of each encode."""
    _scores: dict[tuple[int, Choice, float], Score] = field(default_factory=dict)
    """The score of each encode, by the scene's number, the choice and the CRF."""
    _uncompressed: dict[tuple[int, Choice], FrameErrors] = field(default_factory=dict)

    @property
    def anchor(self) -> Choice:
        """The choice that is encoded besides every frame: the middle one of the others."""
        return self.choices[(len(self.choices) + 1) // 2]

    def add_scenes(self, scenes: Iterable[Scene]) -> None:
        """Measure more scenes, with the first six encodes and any that were added since."""
        self.scenes += scenes
        calls = {
            (number, choice): partial(_uncompressed_errors, Candidate(scene, choice, self.coding))
            for number, scene in enumerate(self.scenes)
            for choice in reversed(self.choices)
            if (number, choice) not in self._uncompressed
        }
        self._uncompressed |= self.runner.run("Interpolating", calls)
        high, lowest = self.coding.encoder.usual_crfs
        places = {self.anchor: _ANCHOR_PLACES, EVERY_FRAME: _EVERY_FRAME_PLACES}
        self._add_encodes(
            (choice, round(high + place * (lowest - high)))
            for choice in places
            for place in places[choice]
        )

    def _add_encodes(self, settings: Iterable[tuple[Choice, float]]) -> None:
        self._settings = list(dict.fromkeys([*self._settings, *settings]))
        calls = {
            (number, choice, crf): partial(
                Candidate(scene, choice, self.coding).measure, Pass(crf=crf), self.runner.folder
            )
            for choice, crf in self._settings
            for number, scene in enumerate(self.scenes)
            if (number, choice, crf) not in self._scores
        }
        self._scores |= self.runner.run("Encoding", calls)

    @property
    def prediction(self) -> Prediction:
        """The prediction that follows from all that has been measured so far."""
        scenes = [self._of_scene(number) for number in range(len(self.scenes))]
        return Prediction(Curves(scenes, self.anchor), self.choices, dict(self.checks))

    def _of_scene(self, number: int) -> SceneMeasurements:
        statistics = self.scenes[number].statistics
        assert statistics
        signal = Signal(
            innovation_variance=0,
            image_variance=statistics.luma_variance or 1,
            image_rho=min(max(statistics.luma_rho or 0, 0), _HIGHEST_RHO),
        )
        encodes: dict[Choice, dict[float, Score]] = {}
        for choice, crf in self._settings:
            encodes.setdefault(choice, {})[crf] = self._scores[number, choice, crf]
        uncompressed = {choice: self._uncompressed[number, choice] for choice in self.choices}
        return SceneMeasurements(signal, uncompressed, encodes)

    def by_quality(self, choice: Choice, budget: float) -> ByQuality:
        """Return the start of a search for the CRF at which a choice spends a budget."""
        curves = self.prediction.curves
        return ByQuality(self.coding.encoder, curves.crf_for(choice, budget), curves.rate_slope)

    def _extend_upwards(self, is_enough: Callable[[Curves], bool]) -> None:
        """Add better encodes until the curves are enough, or the encoder's scale ends."""
        while not is_enough(curves := self.prediction.curves):
            best = curves.crfs(EVERY_FRAME)[0]
            if best == BEST_CRF:
                return
            crf = max(int(best) - _CRF_STEP, BEST_CRF)
            self._add_encodes([(EVERY_FRAME, crf), (self.anchor, crf + _CRF_STEP // 2)])

    def _extend_downwards(self) -> None:
        self._add_encodes([(self.anchor, self.coding.encoder.usual_crfs[1])])

    def cover(self, budgets: Sequence[float]) -> None:
        """Add encodes for budgets that lie outside the rates of those made so far."""
        self._extend_upwards(lambda curves: curves.rates(EVERY_FRAME).max() >= max(budgets))
        if min(budgets) < self.prediction.curves.rates(EVERY_FRAME).min():
            self._extend_downwards()

    def ladder_budgets(self) -> list[float]:
        """Return round rates from the lowest encode up to where coding every frame wins."""

        def is_won_by_every_frame(curves: Curves) -> bool:
            highest = np.array([curves.rates(EVERY_FRAME).max()])
            to_beat = curves.psnrs(EVERY_FRAME).max() - _CLEAR_LEAD_DB
            return all(curves.psnr(choice, highest)[0] < to_beat for choice in self.choices[1:])

        self._extend_upwards(is_won_by_every_frame)
        rates = self.prediction.curves.rates(EVERY_FRAME)
        highest = max(rates.max(), _LEAST_LADDER_SPAN * rates.min())
        *steps, last = np.geomspace(rates.min(), highest, _LADDER_STEPS)
        # The last is rounded down, so that every budget lies among the encodes.
        return sorted({*(_round(step, math.ceil) for step in steps), _round(last, math.floor)})

    def cheapest_budget(self, least_psnr: float) -> float:
        """Return the lowest rate at which the advised choice is predicted to reach a PSNR."""
        self._extend_upwards(lambda curves: curves.psnrs(EVERY_FRAME).max() >= least_psnr)
        if least_psnr < self.prediction.curves.psnrs(EVERY_FRAME).min():
            self._extend_downwards()
        prediction = self.prediction
        rates = prediction.curves.rates(EVERY_FRAME)
        kbps = np.geomspace(rates.min() / self.choices[-1].factor, rates.max(), _SEARCHED_RATES)
        psnrs = np.array([prediction.advised_psnr(choice, kbps) for choice in self.choices])
        is_reached = (psnrs >= least_psnr - 1e-6).any(axis=0)
        if not is_reached.any():
            encoder = self.coding.encoder.name
            raise InputError(
                f"--min-psnr: {encoder} reaches at most {np.nanmax(psnrs):.1f} dB here."
            )
        return _round(kbps[is_reached.argmax()], math.ceil, digits=3)


def _uncompressed_errors(candidate: Candidate) -> FrameErrors:
    if not candidate.choice.drops_frames:
        return FrameErrors(np.zeros(1), np.zeros(1))
    return candidate.frame_errors(candidate.originals())


def _round(value: float, to_whole: Callable[[float], int], digits: int = 2) -> float:
    """Round to some significant digits, up or down as `to_whole` does."""
    unit = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return float(f"{to_whole(value / unit) * unit:.{digits}g}")
