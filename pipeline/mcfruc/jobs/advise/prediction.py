"""The prediction for a video: each choice's PSNR and gain, with their intervals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mcfruc.common.arrays import Floats, psnr
from mcfruc.jobs.advise.candidates import Score
from mcfruc.jobs.advise.choice import EVERY_FRAME, Choice
from mcfruc.jobs.advise.curves import LEAST_MSE, Curves

# These three were chosen on clips outside the study.
_MARGIN_DB = 0.4
"""Half the width of the PSNR's interval, without any error from sampling."""
_GAIN_MARGIN_DB = 0.1
"""Half the width of the gain's interval near 0, which covers 80% of the true gains.

To wait for a gain that is 95% sure would lose more PSNR than it saves.
"""
_GAIN_MARGIN_SHARE = 0.15
"""A gain's margin grows by this share of the gain, since the law then does more of the work."""

_SAMPLED_GAIN_MARGIN_DB = 0.3
"""Short samples are not coded quite as a long encode is, which no number of them shows."""

_LOSSLESS_DB = float(psnr(LEAST_MSE)) - 0.01


@dataclass(frozen=True)
class FilmCheck:
    """One constant-quality encode of a long film, or of long segments of it."""

    crf: float
    scores: Sequence[Score]
    """The score of each segment, or the one score of the whole film."""
    share: float
    """The share of the film's frames that they hold."""

    @property
    def score(self) -> Score:
        return Score.mean(self.scores)

    def without(self, segment: int) -> "FilmCheck":
        return replace(self, scores=[*self.scores[:segment], *self.scores[segment + 1 :]])


@dataclass(frozen=True)
class Prediction:
    """The curves of a video, with how sure they are."""

    scene_curves: Curves
    """The curves of the scenes: the whole video, or the samples of a film."""
    choices: Sequence[Choice]
    checks: Mapping[Choice, FilmCheck] = field(default_factory=dict)

    @cached_property
    def curves(self) -> Curves:
        """The curves of the video. Those of a film's samples are moved to meet its checks."""
        curves = self.scene_curves
        for choice, check in self.checks.items():
            curves = curves.scaled_to(choice, check.crf, check.score)
        return curves

    @property
    def is_sampled(self) -> bool:
        return len(self.scene_curves.scenes) > 1

    def psnr(self, choice: Choice, kbps: Floats) -> Floats:
        """Predict the PSNR. It is NaN at a rate that even the lowest quality exceeds."""
        return np.where(
            self.curves.is_reached(choice, kbps), self.curves.psnr(choice, kbps), np.nan
        )

    def gain(self, choice: Choice, kbps: Floats) -> Floats:
        """Predict the decibels that a choice gains over coding every frame."""
        return self.psnr(choice, kbps) - self.psnr(EVERY_FRAME, kbps)

    def margin(self, choice: Choice, kbps: Floats) -> Floats:
        """Return half the width of the PSNR's interval."""
        return np.hypot(_MARGIN_DB, self._sampling_margin(lambda curves: curves.psnr(choice, kbps)))

    def gain_margin(self, choice: Choice, kbps: Floats) -> Floats:
        """Return half the width of the gain's interval. Both choices are on the same scenes."""

        def gain(curves: Curves) -> Floats:
            return curves.psnr(choice, kbps) - curves.psnr(EVERY_FRAME, kbps)

        least = _SAMPLED_GAIN_MARGIN_DB if self.is_sampled else _GAIN_MARGIN_DB
        own = least + _GAIN_MARGIN_SHARE * np.abs(gain(self.curves))
        return np.asarray(np.hypot(own, self._sampling_margin(gain)))

    def advised_psnr(self, choice: Choice, kbps: Floats) -> Floats:
        """Predict the PSNR, but give NaN where the choice drops frames without a clear gain."""
        psnrs = self.psnr(choice, kbps)
        if choice.drops_frames:
            psnrs[self.gain(choice, kbps) <= self.gain_margin(choice, kbps)] = np.nan
        return psnrs

    def _sampling_margin(self, figure: Callable[[Curves], Floats]) -> Floats:
        """Return how far other samples and segments could move a figure, by the jackknife."""
        squares = np.zeros_like(figure(self.curves))
        unchecked = max((1 - check.share for check in self.checks.values()), default=0)
        for variants, unseen in (
            (self._without_each_sample, 1),
            (self._without_each_segment, unchecked),
        ):
            if variants:
                # Only a film needs SciPy, which is slow to import.
                from mcfruc.fit.bootstrap import student_t

                freedom = len(variants) - 1
                spread = np.std([figure(curves) for curves in variants], axis=0)
                squares += student_t(freedom) ** 2 * freedom * spread**2 * unseen
        return np.sqrt(squares)

    @cached_property
    def _without_each_sample(self) -> list[Curves]:
        if not self.is_sampled:
            return []
        scenes = list(self.scene_curves.scenes)
        rests = [scenes[:index] + scenes[index + 1 :] for index in range(len(scenes))]
        return [
            replace(self, scene_curves=replace(self.scene_curves, scenes=rest)).curves
            for rest in rests
        ]

    @cached_property
    def _without_each_segment(self) -> list[Curves]:
        segments = max((len(check.scores) for check in self.checks.values()), default=0)
        if segments <= 1:
            return []
        rests = [
            {choice: check.without(segment) for choice, check in self.checks.items()}
            for segment in range(segments)
        ]
        return [replace(self, checks=rest).curves for rest in rests]

    def table(self, budgets: Sequence[float]) -> pd.DataFrame:
        """Return the prediction for each budget and choice, without its winners."""
        kbps = np.array(budgets, np.float64)
        scene_mses = [self.curves.scene_mses(choice, kbps) for choice in self.choices]
        best_of_scenes = np.argmin(scene_mses, axis=0)
        parts = []
        for place, choice in enumerate(self.choices):
            psnrs, margins = self.psnr(choice, kbps), self.margin(choice, kbps)
            shown = lossless_as_infinite(psnrs)
            columns = {
                "budget_kbps": kbps,
                "factor": choice.factor,
                "psnr_at_budget_db": shown,
                "low_db": shown - margins,
                "high_db": shown + margins,
                "scenes_won": (best_of_scenes == place).sum(axis=0),
                "player_psnr_db": shown,
            }
            if choice.drops_frames:
                gains, gain_margins = self.gain(choice, kbps), self.gain_margin(choice, kbps)
                in_player = lossless_as_infinite(self.curves.player_psnr(choice, kbps))
                columns |= {
                    "saving_pct": self.curves.saving_pct(kbps, psnrs),
                    "gain_db": gains,
                    "gain_low_db": gains - gain_margins,
                    "gain_high_db": gains + gain_margins,
                    "player_psnr_db": np.where(np.isnan(psnrs), np.nan, in_player),
                }
            parts.append(pd.DataFrame(columns))
        return pd.concat(parts).sort_values(["budget_kbps", "factor"]).reset_index(drop=True)


def lossless_as_infinite(psnrs: Floats) -> Floats:
    """Undo the floor on the MSE, whose PSNR was never measured."""
    return np.where(psnrs >= _LOSSLESS_DB, np.inf, psnrs)
