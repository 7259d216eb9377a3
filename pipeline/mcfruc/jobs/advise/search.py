"""The full search, which encodes every factor at every budget."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcfruc.codec.ffmpeg_encoder import REPORT
from mcfruc.codec.protocol import Pass, RateTooLowError
from mcfruc.common.arrays import Floats, psnr
from mcfruc.fit.bd_rate import bd_rate
from mcfruc.fit.models.paper import PaperModel
from mcfruc.fit.models.protocol import FitContext, Points
from mcfruc.fit.series import make_fit_context
from mcfruc.fit.solver import Fits, fit_model
from mcfruc.jobs.advise.candidates import Candidate, Runner
from mcfruc.jobs.advise.table import COLUMNS

_RATE_TOLERANCE = 0.01
"""The share by which an encode may miss its budget and still meet it."""
_MOST_ENCODES = 6
# γ shows only in how compression passes through, which these fits must not see. It is the paper's.
_MODEL = PaperModel(exact=False, gamma=2)


@dataclass(frozen=True)
class Score:
    """The achieved rate and the luma errors of one encode of a candidate."""

    kbps: float
    mse: float
    """The mean MSE of all output frames."""
    key_mse: float
    """The mean MSE of the coded frames."""


def search_budgets(
    candidates: list[Candidate], budgets: list[float], runner: Runner
) -> pd.DataFrame:
    """Encode each candidate at each budget, and return the table of advice without its winners."""
    calls: dict[tuple[float | None, int], Any] = {}
    for candidate in candidates:
        for budget in budgets:
            calls[budget, candidate.factor] = partial(_try_candidate, candidate, budget)
        if candidate.factor > 1:
            calls[None, candidate.factor] = partial(_uncompressed_errors, candidate)
    results = runner.run("Encoding", calls)
    statistics, traits = candidates[0].scene.statistics, candidates[0].method.traits
    context = make_fit_context("fruc", vars(statistics), {}, traits.search_step, traits.repeats)
    fit = _fit_interpolation(context, {c.factor: results[None, c.factor] for c in candidates[1:]})
    rows = []
    for budget in budgets:
        for factor in (candidate.factor for candidate in candidates):
            scores = results[budget, factor]
            mse, key_mse = _mse_at_budget(scores, budget)
            expected = _expected_mse(fit, factor, key_mse) if factor > 1 else key_mse
            row: dict[str, Any] = {"budget_kbps": budget, "factor": factor}
            row |= {"kbps": scores[0].kbps, "psnr_db": psnr(scores[0].mse)[()]} if scores else {}
            rows.append(
                row | {"psnr_at_budget_db": psnr(mse)[()], "model_psnr_db": psnr(expected)[()]}
            )
    return _add_bd_rates(pd.DataFrame(rows).reindex(columns=COLUMNS[:7]))


def _try_candidate(candidate: Candidate, budget: float) -> list[Score]:
    """Score the encode that meets the budget, or else the nearest on each side of it.

    The list is empty if the encoder refuses every rate.
    """
    with candidate.scratch_folder() as name:
        streams = _encode_near(candidate, budget, Path(name))
        nearest = sorted(streams, key=lambda kbps: abs(math.log(kbps / budget)))
        if nearest and abs(nearest[0] / budget - 1) > _RATE_TOLERANCE:
            opposite = [kbps for kbps in nearest if (kbps < budget) != (nearest[0] < budget)]
            nearest[1:] = opposite[:1]
        else:
            del nearest[1:]
        scores = []
        for kbps in nearest:
            errors = candidate.frame_errors(candidate.decode(streams[kbps]))
            scores.append(Score(kbps, errors.mean(), errors[:: candidate.factor].mean()))
        return scores


def _encode_near(candidate: Candidate, budget: float, folder: Path) -> dict[float, Path]:
    """Encode until the budget is met, and return the streams by their achieved kbit/s.

    Encoders miss their target on short clips, so it is corrected after each encode.
    """
    encode_job, scene = candidate.encode_job, candidate.scene
    # Every candidate fills the same screen time, whatever its own frame rate.
    seconds = float((scene.span + 1) / scene.clip.fps)
    target = max(1, encode_job.target_for(budget))
    tried: set[int] = set()
    streams: dict[float, Path] = {}
    if encode_job.encoder.passes == 2:
        encode_job.run(Pass(1, target), candidate.originals(), folder)
    while target not in tried and len(tried) < _MOST_ENCODES:
        tried.add(target)
        try:
            stream = encode_job.run(encode_job.last_pass(target), candidate.originals(), folder)
        except RateTooLowError:
            target = max(target + 1, round(1.3 * target))
            continue
        kbps = 8 * encode_job.video_bytes(stream) / seconds / 1000
        # Each stream keeps the encoder's report beside it.
        (kept := folder / str(target)).mkdir()
        for path in filter(Path.exists, (stream, folder / REPORT)):
            path.rename(kept / path.name)
        streams[kbps] = kept / stream.name
        below, above = (any((rate > budget) == side for rate in streams) for side in (False, True))
        miss = abs(kbps / budget - 1)
        if miss <= _RATE_TOLERANCE or (below and above and miss <= 10 * _RATE_TOLERANCE):
            break
        # Aimed a little beyond the budget, so that the next encode is likely to bracket it.
        aim = target * float(np.clip(budget / kbps, 0.5, 2))
        target = math.ceil(aim * 1.005) if kbps < budget else max(1, math.floor(aim * 0.995))
        if encode_job.encoder.rate_obstacle(Pass(kbps=target)):
            break
    return streams


def _uncompressed_errors(candidate: Candidate) -> Floats:
    """Return the mean MSE at each position from 1 to D − 1, with uncompressed key frames."""
    errors = candidate.frame_errors(candidate.originals())
    return np.asarray(errors[:-1].reshape(-1, candidate.factor).mean(axis=0)[1:])


def _points_between_keys(factor: int, key_mse: float) -> Points:
    """Return the model's points for the positions from 1 to D − 1."""
    positions = np.arange(1.0, factor)
    return Points(np.full_like(positions, factor), positions, np.full_like(positions, key_mse))


