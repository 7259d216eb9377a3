"""The function `advise`: checking a request, and answering it by prediction or by a full search."""

import math
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from mcfruc.codec.build import ffmpeg_build
from mcfruc.codec.choice import parse_encoders
from mcfruc.codec.ffmpeg_encoder import FFmpegEncoder
from mcfruc.codec.protocol import HIGHEST_KBPS, Encoding, Pass
from mcfruc.common import values
from mcfruc.common.arrays import Floats
from mcfruc.common.errors import InputError, Notify, Progress, ignore
from mcfruc.fruc.methods import Method, MethodLike
from mcfruc.fruc.names import DEFAULT_METHOD
from mcfruc.jobs.advise.candidates import (
    Candidate,
    Runner,
    make_scene,
    notify_of_scenes,
    sample_scenes,
    selected_frames,
)
from mcfruc.jobs.advise.commands import Command, advised_commands, input_arguments
from mcfruc.jobs.advise.fast import FastAdviser
from mcfruc.jobs.advise.table import complete_table
from mcfruc.measure.metrics import METRICS
from mcfruc.results.schema import DEFAULT_ENCODER
from mcfruc.sweep.settings import RunOptions, SequenceSettings
from mcfruc.video.opening import NAME, Video, as_file, open_video
from mcfruc.video.options import VideoOptions
from mcfruc.video.video_file import Selection, VideoFile

_HIGHEST_FACTOR, _MOST_BUDGETS, _HIGHEST_PSNR = 60, 100, 100


@dataclass(frozen=True)
class Request:
    """What `advise` is asked, once it is checked."""

    budgets: list[float]
    min_psnr: float | None
    is_fast: bool
    verifies: bool
    metrics: tuple[str, ...]
    factors: list[int]
    method: Method
    encoder: FFmpegEncoder
    options: VideoOptions
    selection: Selection
    jobs: int | None

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> "Request":
        """Check the arguments of `advise`."""
        options = VideoOptions.parse(given)
        settings = SequenceSettings.parse({name: given[name] for name in ("colour", "metrics")})
        budgets, min_psnr = [], given["min_psnr"]
        if given["kbps"] is not None:
            parse_rate = partial(values.number, most=HIGHEST_KBPS)
            budgets = sorted(values.several(given["kbps"], "--kbps", parse_rate))
        if len(budgets) > _MOST_BUDGETS:
            raise InputError(f"--kbps takes at most {_MOST_BUDGETS} budgets.")
        if min_psnr is not None:
            min_psnr = values.number(min_psnr, "--min-psnr", most=_HIGHEST_PSNR)
            if budgets:
                raise InputError("Give --kbps or --min-psnr, not both.")
        parse_factor = partial(values.whole_number, least=1, most=_HIGHEST_FACTOR)
        factors = sorted({1, *values.several(given["factors"], "--factors", parse_factor)})
        if len(factors) < 2:
            raise InputError(
                "--factors needs a factor above 1, to compare with coding every frame."
            )
        verifies = values.switch(given["verify"], "--verify")
        if settings.metrics and not verifies:
            raise InputError("--metrics needs --verify, since only real encodes can be scored.")
        is_fast = values.switch(given["fast"], "--fast") or verifies or not budgets
        encoder, *others = parse_encoders(given["encoder"], "--encoder")
        if others or not isinstance(encoder, FFmpegEncoder):
            raise InputError("--encoder takes one built-in encoder, or one variant.")
        if is_fast and encoder.highest_crf is None:
            raise InputError(
                f"Fast advice needs a CRF, and {encoder.name} has none. Give --kbps alone."
            )
        if obstacle := encoder.rate_obstacle(Pass(kbps=round(max(budgets, default=1)))):
            raise InputError(f"--kbps: {obstacle}.")
        return cls(
            *(budgets, min_psnr, is_fast, verifies, settings.metrics, factors),
            method=Method.parse(given["method"], "--method"),
            encoder=encoder,
            options=options,
            selection=Selection.of(options, settings.colour),
            jobs=RunOptions.parse({"jobs": given["jobs"]}).jobs,
        )


@dataclass(frozen=True)
class Advice:
    """The table that `advise` returns, with what the command prints and plots beside it."""

    table: pd.DataFrame
    request: Request
    scenes: int = 1
    encodes: Mapping[int, tuple[Floats, Floats]] = field(default_factory=dict)
    """The kbit/s and PSNR of the encodes behind fast advice, by factor."""
    budget: float = math.nan
    """The budget that the `commands` are for."""
    commands: list[Command] = field(default_factory=list)
    leaves_out_chroma: bool = False
    """Whether the commands code chroma that was not measured."""


