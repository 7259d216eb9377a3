"""Trying every choice at every budget."""

import math
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcfruc.codec.build import ffmpeg_build
from mcfruc.codec.encoders import ENCODERS
from mcfruc.codec.encoding import HIGHEST_KBPS
from mcfruc.common import values
from mcfruc.common.errors import InputError, McfrucError, Notify, Progress, ignore
from mcfruc.fit.bd_rate import bd_rate
from mcfruc.fit.loading import make_setting
from mcfruc.fruc.methods import Method, MethodLike
from mcfruc.fruc.names import DEFAULT_METHOD
from mcfruc.jobs.advice import estimate
from mcfruc.jobs.advice.trial import RATE_TOLERANCE, Choice, Score, try_choice
from mcfruc.measure.clip import Clip
from mcfruc.measure.pooling import psnr
from mcfruc.results.schema import DEFAULT_ENCODER
from mcfruc.sweep.cells import stage_clip
from mcfruc.sweep.executors import local_workers
from mcfruc.sweep.settings import RunOptions
from mcfruc.sweep.tasks import Task, run_tasks
from mcfruc.video.content.survey import VideoStatistics, compute_statistics
from mcfruc.video.in_memory import NAME, Video, as_file
from mcfruc.video.opening import open_video
from mcfruc.video.options import VideoOptions
from mcfruc.video.sequence import Selection

COLUMNS = (
    *("budget_kbps", "factor", "coded_fps", "kbps", "psnr_db", "psnr_at_budget_db"),
    *("model_psnr_db", "winner", "margin_db"),
)


def advise(
    path: Video,
    kbps: float | str | Iterable[float],
    *,
    factors: str | Iterable[int] = (1, 2, 3, 4),
    method: MethodLike = DEFAULT_METHOD,
    encoder: str = DEFAULT_ENCODER,
    size: str | tuple[int, int] | None = None,
    pix_fmt: str | None = None,
    fps: str | float | None = None,
    start: int | None = None,
    frames: int | None = None,
    crop: str | tuple[int, int] | None = None,
    depth: int | str | None = None,
    jobs: int | None = None,
    notify: Notify = ignore,
    progress: Progress = ignore,
) -> pd.DataFrame:
    """What `mcfruc advise` prints: a row per budget and factor. Factor 1 is always tried."""
    options = VideoOptions.parse(locals())
    budgets = sorted(values.several(kbps, "--kbps", partial(values.number, most=HIGHEST_KBPS)))
    tried = sorted(
        {1, *values.several(factors, "--factors", partial(values.whole_number, least=1))}
    )
    if len(tried) < 2:
        raise InputError("--factors needs a factor above 1, to compare with coding every frame.")
    interpolator = Method.parse(method, "--method")
    coding = ENCODERS[values.choice(encoder, "--encoder", ENCODERS)]
    jobs = RunOptions.parse({"jobs": jobs}).jobs
    ffmpeg_build().require([coding.library])
    name = str(path) if isinstance(path, str | PathLike) else NAME
    with closing(interpolator), ExitStack() as stack:
        traits = interpolator.traits
        clip, span, found = stack.enter_context(
            _staged(path, name, options, math.lcm(*tried), notify)
        )
        if clip.depth > traits.deepest:
            raise InputError(f"{interpolator} takes at most {traits.deepest} bits. Lower --depth.")
        choices = [Choice(clip, span, factor, interpolator, coding) for factor in tried]
        results = _run(choices, budgets, jobs, progress)
    setting = make_setting("fruc", vars(found), {}, traits.search_step, traits.repeats)
    fit = estimate.fit_interpolation(setting, {f: results[None, f] for f in tried[1:]})
    rows = []
    for budget in budgets:
        for choice in choices:
            factor, scores = choice.factor, results[budget, choice.factor]
            mse, key_mse = _at_budget(scores, budget)
            expected = estimate.expected_mse(fit, factor, key_mse) if factor > 1 else key_mse
            nearest = (scores[0].kbps, psnr(scores[0].mse)) if scores else (np.nan, np.nan)
            rows.append(
                (budget, factor, choice.coder.encoding.fps, *nearest, *psnr([mse, expected]))
            )
    table = pd.DataFrame(np.array(rows, np.float64), columns=COLUMNS[:-2]).astype({"factor": int})
    if table["psnr_at_budget_db"].isna().all():
        raise InputError(f"{name}: {encoder} cannot code it at so low a rate. Raise --kbps.")
    return _with_bd_rates(_with_winners(table))


