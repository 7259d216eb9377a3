"""The few encodes behind fast advice: which ones to make, and the budgets that they cover."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from mcfruc.codec.protocol import Pass
from mcfruc.common.arrays import Floats
from mcfruc.common.errors import InputError
from mcfruc.common.spelling import option_name
from mcfruc.jobs.advise.candidates import Candidate, FrameErrors, Score
from mcfruc.jobs.advise.choice import EVERY_FRAME, Choice, Coding
from mcfruc.jobs.advise.curves import Curves, SceneMeasurements
from mcfruc.jobs.advise.prediction import FilmCheck, Prediction
from mcfruc.jobs.advise.rate_search import BEST_CRF, ByQuality
from mcfruc.jobs.advise.runner import Runner
from mcfruc.jobs.advise.scenes import Scene
from mcfruc.model import Signal

_EVERY_FRAME_PLACES = (0, 0.37, 0.7, 1)
"""Where the first encodes of every frame lie, as shares of the encoder's usual range of CRFs."""
_SHRUNK_PLACES = (0, 0.5, 1)
"""A smaller size needs one encode less, since the error of scaling is known."""
_ANCHOR_PLACES = (0.26, 0.81)
"""Where the first encodes at the anchor factor lie in that range."""
_SHIFT_PER_HALVING = 1 / 3
"""With half the sides, the same rate needs a CRF that is lower by this share of that range."""
_CRF_STEP = 9
"""Each further encode is better by this much."""
_LOWEST_EXTRAPOLATED = 0.8
"""A smaller size's curve is continued down to this share of its lowest encode's rate."""