def advise(
    path: Video,
    kbps: float | str | Iterable[float] | None = None,
    *,
    fast: bool = False,
    min_psnr: float | None = None,
    verify: bool = False,
    metrics: str | Iterable[str] | None = None,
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

    This is what `mcfruc advise` prints. Fast advice predicts every factor D from six encodes, and
    samples a long video. Otherwise each factor is encoded at each budget.

    Args:
        path: A video file, or frames as a 3-D array or an iterable. Frames need `fps`.
        kbps: One budget or several, in kbit/s, above 0. Without any, the advice is fast, and is
            given for a ladder of rates.
        fast: Whether to predict. It needs an encoder that has a CRF.
        min_psnr: In place of `kbps`, a PSNR in dB. The budget is then the lowest that reaches it.
        verify: Whether to encode the winner and the runner-up of fast advice, and measure them.
        metrics: "vmaf" or "ssim", to be measured on those encodes too.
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

        In fast advice `psnr_at_budget_db` is the prediction, `low_db` and `high_db` are its 95%
        interval, and what was not measured is NaN. `saving_pct` is the share of bits saved against
        coding every frame, and `scenes_won` counts the sampled scenes that the factor suits best.

    Raises:
        InputError: An option or the video is unusable, the video is too short for the factors, or
            every budget is too low for the encoder.
        McfrucError: The encoder or the method failed.

    Example:
        >>> import mcfruc
        >>> table = mcfruc.advise("clip.y4m", kbps=100, factors=[2], method="blend")
        >>> table[["budget_kbps", "factor", "coded_fps"]].to_numpy().tolist()
        [[100.0, 1.0, 30.0], [100.0, 2.0, 15.0]]
        >>> ladder = mcfruc.advise("clip.y4m")
        >>> int(ladder.query("winner")["factor"].iloc[-1])
        1
    """
    return make_advice(path, Request.parse(locals()), notify, progress).table


def make_advice(source: Video, request: Request, notify: Notify, progress: Progress) -> Advice:
    """Answer a request for a video, or for frames in memory."""
    encoder, method, selection = request.encoder, request.method, request.selection
    trial = Encoding(0, 0, Fraction(30), 0, None, colour=selection.colour)
    encoder.check(trial, "crf" if request.is_fast else "kbps")
    ffmpeg_build().require(METRICS[name].filter for name in request.metrics)
    name = str(source) if isinstance(source, str | PathLike) else NAME
    with (
        closing(method),
        as_file(source, request.options, selection.colour) as path,
        tempfile.TemporaryDirectory(prefix="mcfruc-") as scratch,
    ):
        deepest, video = method.traits.deepest, open_video(path, request.options)
        if video.depth > deepest:
            raise InputError(f"{method} takes at most {deepest} bits. Lower --depth.")
        answer = _predict if request.is_fast else _search
        runner = Runner(request.jobs, progress)
        advice = answer(
            video, request, Path(scratch), runner, lambda text: notify(f"{name}: {text}")
        )
    if not advice.table["winner"].any():
        raise InputError(f"{name}: {encoder.name} cannot code it at so low a rate. Raise --kbps.")
    if not request.is_fast:
        return advice
    (winner,) = advice.table.query("winner and budget_kbps == @advice.budget").itertuples()
    is_file = isinstance(source, str | PathLike) and Path(source) == path
    arguments = input_arguments(video) if is_file else None
    commands = advised_commands(
        video, arguments, selection, encoder, method, winner.factor, advice.budget
    )
    leaves_out_chroma = video.chroma != "mono" and not selection.colour
    return replace(advice, commands=commands, leaves_out_chroma=leaves_out_chroma)


def _search(
    video: VideoFile, request: Request, folder: Path, runner: Runner, notify: Notify
) -> Advice:
    # It brings in the fits and SciPy, which would slow fast advice down.
    from mcfruc.jobs.advise.search import search_budgets

    scene = make_scene(video, request.selection, math.lcm(*request.factors), folder / "whole")
    notify_of_scenes(video, scene.statistics.frames, [scene], notify)
    candidates = [Candidate(scene, f, request.method, request.encoder) for f in request.factors]
    table = complete_table(search_budgets(candidates, request.budgets, runner), video.fps)
    for budget, rows in table.groupby("budget_kbps"):
        if rows["kbps"].isna().all():
            notify(f"{budget:g} kbit/s is skipped: {request.encoder.name} refuses so low a rate.")
    return Advice(table, request)


def _predict(
    video: VideoFile, request: Request, folder: Path, runner: Runner, notify: Notify
) -> Advice:
    selection = request.selection
    for name in request.metrics:
        if min(video.selected_size(selection)) < METRICS[name].smallest_side:
            raise InputError(f"{name} needs {METRICS[name].smallest_side} pixels a side.")
    scenes = sample_scenes(video, selection, math.lcm(*request.factors), folder, runner)
    notify_of_scenes(video, selected_frames(video, selection), scenes, notify)
    adviser = FastAdviser(scenes, request.factors, request.method, request.encoder, runner)
    adviser.start()
    if request.budgets:
        adviser.cover(budgets := request.budgets)
    elif request.min_psnr:
        budgets = [adviser.cheapest_budget(request.min_psnr)]
    else:
        budgets = adviser.ladder_budgets()
    predictor = adviser.predictor
    if budgets[-1] > (most := predictor.measured(1)[0].max()) * 1.01 and request.budgets:
        notify(
            f"at its best CRF, {request.encoder.name} spends {most:.3g} kbit/s. "
            "Higher budgets are judged at that rate."
        )
    table = complete_table(adviser.table(budgets), video.fps)
    # The commands are for the middle one of the budgets at which frames are best dropped, if any.
    winners = table[table["winner"]]
    dropping = winners[winners["factor"] > 1]
    choices = list((dropping if len(dropping) else winners)["budget_kbps"]) or [math.nan]
    budget = choices[len(choices) // 2]
    if request.verifies:
        adviser.verify(table, request.budgets or [budget], request.metrics)
    encodes = {factor: predictor.measured(factor) for factor in (1, adviser.anchor)}
    return Advice(table, request, len(scenes), encodes, budget)
