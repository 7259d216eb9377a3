"""What a lower frame rate, a smaller picture and a slower preset each gain at equal bits."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from advice_bench.sweep import Sweep, candidate, psnr_at, read_off, sweep_crfs
from mcfruc.codec.choice import parse_encoders
from mcfruc.jobs.advise.candidates import Candidate, Score
from mcfruc.jobs.advise.choice import EVERY_FRAME, Choice
from mcfruc.jobs.advise.rate_search import ByQuality, RateSearch

SEARCH = RateSearch(tolerance=0.03, most_tries=3)
SLOW = "slow=x264:preset=veryslow:tune=psnr"
KINDS = {
    "frame rate": lambda choice: not choice.shrinks,
    "size": lambda choice: not choice.drops_frames,
    "both": lambda choice: True,
}
"""The choices that each kind of advice may take."""


def score_at(sweep: Sweep, subject: Candidate, kbps: float) -> Score:
    """Encode near a rate, and score that in PSNR and VMAF."""
    rates = [score.kbps for score in sweep.scores[subject.choice]]
    (crf,) = read_off(rates, sweep_crfs(sweep.adviser, subject.choice), np.array([kbps]))
    slope = sweep.adviser.measurements.prediction.curves.rate_slope(subject.choice)
    control = ByQuality(subject.coding.encoder, crf, slope)
    (result,) = SEARCH.run([subject], control, kbps, sweep.adviser.runner.folder, ["vmaf"])
    return result.score


def worth_table(sweep: Sweep) -> pd.DataFrame:
    """Tabulate the gain of the best choice of each kind, at the rate of each CRF from 26 on.

    The best is chosen by PSNR. Its gain is taken over plain coding at the rate that it spent.
    """
    adviser = sweep.adviser
    plain = candidate(adviser, EVERY_FRAME)
    (slow_encoder,) = parse_encoders(SLOW, "")
    slow = replace(plain, coding=replace(plain.coding, encoder=slow_encoder))
    crfs = sweep_crfs(adviser, EVERY_FRAME)[1:]
    rates = dict(zip(crfs, (score.kbps for score in sweep.scores[EVERY_FRAME][1:]), strict=True))

    def best_choice(kind: str, crf: int) -> Choice:
        kbps = np.array([rates[crf]])
        allowed = filter(KINDS[kind], sweep.scores)
        return max(allowed, key=lambda choice: psnr_at(sweep.scores[choice], kbps)[0])

    best = {(kind, crf): best_choice(kind, crf) for kind in KINDS for crf in crfs}
    wanted = {(choice, crf) for (_, crf), choice in best.items()}
    wanted |= {(EVERY_FRAME, crf) for crf in crfs}
    calls = {
        (choice, crf): partial(score_at, sweep, candidate(adviser, choice), rates[crf])
        for choice, crf in wanted
    }
    calls |= {(SLOW, crf): partial(score_at, sweep, slow, rates[crf]) for crf in crfs}
    scores = adviser.runner.run("", calls)
    plain_scores = [scores[EVERY_FRAME, crf] for crf in crfs]
    plain_rates = [score.kbps for score in plain_scores]
    plain_vmafs = [score.metrics["vmaf"] for score in plain_scores]

    def row(kind: str, crf: int, choice: Choice, score: Score) -> dict[str, object]:
        spent = np.array([score.kbps])
        return {
            "sequence": sweep.name,
            "crf": crf,
            "kind": kind,
            "scale": choice.scale,
            "factor": choice.factor,
            "plain_db": scores[EVERY_FRAME, crf].psnr_db,
            "plain_vmaf": scores[EVERY_FRAME, crf].metrics["vmaf"],
            "rate_share": score.kbps / rates[crf],
            "gain_db": score.psnr_db - psnr_at(plain_scores, spent)[0],
            "gain_vmaf": score.metrics["vmaf"] - read_off(plain_rates, plain_vmafs, spent)[0],
        }

    rows = [row(kind, crf, choice, scores[choice, crf]) for (kind, crf), choice in best.items()]
    rows += [row("slow preset", crf, EVERY_FRAME, scores[SLOW, crf]) for crf in crfs]
    return pd.DataFrame(rows)