def _fit_interpolation(context: FitContext, errors: Mapping[int, Floats]) -> Fits:
    """Fit the paper's model to the uncompressed errors, which are given by factor."""
    points = Points(*np.hstack([_points_between_keys(factor, 0)[:3] for factor in errors]))
    return fit_model(_MODEL, context, points, np.concatenate(list(errors.values()))[None])


def _expected_mse(fit: Fits, factor: int, key_mse: float) -> float:
    """Predict the mean MSE of all output frames, given the MSE of the coded ones."""
    return float((key_mse + fit.predict(_points_between_keys(factor, key_mse)).sum()) / factor)


def _mse_at_budget(scores: list[Score], budget: float) -> tuple[float, float]:
    """Interpolate the overall and the key frames' MSE at the budget.

    Both are NaN if every encode overspent.
    """
    if not any(score.kbps <= budget * (1 + _RATE_TOLERANCE) for score in scores):
        return np.nan, np.nan
    rates, *errors = np.array(sorted((s.kbps, s.mse, s.key_mse) for s in scores)).T
    share = np.interp(np.log(budget), np.log(rates), np.linspace(0, 1, len(rates)))
    # Decibels are close to linear in the logarithm of the rate.
    mse, key_mse = (float(mses[0] ** (1 - share) * mses[-1] ** share) for mses in errors)
    return mse, key_mse


def _add_bd_rates(table: pd.DataFrame) -> pd.DataFrame:
    """Add each factor's BD-rate against coding every frame, over all the budgets."""
    curves = {factor: (rows["kbps"], rows["psnr_db"]) for factor, rows in table.groupby("factor")}
    records = [
        bd_rate(curves[1], curves[factor]) if factor > 1 else {} for factor in table["factor"]
    ]
    deltas = pd.DataFrame(records, columns=["bd_rate_pct", "overlap_db", "reason"])
    return table.join(deltas.astype({"reason": object}).fillna({"reason": ""}))