_LADDER_STEPS = 16
_LEAST_LADDER_SPAN = 1.1
"""The least ratio of a ladder's highest rate to its lowest, for a video whose rate is fixed."""
_CLEAR_LEAD_DB = 0.3
"""A ladder ends where coding every frame leads by this much."""
_SEARCHED_RATES = 50
"""The lowest rate for a PSNR is sought among this many."""
_SEARCH_ROUNDS = 2
"""Each later round seeks between the nearest two rates of the round before."""
_ROUNDING_DB = 1e-6
"""A PSNR that falls short by no more than this counts as reached."""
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
    def anchor_factor(self) -> int:
        """The factor that is encoded besides 1: the middle one of the others, if there are any."""
        factors = sorted({choice.factor for choice in self.choices if choice.drops_frames})
        if not factors:
            return 1
        return factors[len(factors) // 2]

    @property
    def _sizes(self) -> list[Choice]:
        """The sizes. Each is given as the choice that codes every frame at that size."""
        return [choice for choice in self.choices if not choice.drops_frames]

    def _anchor_settings(self, size: Choice, crfs: Iterable[float]) -> list[tuple[Choice, float]]:
        if self.anchor_factor == 1:
            return []
        return [(Choice(self.anchor_factor, size.scale), crf) for crf in crfs]

    def _first_settings(self, size: Choice) -> list[tuple[Choice, float]]:
        """Return the first encodes of a size. Those of all sizes cover much the same rates."""
        best_crf, worst_crf = self.coding.encoder.usual_crfs
        span = worst_crf - best_crf
        shift = _SHIFT_PER_HALVING * span * math.log2(1 / size.scale)
        start = max(best_crf - shift, BEST_CRF)

        def crfs(places: Iterable[float]) -> list[float]:
            return [round(start + place * span) for place in places]

        places = _SHRUNK_PLACES if size.shrinks else _EVERY_FRAME_PLACES
        every_frame = [(size, crf) for crf in crfs(places)]
        return self._anchor_settings(size, crfs(_ANCHOR_PLACES)) + every_frame

    def add_scenes(self, scenes: Iterable[Scene]) -> None:
        """Measure more scenes, with the first encodes and any that were added since."""
        self.scenes += scenes
        calls = {
            (number, choice): partial(_uncompressed_errors, Candidate(scene, choice, self.coding))
            for number, scene in enumerate(self.scenes)
            for choice in reversed(self.choices)  # The slowest start first.
            if (number, choice) not in self._uncompressed
        }
        self._uncompressed |= self.runner.run("Interpolating", calls)
        self._add_encodes(setting for size in self._sizes for setting in self._first_settings(size))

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
        curves = Curves(scenes, self.anchor_factor, last_crf=self.coding.encoder.usual_crfs[1])
        return Prediction(curves, self.choices, dict(self.checks))

    def _of_scene(self, number: int) -> SceneMeasurements:
        statistics = self.scenes[number].statistics
        assert statistics
        # The compression law reads only the picture's variance and correlation.
        # A flat picture has neither, and gets stand-ins.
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
        crf = curves.crf_for(choice, budget)
        return ByQuality(self.coding.encoder, crf, curves.rate_slope(choice))

    def _rates(self, size: Choice) -> Floats:
        return self.prediction.curves.rates(size)

    def _add_better_encodes(self, size: Choice) -> bool:
        """Add encodes of a size at a better CRF. Return False if the encoder has no better one."""
        best = self.prediction.curves.crfs(size)[0]
        if best == BEST_CRF:
            return False
        crf = max(int(best) - _CRF_STEP, BEST_CRF)
        # The anchor's encode lies halfway between this one and the best one so far.
        anchor = self._anchor_settings(size, [crf + _CRF_STEP // 2])
        self._add_encodes([(size, crf), *anchor])
        return True

    def _add_worst_encodes(self, size: Choice) -> None:
        last = self.coding.encoder.usual_crfs[1]
        self._add_encodes([(size, last), *self._anchor_settings(size, [last])])

    def cover(self, budgets: Sequence[float]) -> None:
        """Add encodes for budgets that lie outside the rates of those made so far."""
        for size in self._sizes:
            while self._rates(size).max() < max(budgets):
                if not self._add_better_encodes(size):
                    break
            lowest = self._rates(size).min()
            if size.shrinks:
                lowest *= _LOWEST_EXTRAPOLATED
            if min(budgets) < lowest:
                self._add_worst_encodes(size)

    def ladder_budgets(self) -> list[float]:
        """Return round rates from the lowest plain encode up to where plain coding wins."""
        self.cover(list(self._rates(EVERY_FRAME)))
        while not self._does_plain_coding_lead():
            if not self._add_better_encodes(EVERY_FRAME):
                break
            self.cover(list(self._rates(EVERY_FRAME)))
        rates = self._rates(EVERY_FRAME)
        highest = max(rates.max(), _LEAST_LADDER_SPAN * rates.min())
        *steps, last = np.geomspace(rates.min(), highest, _LADDER_STEPS)
        # The last is rounded down, so that every budget lies among the encodes.
        budgets = {_round(step, math.ceil) for step in steps}
        return sorted(budgets | {_round(last, math.floor)})

    def _does_plain_coding_lead(self) -> bool:
        """Tell whether the best plain encode clearly beats every other choice at its rate."""
        curves = self.prediction.curves
        highest = np.array([curves.rates(EVERY_FRAME).max()])
        to_beat = curves.psnrs(EVERY_FRAME).max() - _CLEAR_LEAD_DB
        others = [choice for choice in self.choices if choice != EVERY_FRAME]
        return all(curves.psnr(choice, highest)[0] < to_beat for choice in others)

    def cheapest_budgets(self, least_psnr: float) -> list[float]:
        """Return the lowest rate at which the advised choice is predicted to reach a PSNR.

        If there are several sizes, the lowest rate for an ordinary player follows it.
        """
        while self.prediction.curves.psnrs(EVERY_FRAME).max() < least_psnr:
            if not self._add_better_encodes(EVERY_FRAME):
                break
        self.cover(list(self._rates(EVERY_FRAME)))
        for size in self._sizes:
            # Any rate may be the answer, so the lowest that each size can keep to must be known.
            if size.shrinks or least_psnr < self.prediction.curves.psnrs(size).min():
                self._add_worst_encodes(size)
        budgets = {self._cheapest_budget(least_psnr, self.choices)}
        if len(self._sizes) > 1:
            budgets.add(self._cheapest_budget(least_psnr, self._sizes))
        return sorted(budgets)

    def _cheapest_budget(self, least_psnr: float, choices: Sequence[Choice]) -> float:
        prediction = self.prediction

        def best_psnrs(kbps: Floats) -> Floats:
            estimates = prediction.at(kbps)
            psnrs = [np.where(estimates.may_win(each), estimates.psnr(each), 0) for each in choices]
            return np.asarray(np.max(psnrs, axis=0))

        rates = self._rates(EVERY_FRAME)
        low = rates.min() / max(choice.reduction for choice in choices)
        high = rates.max()
        for _ in range(_SEARCH_ROUNDS):
            kbps = np.geomspace(low, high, _SEARCHED_RATES)
            psnrs = best_psnrs(kbps)
            is_enough = psnrs >= least_psnr - _ROUNDING_DB
            if not is_enough.any():
                encoder = self.coding.encoder.name
                raise InputError(
                    f"{option_name('min_psnr')}: {encoder} reaches at most {psnrs.max():.1f} dB "
                    "here."
                )
            first = int(is_enough.argmax())
            low = kbps[max(first - 1, 0)]
            high = kbps[first]
        return _round(high, math.ceil, digits=3)


def _uncompressed_errors(candidate: Candidate) -> FrameErrors:
    if candidate.choice == EVERY_FRAME:
        # No frame has an error. One zero stands for all of them, since NumPy broadcasts it.
        return FrameErrors(np.zeros(1), np.zeros(1))
    return candidate.frame_errors(candidate.originals())


def _round(value: float, to_whole: Callable[[float], int], digits: int = 2) -> float:
    """Round to some significant digits, up or down as `to_whole` does."""
    unit = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    rounded = to_whole(value / unit) * unit
    return float(f"{rounded:.{digits}g}")  # This turns 0.30000000000000004 into 0.3.
