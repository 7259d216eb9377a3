"""The function `advise`, which answers a request by prediction or by a full search."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from os import PathLike
from pathlib import Path

import pandas as pd

from mcfruc.common.errors import (
    InputError,
    McfrucError,
    Notify,
    Progress,
    ignore,
    is_out_of_space,
    log_notice,
    once_each,
)
from mcfruc.common.spelling import option_name
from mcfruc.fruc.methods import MethodLike
from mcfruc.fruc.names import DEFAULT_METHOD
from mcfruc.jobs.advise.choice import EVERY_FRAME
from mcfruc.jobs.advise.fast import FastAdviser
from mcfruc.jobs.advise.promise import Promise, make_promises
from mcfruc.jobs.advise.request import Request
from mcfruc.jobs.advise.runner import Runner
from mcfruc.jobs.advise.table import Advice
from mcfruc.results.schema import DEFAULT_ENCODER
from mcfruc.video.given import Video, as_file
from mcfruc.video.in_memory import NAME
from mcfruc.video.opening import open_video
from mcfruc.video.video_file import VideoFile

_RATE_TOLERANCE = 0.01
"""A budget counts as beyond the best encode if it is higher by more than this share."""


def advise(
    path: Video,
    kbps: float | str | Iterable[float] | None = None,
    *,
    fast: bool = False,
    min_psnr: float | None = None,
    verify: bool = False,
    metrics: str | Iterable[str] | None = None,
    factors: str | Iterable[int] = (1, 2, 3, 4),
    scales: float | str | Iterable[float] | None = None,
    method: MethodLike = DEFAULT_METHOD,
    encoder: str = DEFAULT_ENCODER,
    keyint: float | None = None,
    size: str | tuple[int, int] | None = None,
    pix_fmt: str | None = None,
    fps: str | float | None = None,
    start: int | None = None,
    frames: int | None = None,
    crop: str | tuple[int, int] | None = None,
    depth: int | str | None = None,
    colour: bool | None = None,
    jobs: int | None = None,
    notify: Notify = log_notice,
    progress: Progress = ignore,
) -> pd.DataFrame:
    """Find the best frame rate for a budget, and with `scales` the best size of the picture too.

    A choice is to code every D-th frame at some scale, and then to interpolate and enlarge. This is
    what `mcfruc advise` prints. Fast advice predicts every choice from six encodes, and five more
    for each smaller size. It samples a video of over 2000 frames. Otherwise each choice is encoded
    at each budget.

    Args:
        path: A video file, or frames as a 3-D array or an iterable. Frames need `fps`.
        kbps: One budget or several, in kbit/s, above 0. Without any, the advice is fast, and is
            given for a ladder of rates.
        fast: Whether to predict. It needs an encoder that has a CRF.
        min_psnr: In place of `kbps`, a PSNR in dB. The budget is then the lowest that reaches it.
        verify: Whether to encode the winners of fast advice, the runner-up and plain coding, and
            measure them.
        metrics: "vmaf" or "ssim", to be measured on those encodes too.
        factors: The whole factors D to try. Factor 1 is always tried.
        scales: The scales of the picture's sides to try, above 0 and at most 1, or "auto" for 1,
            0.75, 0.5 and 0.33. Scale 1 is always tried. By default it is the only one.
        method: The interpolator. Give a built-in name, "FILE.py:NAME", a function or an
            `Interpolator`.
        encoder: A built-in encoder, such as "x265", or a variant: "slow=x264:preset=veryslow".
        keyint: The most seconds from one I-frame to the next, which is then the same for every
            factor. By default the encoder counts coded frames.
        size, pix_fmt: The frame size and pixel format of raw YUV, such as "352x288" and "yuv420p".
        fps: The frame rate, such as 25 or "30000/1001". It overrides the file's.
        start, frames: The first frame to use, from 0, and how many. The default is all frames.
        crop: The size of a centred crop in pixels, as "WxH" or (width, height).
        depth: The bits to work in, which are 8, 10, or by default "source", up to 10.
        colour: Whether chroma is coded too, as 4:2:0, and paid for out of the budget.
        jobs: The number of cores to use. The default is all.
        notify: A function that receives each notice.
        progress: A function that receives a stage's name and the share of it that is done.

    Returns:
        A table with a row for each budget, `scale` and `factor`. `width` and `height` are those of
        the coded pictures, but every PSNR is measured at the source's size. `kbps` and `psnr_db`
        are measured on the nearest encode. `psnr_at_budget_db` is the PSNR at the budget itself, or
        NaN if every encode overspent, and `model_psnr_db` is what the paper's model expects there.
        `winner` marks the best choice of a budget, which leads by `margin_db`. `player_winner`
        marks the best for an ordinary player, which can only enlarge. `bd_rate_pct` compares a
        choice with plain coding over `overlap_db`, and `reason` says why it is missing.

        In fast advice `psnr_at_budget_db` is the prediction, `low_db` and `high_db` are its 95%
        interval, and what was not measured is NaN. `saving_pct` is the share of bits saved against
        plain coding, and `scenes_won` counts the sampled scenes that the choice suits best.
        `gain_db` is the gain over plain coding, with the 80% interval `gain_low_db` to
        `gain_high_db`. Another choice wins only if all of that is above 0. `player_psnr_db` is the
        PSNR in an ordinary player, which repeats frames.

    Raises:
        InputError: An option or the video is unusable, the video is too short for the factors, or
            every budget is too low for the encoder. Fast advice also refuses a variable frame rate.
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
    arguments_by_name = locals()
    advice, _ = make_advice(path, Request.parse(arguments_by_name), notify, progress)
    return advice.table


