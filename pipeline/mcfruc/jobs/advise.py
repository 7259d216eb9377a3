"""At a given budget, should one code every frame, or every D-th and interpolate?

Every choice is tried at every budget.
"""

import math
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcfruc.codec.decode import decode_lumas
from mcfruc.codec.encode import EncodeJob, RateTooLowError, ffmpeg_build
from mcfruc.codec.encoders import ENCODERS
from mcfruc.codec.protocol import HIGHEST_KBPS, Encoder, Encoding, Pass
from mcfruc.common import values
from mcfruc.common.arrays import Floats, Plane
from mcfruc.common.errors import InputError, McfrucError, Notify, Progress, ignore
from mcfruc.fit.bd_rate import bd_rate
from mcfruc.fit.models.paper import PaperModel
from mcfruc.fit.models.protocol import FitContext, Points
from mcfruc.fit.series import make_fit_context
from mcfruc.fit.solver import Fits, fit_model
from mcfruc.fruc.methods import Method, MethodLike
from mcfruc.fruc.names import DEFAULT_METHOD
from mcfruc.jobs.upconvert.stream import SourceFrame, Upconverter
from mcfruc.jobs.upconvert.timing import ByFactor
from mcfruc.measure.meter import Clip, psnr
from mcfruc.results.schema import DEFAULT_ENCODER
from mcfruc.sweep.cells import write_working_copy
from mcfruc.sweep.settings import RunOptions
from mcfruc.sweep.workers import Task, local_workers, run_tasks
from mcfruc.video.opening import NAME, Video, as_file, open_video
from mcfruc.video.options import VideoOptions
from mcfruc.video.statistics import VideoStatistics, compute_statistics
from mcfruc.video.video_file import Selection

RATE_TOLERANCE = 0.01
_MOST_ENCODES = 6


@dataclass(frozen=True)
class Candidate:
    clip: Clip
    span: int
    factor: int
    method: Method
    encoder: Encoder

    @property
    def keys(self) -> range:
        return range(0, self.span + 1, self.factor)

    @property
    def coder(self) -> EncodeJob:
        clip, timing = self.clip, (self.clip.fps / self.factor, len(self.keys))
        return EncodeJob(self.encoder, Encoding(clip.width, clip.height, *timing, None, clip.depth))


@dataclass(frozen=True)
class Score:
    kbps: float
    mse: float
    """Over all output frames."""
    key_mse: float


def frame_errors(choice: Candidate, key_frames: Iterable[Plane]) -> Floats:
    """Upconvert the key frames, and return the MSE of every output frame."""
    clip, factor = choice.clip, choice.factor
    source = (
        SourceFrame((luma,), Fraction(index), clip.has_cut(index - factor, index))
        for index, luma in zip(choice.keys, key_frames, strict=True)
    )
    converter = Upconverter(ByFactor(factor), choice.method, choice.method.load(), jobs=1)
    made = converter.frames(source, last_duration=Fraction(factor))
    return np.array([clip.mse(clip.luma(int(index)), picture[0]) for picture, index in made])


def try_candidate(choice: Candidate, budget: float) -> list[Score]:
    """The encode that meets the budget, or the nearest on each side. Empty if all are refused."""
    with tempfile.TemporaryDirectory(dir=choice.clip.path.parent) as name:
        streams = _encode_near(choice, budget, Path(name))
        nearest = sorted(streams, key=lambda kbps: abs(math.log(kbps / budget)))
        if nearest and abs(nearest[0] / budget - 1) > RATE_TOLERANCE:
            opposite = [kbps for kbps in nearest if (kbps < budget) != (nearest[0] < budget)]
            nearest[1:] = opposite[:1]
        else:
            del nearest[1:]
        scores = []
        for kbps in nearest:
            errors = frame_errors(choice, decode_lumas(streams[kbps], choice.coder))
            scores.append(Score(kbps, errors.mean(), errors[:: choice.factor].mean()))
        return scores


