"""The full search, which encodes every choice at every budget."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from mcfruc.common.arrays import Floats, psnr
from mcfruc.fit.bd_rate import bd_rate
from mcfruc.fit.models.paper import PaperModel
from mcfruc.fit.models.protocol import FitContext, Form, Points
from mcfruc.fit.series import make_fit_context
from mcfruc.fit.solver import Fits, fit_model
from mcfruc.jobs.advise.candidates import Candidate, Score
from mcfruc.jobs.advise.choice import EVERY_FRAME, Choice
from mcfruc.jobs.advise.rate_search import ByBitRate, RateSearch
from mcfruc.jobs.advise.request import Request
from mcfruc.jobs.advise.runner import Runner
from mcfruc.jobs.advise.scenes import Scene, whole_scene
from mcfruc.jobs.advise.table import Advice, choice_of, complete_table, rows_of
from mcfruc.video.video_file import VideoFile

_SEARCH = RateSearch(tolerance=0.01, most_tries=6, bracket_tolerance=0.1)


class _WithPapersGamma(PaperModel):
    """γ shows only in how compression passes through, which these fits must not see."""

    def forms(self, context: FitContext) -> tuple[Form, ...]:
        return (Form({"gamma": 2}),)


_MODEL = _WithPapersGamma(is_fitted=True)


def search_advice(video: VideoFile, request: Request, runner: Runner) -> Advice:
    """Answer a request by encoding each choice at each budget."""
    scene = _common_span(
        whole_scene(video, request.selection, request.period, runner), request.period
    )
    runner.notify(f"every choice is scored on the luma of the same {scene.frames} frames.")
    candidates = {choice: Candidate(scene, choice, request.coding) for choice in request.choices}
    calls = {
        (budget, choice): partial(_scores_near, candidate, budget, runner)
        for choice, candidate in candidates.items()
        for budget in request.budgets
    }
    scores = runner.run("Encoding", calls)
    # The paper's model has no term for the picture's size.
    modelled = [each for choice, each in candidates.items() if _needs_fit(choice)]
    fit = _fit_interpolation(modelled, runner) if modelled else None
    rows = [
        _row(budget, choice, scores[budget, choice], fit)
        for budget in request.budgets
        for choice in request.choices
    ]
    table = complete_table(_add_bd_rates(pd.DataFrame(rows)), video.fps, scene.size)
    for budget, rows_of_budget in table.groupby("budget_kbps"):
        if rows_of_budget["kbps"].isna().all():
            encoder = request.coding.encoder.name
            runner.notify(f"{budget:g} kbit/s is skipped: {encoder} refuses so low a rate.")
    return Advice(table, request, video.fps, scene.size)


def _needs_fit(choice: Choice) -> bool:
    return choice.drops_frames and not choice.shrinks


def _common_span(scene: Scene, period: int) -> Scene:
    """End a scene on a frame that every choice codes, and give its interpolation the true cuts."""
    assert scene.statistics
    frames = (scene.frames - 1) // period * period + 1
    selection = replace(scene.selection, frames=frames)
    return replace(scene, selection=selection, cuts=tuple(scene.statistics.cuts))


def _scores_near(candidate: Candidate, budget: float, runner: Runner) -> list[Score]:
    results = _SEARCH.run([candidate], ByBitRate(candidate), budget, runner.folder)
    return [result.score for result in results]


def _row(budget: float, choice: Choice, scores: list[Score], fit: Fits | None) -> dict[str, float]:
    """Make a row of the table, from the scores of the encodes that are nearest to its budget."""
    mse = _at_budget(scores, [score.mse for score in scores], budget)
    key_mse = _at_budget(scores, [score.key_mse for score in scores], budget)
    expected = np.nan
    if choice == EVERY_FRAME:
        expected = key_mse
    elif fit and _needs_fit(choice):
        expected = _expected_mse(fit, choice, key_mse)
    return {
        "budget_kbps": budget,
        "factor": choice.factor,
        "scale": choice.scale,
        "kbps": scores[0].kbps if scores else np.nan,
        "psnr_db": scores[0].psnr_db if scores else np.nan,
        "psnr_at_budget_db": float(psnr(mse)),
        "model_psnr_db": float(psnr(expected)),
    }


def _at_budget(scores: list[Score], errors: list[float], budget: float) -> float:
    """Interpolate an error of one or two encodes at the budget. It is NaN if all overspent."""
    if not any(score.kbps <= budget * (1 + _SEARCH.tolerance) for score in scores):
        return np.nan
    order = np.argsort([score.kbps for score in scores])
    rates = np.array([score.kbps for score in scores])[order]
    mses = np.array(errors)[order]
    # It is 0 at the lower rate, and 1 at the higher.
    share = np.interp(np.log(budget), np.log(rates), np.linspace(0, 1, len(rates)))
    # Decibels are close to linear in the logarithm of the rate.
    return float(mses[0] ** (1 - share) * mses[-1] ** share)


def _errors_by_position(candidate: Candidate) -> Floats:
    """Return the mean MSE at each position from 1 to D − 1, with uncompressed key frames."""
    errors = candidate.frame_errors(candidate.originals()).interpolated
    # Each row starts with a key frame. The scene's last frame is one too, and starts no row.
    by_position = errors[:-1].reshape(-1, candidate.choice.factor)
    return np.asarray(by_position.mean(axis=0)[1:])


def _points_between_keys(choices: Sequence[Choice], key_mse: float) -> Points:
    """Return the model's points for the positions from 1 to D − 1 of each choice."""
    places = [(each.factor, position) for each in choices for position in range(1, each.factor)]
    factors, positions = np.array(places, float).T
    return Points(factors, positions, np.full_like(positions, key_mse))


def _fit_interpolation(candidates: Sequence[Candidate], runner: Runner) -> Fits:
    """Fit the paper's model to the candidates' errors from uncompressed key frames."""
    calls = {each.choice: partial(_errors_by_position, each) for each in candidates}
    errors: Mapping[Choice, Floats] = runner.run("Interpolating", calls)
    statistics = candidates[0].scene.statistics
    traits = candidates[0].coding.method.traits
    context = make_fit_context("fruc", vars(statistics), {}, traits.search_step, traits.repeats)
    # With γ held, the method's own step must set the vectors' error.
    context = replace(context, known_frame_variance=context.displacement_variance)
    points = _points_between_keys(list(errors), 0)
    return fit_model(_MODEL, context, points, np.concatenate(list(errors.values()))[None])


def _expected_mse(fit: Fits, choice: Choice, key_mse: float) -> float:
    """Predict the mean MSE of all output frames, given the MSE of the coded ones."""
    between = fit.predict(_points_between_keys([choice], key_mse))
    return float((key_mse + between.sum()) / choice.factor)


def _add_bd_rates(table: pd.DataFrame) -> pd.DataFrame:
    """Add each choice's BD-rate against plain coding, over all the budgets."""

    def against_plain_coding(choice: Choice) -> Mapping[str, object]:
        if choice == EVERY_FRAME:
            return {}
        plain = rows_of(table, EVERY_FRAME)
        own = rows_of(table, choice)
        return bd_rate((plain["kbps"], plain["psnr_db"]), (own["kbps"], own["psnr_db"]))

    records = [against_plain_coding(choice_of(row)) for row in table.itertuples()]
    deltas = pd.DataFrame(records, columns=["bd_rate_pct", "overlap_db", "reason"])
    return table.join(deltas.astype({"reason": object}).fillna({"reason": ""}))
