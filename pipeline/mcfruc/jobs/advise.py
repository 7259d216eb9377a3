"""Advice on whether to code every frame at a given budget, or every D-th and interpolate.

Every candidate is tried at every budget.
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

from mcfruc.codec.choice import parse_encoders
from mcfruc.codec.decode import decode_pictures
from mcfruc.codec.encode import EncodeJob
from mcfruc.codec.protocol import HIGHEST_KBPS, Encoder, Encoding, Pass, RateTooLowError
from mcfruc.common import values
from mcfruc.common.arrays import Floats, Picture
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

_RATE_TOLERANCE = 0.01
"""The share by which an encode may miss its budget and still meet it."""
_MOST_ENCODES = 6
_COLUMNS = (
    *("budget_kbps", "factor", "coded_fps", "kbps", "psnr_db", "psnr_at_budget_db"),
    *("model_psnr_db", "winner", "margin_db"),
)
# γ shows only in how compression passes through, which these fits must not see. It is the paper's.
_MODEL = PaperModel(exact=False, gamma=2)


@dataclass(frozen=True)
class Candidate:
    """One way to spend a budget: code every `factor`-th frame, and interpolate the rest."""

    clip: Clip
    span: int
    """The index of the last frame that is scored, which is a key frame at every factor."""
    factor: int
    method: Method
    encoder: Encoder

    @property
    def keys(self) -> range:
        return range(0, self.span + 1, self.factor)

    @property
    def encode_job(self) -> EncodeJob:
        clip, timing = self.clip, (self.clip.fps / self.factor, len(self.keys))
        encoding = Encoding(clip.width, clip.height, *timing, None, clip.depth, clip.colour)
        return EncodeJob(self.encoder, encoding)


@dataclass(frozen=True)
class Score:
    """The achieved rate and the luma errors of one encode of a candidate."""

    kbps: float
    mse: float
    """The mean MSE of all output frames."""
    key_mse: float
    """The mean MSE of the coded frames."""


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
    colour: bool | None = None,
    jobs: int | None = None,
    notify: Notify = ignore,
    progress: Progress = ignore,
) -> pd.DataFrame:
    """Find out whether to code every frame at a budget, or every D-th and interpolate.

    This is what `mcfruc advise` prints. Each factor D is encoded at each budget, and scored on
    the luma of the same frames.

    Args:
        path: A video file, or frames as a 3-D array or an iterable. Frames need `fps`.
        kbps: One budget or several, in kbit/s, above 0.
        factors: The whole factors D to try, of which one must be above 1. Factor 1 is always tried.
        method: The interpolator. Give a built-in name, "FILE.py:NAME", a function or an
            `Interpolator`.
        encoder: A built-in encoder, such as "x265", or a variant: "slow=x264:preset=veryslow".
        size, pix_fmt: The frame size and pixel format of raw YUV, such as "352x288" and "yuv420p".
        fps: The frame rate, such as 25 or "30000/1001". It overrides the file's.
        start, frames: The first frame to use, from 0, and how many. The default is all frames.
        crop: The size of a centred crop in pixels, as "WxH" or (width, height).
        depth: The bits to work in, which are 8 (the default), 10 or "source".
        colour: Whether chroma is coded too, as 4:2:0, and paid for out of the budget.
        jobs: The number of cores to use. The default is all.
        notify: A function that receives each notice.
        progress: A function that receives a stage's name and the share of it that is done.

    Returns:
        A table with a row for each budget and factor. `kbps` and `psnr_db` are measured on the
        nearest encode. `psnr_at_budget_db` is the PSNR at the budget itself, or NaN if every encode
        overspent, and `model_psnr_db` is what the paper's model expects there. `winner` marks the
        best factor of a budget, which leads by `margin_db`. `bd_rate_pct` compares a factor with
        factor 1 over `overlap_db`, and `reason` says why it is missing.

    Raises:
        InputError: An option or the video is unusable, the video is too short for the factors, or
            every budget is too low for the encoder.
        McfrucError: The encoder or the method failed.

    Example:
        >>> import mcfruc
        >>> table = mcfruc.advise("clip.y4m", kbps=100, factors=[2], method="blend")
        >>> table[["budget_kbps", "factor", "coded_fps"]].to_numpy().tolist()
        [[100.0, 1.0, 30.0], [100.0, 2.0, 15.0]]
        >>> int(table["winner"].sum())
        1
    """
    options = VideoOptions.parse(locals())
    budgets = sorted(values.several(kbps, "--kbps", partial(values.number, most=HIGHEST_KBPS)))
    tried = sorted(
        {1, *values.several(factors, "--factors", partial(values.whole_number, least=1))}
    )
    if len(tried) < 2:
        raise InputError("--factors needs a factor above 1, to compare with coding every frame.")
    interpolator = Method.parse(method, "--method")
    codec, *others = parse_encoders(encoder, "--encoder")
    if others:
        raise InputError("--encoder takes one encoder. Ask for the advice once for each.")
    if obstacle := codec.rate_obstacle(Pass(kbps=round(budgets[-1]))):
        raise InputError(f"--kbps: {obstacle}.")
    selection = Selection.of(options, colour is not None and values.switch(colour, "--colour"))
    jobs = RunOptions.parse({"jobs": jobs}).jobs
    codec.check(Encoding(0, 0, Fraction(30), 0, None, colour=selection.colour), "kbps")
    name = str(path) if isinstance(path, str | PathLike) else NAME
    with closing(interpolator), ExitStack() as stack:
        traits = interpolator.traits
        clip, span, statistics = stack.enter_context(
            _open_clip(path, name, options, selection, math.lcm(*tried), notify)
        )
        if clip.depth > traits.deepest:
            raise InputError(f"{interpolator} takes at most {traits.deepest} bits. Lower --depth.")
        candidates = [Candidate(clip, span, factor, interpolator, codec) for factor in tried]
        results = _try_candidates(candidates, budgets, jobs, progress)
    context = make_fit_context("fruc", vars(statistics), {}, traits.search_step, traits.repeats)
    fit = fit_interpolation(context, {f: results[None, f] for f in tried[1:]})
    rows = []
    for budget in budgets:
        for candidate in candidates:
            factor, scores = candidate.factor, results[budget, candidate.factor]
            mse, key_mse = _mse_at_budget(scores, budget)
            expected = expected_mse(fit, factor, key_mse) if factor > 1 else key_mse
            nearest = (scores[0].kbps, psnr(scores[0].mse)) if scores else (np.nan, np.nan)
            coded_fps = candidate.encode_job.encoding.fps
            rows.append((budget, factor, coded_fps, *nearest, *psnr([mse, expected])))
    table = pd.DataFrame(np.array(rows, np.float64), columns=_COLUMNS[:-2]).astype({"factor": int})
    if table["psnr_at_budget_db"].isna().all():
        raise InputError(f"{name}: {codec.name} cannot code it at so low a rate. Raise --kbps.")
    return _add_bd_rates(_add_winners(table))


@contextmanager
def _open_clip(
    video: Video,
    name: str,
    options: VideoOptions,
    selection: Selection,
    period: int,
    notify: Notify,
) -> Iterator[tuple[Clip, int, VideoStatistics]]:
    """Write a working copy. Yield its clip, the frame that all factors end on, and statistics."""
    with (
        as_file(video, options, selection.colour) as path,
        tempfile.TemporaryDirectory(prefix="mcfruc-") as scratch,
    ):
        sequence = open_video(path, options)
        statistics = compute_statistics(sequence, selection)
        for warning in (*sequence.warnings, *statistics.warnings):
            notify(f"{name}: {warning}")
        if not (span := (statistics.frames - 1) // period * period):
            raise InputError(
                f"{name}: these factors need {period + 1} frames to cover the same span, and it "
                f"has {statistics.frames}. Give fewer --factors."
            )
        notify(f"{name}: every choice is scored on the luma of the same {span + 1} frames.")
        cuts = tuple(cut - selection.start for cut in statistics.cuts)
        picture = statistics.width, statistics.height, sequence.fps, statistics.luma_sha256
        clip = Clip(
            Path(scratch) / "luma",
            *picture,
            cuts,
            depth=sequence.depth,
            chroma_sha256=statistics.chroma_sha256,
        )
        write_working_copy(sequence, selection, clip)
        yield clip, span, statistics


def _try_candidates(
    candidates: list[Candidate], budgets: list[float], jobs: int | None, progress: Progress
) -> dict[tuple[float | None, int], Any]:
    """Return the scores by budget and factor, and the uncompressed errors under the budget None."""
    keys: dict[Task, tuple[float | None, int]] = {}
    for candidate in candidates:
        for budget in budgets:
            keys[Task("", partial(try_candidate, candidate, budget))] = budget, candidate.factor
        if candidate.factor > 1:
            keys[Task("", partial(uncompressed_errors, candidate))] = None, candidate.factor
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


def frame_errors(candidate: Candidate, key_frames: Iterable[Picture]) -> Floats:
    """Upconvert the key frames, and return the MSE of every output frame."""
    clip, factor = candidate.clip, candidate.factor
    source = (
        SourceFrame(picture, Fraction(index), clip.has_cut(index - factor, index))
        for index, picture in zip(candidate.keys, key_frames, strict=True)
    )
    converter = Upconverter(ByFactor(factor), candidate.method, candidate.method.load(), jobs=1)
    output = converter.frames(source, last_duration=Fraction(factor))
    return np.array([clip.mse(clip.luma(int(index)), picture[0]) for picture, index in output])


def try_candidate(candidate: Candidate, budget: float) -> list[Score]:
    """Score the encode that meets the budget, or else the nearest on each side of it.

    The list is empty if the encoder refuses every rate.
    """
    with tempfile.TemporaryDirectory(dir=candidate.clip.path.parent) as name:
        streams = _encode_near(candidate, budget, Path(name))
        nearest = sorted(streams, key=lambda kbps: abs(math.log(kbps / budget)))
        if nearest and abs(nearest[0] / budget - 1) > _RATE_TOLERANCE:
            opposite = [kbps for kbps in nearest if (kbps < budget) != (nearest[0] < budget)]
            nearest[1:] = opposite[:1]
        else:
            del nearest[1:]
        scores = []
        for kbps in nearest:
            errors = frame_errors(candidate, decode_pictures(streams[kbps], candidate.encode_job))
            scores.append(Score(kbps, errors.mean(), errors[:: candidate.factor].mean()))
        return scores


def _encode_near(candidate: Candidate, budget: float, folder: Path) -> dict[float, Path]:
    """Encode until the budget is met, and return the streams by their achieved kbit/s.

    Encoders miss their target on short clips, so it is corrected after each encode.
    """
    encode_job, clip = candidate.encode_job, candidate.clip
    # Every candidate fills the same screen time, whatever its own frame rate.
    seconds = float((candidate.span + 1) / clip.fps)
    target = max(1, encode_job.target_for(budget))
    tried: set[int] = set()
    streams: dict[float, Path] = {}
    if encode_job.encoder.passes == 2:
        encode_job.run(Pass(1, target), clip.pictures(candidate.keys), folder)
    while target not in tried and len(tried) < _MOST_ENCODES:
        tried.add(target)
        try:
            stream = encode_job.run(
                encode_job.last_pass(target), clip.pictures(candidate.keys), folder
            )
        except RateTooLowError:
            target = max(target + 1, round(1.3 * target))
            continue
        kbps = 8 * encode_job.video_bytes(stream) / seconds / 1000
        streams[kbps] = stream.rename(folder / f"{target}{encode_job.encoder.ending}")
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


def uncompressed_errors(candidate: Candidate) -> Floats:
    """Return the mean MSE at each position from 1 to D − 1, with uncompressed key frames."""
    errors = frame_errors(candidate, candidate.clip.pictures(candidate.keys))
    return np.asarray(errors[:-1].reshape(-1, candidate.factor).mean(axis=0)[1:])


def _points_between_keys(factor: int, key_mse: float) -> Points:
    """Return the model's points for the positions from 1 to D − 1."""
    positions = np.arange(1.0, factor)
    return Points(np.full_like(positions, factor), positions, np.full_like(positions, key_mse))


def fit_interpolation(context: FitContext, errors: Mapping[int, Floats]) -> Fits:
    """Fit the paper's model to the uncompressed errors, which are given by factor."""
    points = Points(*np.hstack([_points_between_keys(factor, 0)[:3] for factor in errors]))
    return fit_model(_MODEL, context, points, np.concatenate(list(errors.values()))[None])


def expected_mse(fit: Fits, factor: int, key_mse: float) -> float:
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


def _add_winners(table: pd.DataFrame) -> pd.DataFrame:
    """Mark the best factor at each budget, and add its margin over the second best."""
    table = table.assign(winner=False, margin_db=np.nan)
    for _, rows in table.dropna(subset="psnr_at_budget_db").groupby("budget_kbps"):
        ranked = rows["psnr_at_budget_db"].sort_values(ascending=False, kind="stable")
        table.loc[ranked.index[0], "winner"] = True
        if len(ranked) > 1:
            best, second = ranked.iloc[:2]
            table.loc[ranked.index[0], "margin_db"] = best - second if best > second else 0.0
    return table