def _encode_near(choice: Candidate, budget: float, folder: Path) -> dict[float, Path]:
    """Encoders miss their target on short clips, so it is corrected until the budget is met."""
    coder, clip = choice.coder, choice.clip
    # Every choice fills the same screen time, whatever its own frame rate.
    seconds = float((choice.span + 1) / clip.fps)
    target = max(1, coder.target_for(budget))
    tried: set[int] = set()
    streams: dict[float, Path] = {}
    coder.run(Pass(1, target), clip.lumas(choice.keys), folder)
    while target not in tried and len(tried) < _MOST_ENCODES:
        tried.add(target)
        try:
            stream = coder.run(Pass(2, target), clip.lumas(choice.keys), folder)
        except RateTooLowError:
            target = max(target + 1, round(1.3 * target))
            continue
        kbps = 8 * coder.facts(stream)["bytes"] / seconds / 1000
        streams[kbps] = stream.rename(folder / f"{target}{coder.encoder.ending}")
        below, above = (any((rate > budget) == side for rate in streams) for side in (False, True))
        miss = abs(kbps / budget - 1)
        if miss <= RATE_TOLERANCE or (below and above and miss <= 10 * RATE_TOLERANCE):
            break
        # Aimed a little beyond the budget, so that the next encode is likely to bracket it.
        aim = target * float(np.clip(budget / kbps, 0.5, 2))
        target = math.ceil(aim * 1.005) if kbps < budget else max(1, math.floor(aim * 0.995))
        target = min(target, HIGHEST_KBPS)
    return streams


# γ shows only in how compression passes through, which these fits must not see. It is the paper's.
_MODEL = PaperModel(exact=False, gamma=2)


def uncompressed_errors(choice: Candidate) -> Floats:
    """The mean MSE at each position from 1 to D − 1, from uncompressed key frames."""
    errors = frame_errors(choice, choice.clip.lumas(choice.keys))
    return np.asarray(errors[:-1].reshape(-1, choice.factor).mean(axis=0)[1:])


def _between(factor: int, key_mse: float) -> Points:
    positions = np.arange(1.0, factor)
    return Points(np.full_like(positions, factor), positions, np.full_like(positions, key_mse))


def fit_interpolation(context: FitContext, errors: Mapping[int, Floats]) -> Fits:
    points = Points(*np.hstack([_between(factor, 0)[:3] for factor in errors]))
    return fit_model(_MODEL, context, points, np.concatenate(list(errors.values()))[None])


def expected_mse(fit: Fits, factor: int, key_mse: float) -> float:
    """Over all output frames, given the MSE of the coded ones."""
    return float((key_mse + fit.predict(_between(factor, key_mse)).sum()) / factor)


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
        choices = [Candidate(clip, span, factor, interpolator, coding) for factor in tried]
        results = _run(choices, budgets, jobs, progress)
    context = make_fit_context("fruc", vars(found), {}, traits.search_step, traits.repeats)
    fit = fit_interpolation(context, {f: results[None, f] for f in tried[1:]})
    rows = []
    for budget in budgets:
        for choice in choices:
            factor, scores = choice.factor, results[budget, choice.factor]
            mse, key_mse = _at_budget(scores, budget)
            expected = expected_mse(fit, factor, key_mse) if factor > 1 else key_mse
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
        write_working_copy(sequence, selection, clip)
        yield clip, span, found


def _run(
    choices: list[Candidate], budgets: list[float], jobs: int | None, progress: Progress
) -> dict[tuple[float | None, int], Any]:
    """Scores by budget and factor; under the budget None, the uncompressed errors."""
    keys: dict[Task, tuple[float | None, int]] = {}
    for choice in choices:
        for budget in budgets:
            keys[Task("", partial(try_candidate, choice, budget))] = budget, choice.factor
        if choice.factor > 1:
            keys[Task("", partial(uncompressed_errors, choice))] = None, choice.factor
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