@contextmanager
def _staged(
    video: Video, name: str, options: VideoOptions, period: int, notify: Notify
) -> Iterator[tuple[Clip, int, VideoStatistics]]:
    """The decoded clip, the last frame that every factor ends on, and its statistics."""
    selection = Selection.of(options)
    with as_file(video, options) as path, tempfile.TemporaryDirectory(prefix="mcfruc-") as scratch:
        sequence = open_video(path, options)
        found = compute_statistics(sequence, selection)
        for warning in (*sequence.warnings, *found.warnings):
            notify(f"{name}: {warning}")
        if not (span := (found.frames - 1) // period * period):
            raise InputError(
                f"{name}: these factors need {period + 1} frames to cover the same span, and it "
                f"has {found.frames}. Give fewer --factors."
            )
        notify(f"{name}: every choice is scored on the luma of the same {span + 1} frames.")
        cuts = tuple(cut - selection.start for cut in found.cuts)
        picture = found.width, found.height, sequence.fps, found.luma_sha256
        clip = Clip(Path(scratch) / "luma", *picture, cuts, depth=sequence.depth)
        stage_clip(sequence, selection, clip)
        yield clip, span, found


def _run(
    choices: list[Choice], budgets: list[float], jobs: int | None, progress: Progress
) -> dict[tuple[float | None, int], Any]:
    """Scores by budget and factor; under the budget None, the uncompressed errors."""
    keys: dict[Task, tuple[float | None, int]] = {}
    for choice in choices:
        for budget in budgets:
            keys[Task("", partial(try_choice, choice, budget))] = budget, choice.factor
        if choice.factor > 1:
            keys[Task("", partial(estimate.uncompressed_errors, choice))] = None, choice.factor
    results = {}
    progress("Encoding", 0)
    with local_workers(jobs) as workers:
        for task, outcome in run_tasks(list(keys), workers):
            assert outcome
            if outcome.problem:
                raise McfrucError(outcome.problem)
            results[keys[task]] = outcome.value
            progress("Encoding", len(results) / len(keys))
    return results


def _at_budget(scores: list[Score], budget: float) -> tuple[float, float]:
    """The overall and the key frames' MSE. NaN if every encode overspent."""
    if not any(score.kbps <= budget * (1 + RATE_TOLERANCE) for score in scores):
        return np.nan, np.nan
    rates, *errors = np.array(sorted((s.kbps, s.mse, s.key_mse) for s in scores)).T
    share = np.interp(np.log(budget), np.log(rates), np.linspace(0, 1, len(rates)))
    # Decibels are close to linear in the logarithm of the rate.
    mse, key_mse = (float(own[0] ** (1 - share) * own[-1] ** share) for own in errors)
    return mse, key_mse


def _with_bd_rates(table: pd.DataFrame) -> pd.DataFrame:
    """Each factor against coding every frame, over all the budgets."""
    curves = {factor: (own["kbps"], own["psnr_db"]) for factor, own in table.groupby("factor")}
    found = [bd_rate(curves[1], curves[factor]) if factor > 1 else {} for factor in table["factor"]]
    deltas = pd.DataFrame(found, columns=["bd_rate_pct", "overlap_db", "reason"])
    return table.join(deltas.astype({"reason": object}).fillna({"reason": ""}))


def _with_winners(table: pd.DataFrame) -> pd.DataFrame:
    table = table.assign(winner=False, margin_db=np.nan)
    for _, rows in table.dropna(subset="psnr_at_budget_db").groupby("budget_kbps"):
        ranked = rows["psnr_at_budget_db"].sort_values(ascending=False, kind="stable")
        table.loc[ranked.index[0], "winner"] = True
        if len(ranked) > 1:
            best, second = ranked.iloc[:2]
            table.loc[ranked.index[0], "margin_db"] = best - second if best > second else 0.0
    return table