def make_advice(
    source: Video, request: Request, notify: Notify, progress: Progress, with_commands: bool = False
) -> tuple[Advice, list[Promise]]:
    """Answer a request for a video, or for frames in memory.

    `with_commands` asks fast advice for its commands too, which takes some more encodes.
    """
    request.check_tools()
    is_path = isinstance(source, str | PathLike)
    name = str(source) if is_path else NAME
    with (
        closing(request.coding.method),
        _temporary_folder() as folder,
        as_file(source, request.options, request.selection.colour) as path,
    ):
        video = open_video(path, request.options)
        request.check_video(video)
        notify_with_name = once_each(lambda text: notify(f"{name}: {text}"))
        runner = Runner(request.jobs, folder, progress, notify_with_name)
        request = request.with_usable_sizes(video.selected_size(request.selection), runner.notify)
        for notice in (*video.warnings, *request.keyint_notices(video.fps)):
            runner.notify(notice)
        if not request.is_fast:
            return _checked(_search(video, request, runner), name), []
        adviser = FastAdviser.start(video, request, runner)
        advice = _checked(adviser.advise(), name)
        _notify_of_spare_bits(advice, runner.notify)
        if not with_commands:
            return advice, []
        is_file = is_path and Path(name) == path  # A pipe has a path too, but has been copied.
        return advice, make_promises(adviser, advice, is_file)


@contextmanager
def _temporary_folder() -> Iterator[Path]:
    """Yield a folder for frames and streams, and name it if it fills up."""
    try:
        with tempfile.TemporaryDirectory(prefix="mcfruc-") as name:
            yield Path(name)
    except OSError as error:
        if not is_out_of_space(error):
            raise
        raise McfrucError(
            f"{tempfile.gettempdir()}: there is no room to write ({error.strerror}). Make room, "
            f"name another temporary folder in TMPDIR, or use fewer {option_name('frames')}."
        ) from error


def _search(video: VideoFile, request: Request, runner: Runner) -> Advice:
    # It brings in the fits and SciPy, which would slow fast advice down.
    from mcfruc.jobs.advise.search import search_advice

    return search_advice(video, request, runner)


def _checked(advice: Advice, name: str) -> Advice:
    """Return the advice, unless no choice fits any budget."""
    if not advice.table["winner"].any():
        encoder = advice.request.coding.encoder.name
        raise InputError(
            f"{name}: {encoder} cannot code it at so low a rate. Raise {option_name('kbps')}."
        )
    return advice


def _notify_of_spare_bits(advice: Advice, notify: Notify) -> None:
    assert advice.prediction
    most = advice.prediction.curves.rates(EVERY_FRAME).max()
    if max(advice.request.budgets, default=0) > most * (1 + _RATE_TOLERANCE):
        notify(
            f"at its best CRF, {advice.request.coding.encoder.name} spends {most:.3g} kbit/s, so "
            "more bits buy nothing. Higher budgets are judged at that rate."
        )
