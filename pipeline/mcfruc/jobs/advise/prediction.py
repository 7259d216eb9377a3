"""The prediction for a video: its curves, any checks on a film, and the table that they give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mcfruc.common.arrays import Floats, psnr
from mcfruc.jobs.advise.candidates import Score
from mcfruc.jobs.advise.choice import EVERY_FRAME, Choice
from mcfruc.jobs.advise.curves import LEAST_MSE, Curves
from mcfruc.jobs.advise.estimates import Estimates, Jackknife, Psnrs

_LOSSLESS_DB = float(psnr(LEAST_MSE)) - 0.01
"""A PSNR above this is that of the floor on the MSE, apart from rounding."""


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
            curves = curves.moved_to(choice, check.crf, check.score)
        return curves

    def at(self, kbps: Floats) -> Estimates:
        """Predict every choice at some rates."""

        def psnrs_of(curves: Curves) -> Psnrs:
            return {choice: curves.psnr(choice, kbps) for choice in self.choices}

        jackknives = []
        if self._without_each_sample:
            psnrs = [psnrs_of(curves) for curves in self._without_each_sample]
            jackknives.append(Jackknife(psnrs, unseen_share=1))
        if self._without_each_segment:
            unchecked = max(1 - check.share for check in self.checks.values())
            psnrs = [psnrs_of(curves) for curves in self._without_each_segment]
            jackknives.append(Jackknife(psnrs, unseen_share=unchecked))
        is_reached = {choice: self.curves.is_reached(choice, kbps) for choice in self.choices}
        return Estimates(psnrs_of(self.curves), is_reached, jackknives, list(self.checks))

    @cached_property
    def _without_each_sample(self) -> list[Curves]:
        scenes = list(self.scene_curves.scenes)
        if len(scenes) == 1:
            return []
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
        """Return the prediction for each budget and choice. It says which may win, not which do."""
        kbps = np.array(budgets, np.float64)
        estimates = self.at(kbps)
        scene_mses = [self.curves.scene_mses(choice, kbps) for choice in self.choices]
        best_of_scenes = np.argmin(scene_mses, axis=0)
        parts = []
        for place, choice in enumerate(self.choices):
            psnrs = estimates.psnr(choice)
            shown = lossless_as_infinite(psnrs)
            in_player = lossless_as_infinite(self.curves.psnr(choice, kbps, in_player=True))
            columns = {
                "budget_kbps": kbps,
                "factor": choice.factor,
                "scale": choice.scale,
                "psnr_at_budget_db": shown,
                "low_db": shown - estimates.margin(choice),
                "high_db": shown + estimates.margin(choice),
                "scenes_won": (best_of_scenes == place).sum(axis=0),
                "player_psnr_db": np.where(np.isnan(psnrs), np.nan, in_player),
                "may_win": estimates.may_win(choice),
            }
            if choice != EVERY_FRAME:
                gains = estimates.gain(choice)
                columns |= {
                    "saving_pct": self.curves.saving_pct(kbps, psnrs),
                    "gain_db": gains,
                    "gain_low_db": gains - estimates.gain_margin(choice),
                    "gain_high_db": gains + estimates.gain_margin(choice),
                }
            parts.append(pd.DataFrame(columns))
        return pd.concat(parts).sort_values("budget_kbps", kind="stable").reset_index(drop=True)


def lossless_as_infinite(psnrs: Floats) -> Floats:
    """Undo the floor on the MSE, whose PSNR was never measured."""
    return np.where(psnrs >= _LOSSLESS_DB, np.inf, psnrs)
