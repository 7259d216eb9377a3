"""The true PSNR of every choice, beside fast advice and other ways to predict it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from advice_bench.sweep import Sweep, psnr_at
from mcfruc.jobs.advise.candidates import Score
from mcfruc.jobs.advise.choice import Choice
from mcfruc.jobs.advise.curves import SceneMeasurements


class PapersSum(SceneMeasurements):
    """The same prediction, with the paper's sum of the two errors in place of our law."""

    def modelled_mse(self, choice, coding_mses, in_player=False):
        uncompressed = self.uncompressed[choice].interpolated
        # The weights θ and 1 − θ average the key frames' noise, which it takes to be independent.
        theta = 1 - np.arange(len(uncompressed)) % choice.factor / choice.factor
        return uncompressed.mean() + np.mean(theta**2 + (1 - theta) ** 2) * coding_mses


def without_model(
    choice: Choice, every_frame: Sequence[Score], other: Sequence[Score], factor: int, kbps
) -> np.ndarray:
    """Predict along a straight line in log D, through the encodes at D = 1 and at `factor`."""
    share = np.log(choice.factor) / np.log(factor)
    return (1 - share) * psnr_at(every_frame, kbps) + share * psnr_at(other, kbps)


def accuracy_table(sweep: Sweep) -> pd.DataFrame:
    """Tabulate the true PSNR and each prediction of it, by budget and choice."""
    kbps, measurements = sweep.budgets, sweep.adviser.measurements
    ours = measurements.prediction
    (scene,) = ours.curves.scenes
    papers_curves = replace(ours.curves, scenes=[PapersSum(**vars(scene))])
    estimates = ours.at(kbps)
    by_paper = replace(ours, scene_curves=papers_curves).at(kbps)
    full_size = [choice for choice in ours.choices if not choice.shrinks]
    without_sizes = replace(ours, choices=full_size).at(kbps)
    parts = []
    for choice in ours.choices:
        plain = choice.at_full_rate
        anchor = Choice(measurements.anchor_factor, choice.scale)
        last = Choice(ours.choices[-1].factor, choice.scale)
        columns = {
            "sequence": sweep.name,
            "budget_kbps": kbps,
            "scale": choice.scale,
            "factor": choice.factor,
            "true_db": psnr_at(sweep.scores[choice], kbps),
            "fast_db": estimates.psnr(choice),
            "interval_db": estimates.margin(choice),
            "may_win": estimates.may_win(choice),
            "may_win_without_sizes": choice in full_size and without_sizes.may_win(choice),
            "paper_db": by_paper.psnr(choice),
            "same_encodes_db": without_model(
                choice, scene.scores(plain), scene.scores(anchor), anchor.factor, kbps
            ),
            "own_encodes_db": without_model(
                choice, sweep.scores[plain][1::2], sweep.scores[last][1::2], last.factor, kbps
            ),
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts).assign(
        encodes=sum(map(len, scene.encodes.values())),
        sweep_s=sweep.sweep_seconds,
        advice_s=sweep.advice_seconds,
    )
