"""The commands for the advised choice, and what they will deliver.

For a video that is taken whole, the very encodes that the commands describe are made and scored.
For a long film, the figures are the prediction, which has been checked on a constant-quality encode
of the film. So that is the advised command: two passes can be nearly a decibel worse.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mcfruc.codec.protocol import Pass
from mcfruc.common.arrays import psnr
from mcfruc.jobs.advise.candidates import Candidate
from mcfruc.jobs.advise.choice import Choice
from mcfruc.jobs.advise.commands import Command, Commands
from mcfruc.jobs.advise.fast import MOST_MISS, FastAdviser
from mcfruc.jobs.advise.prediction import lossless_as_infinite
from mcfruc.jobs.advise.rate_search import BEST_CRF, ByBitRate, RateControl, RateSearch, Result
from mcfruc.jobs.advise.table import Advice, Row, choice_of, headline_rows

_SEARCH = RateSearch(tolerance=0.03, most_tries=4)
_REPEAT_MARGIN_DB = 0.3
"""The commands read the video and its clock in FFmpeg's way, which moves the result a little."""
_MOST_LOSS_DB = 0.3
"""The encode at a bit-rate is advised unless constant quality is better by more than this."""


@dataclass(frozen=True, kw_only=True)
class Delivery:
    """The commands of one encode, and what they give."""

    commands: list[Command]
    kbps: float
    psnr_db: float
    low_db: float
    high_db: float
    player_psnr_db: float
    """The PSNR in an ordinary player, which repeats the coded frames."""
    banner_kbps: float = 0
    """The part of `kbps` that is the encoder's text about itself. In a film it is negligible."""


@dataclass(frozen=True, kw_only=True)
class Promise:
    """The advice for one budget, ready to be carried out."""

    row: Row
    """The choice's row in the table."""
    budget: float
    choice: Choice
    advised: Delivery
    restoring: list[Command]
    alternative: Delivery | None
    """The encode at constant quality, unless that is the advised one."""
    at_exact_rate: list[Command]
    """The commands that ask for the bit-rate, if they were not tried and so promise no PSNR."""
    has_placeholder: bool
    """Whether the commands name a placeholder for a video that FFmpeg cannot read."""
    coded_size: tuple[int, int] | None
    """The size that the pictures are padded to, if the encoder needs that."""
    adds_colour: bool
    """Whether the commands code chroma that the table does not count."""


def make_promises(adviser: FastAdviser, advice: Advice, is_file: bool) -> list[Promise]:
    """Return the winner's promise, and then any other one for an ordinary player.

    `is_file` says that the video is the user's own file, which a command can name.
    """
    winner, *for_player = headline_rows(advice.table, advice.request)
    promises = [_make_promise(adviser, winner, is_file, "")]
    promises += [_make_promise(adviser, row, is_file, "_player") for row in for_player]
    return promises


def _make_promise(adviser: FastAdviser, row: Row, is_file: bool, suffix: str) -> Promise:
    """Write the commands for a row, and find what they deliver. `suffix` ends the files' names."""
    budget, choice = row.budget_kbps, choice_of(row)
    measured = adviser.film.whole() if adviser.film else adviser.measurements.scenes[0]
    candidate = Candidate(measured.as_advised(), choice, adviser.request.coding)
    commands = Commands(
        adviser.video, adviser.request.selection, is_file, candidate, adviser.runner.notify
    )
    target = commands.file_name(f"{budget:g}k{suffix}")
    if adviser.film:
        crf = adviser.measurements.by_quality(choice, budget).first_crf
        advised = _predicted_delivery(adviser, row, crf, commands.encode([Pass(crf=crf)], target))
        alternative = None
        at_exact_rate = _commands_at_exact_rate(commands, budget, crf)
    else:
        at_exact_rate = []
        advised, alternative = _measured_deliveries(adviser, commands, budget, target)
    coded_size = candidate.setup.encoder.coded_size(candidate.setup.encoding)
    return Promise(
        row=row,
        budget=budget,
        choice=choice,
        advised=advised,
        restoring=commands.restore(target, commands.file_name(f"restored{suffix}")),
        alternative=alternative,
        at_exact_rate=at_exact_rate,
        has_placeholder=commands.has_placeholder,
        coded_size=None if coded_size == choice.size(measured.size) else coded_size,
        adds_colour=candidate.scene.has_colour and not measured.has_colour,
    )


def _measured_deliveries(
    adviser: FastAdviser, commands: Commands, budget: float, target: str
) -> tuple[Delivery, Delivery | None]:
    """Encode at the bit-rate and at constant quality. Return the one to advise, and any other."""
    candidate, runner = commands.candidate, adviser.runner
    controls: dict[str, RateControl] = {
        "bit-rate": ByBitRate(candidate),
        "quality": adviser.measurements.by_quality(candidate.choice, budget),
    }
    calls = {
        name: partial(_SEARCH.run, [candidate], control, budget, runner.folder)
        for name, control in controls.items()
    }
    results = runner.run("Trying the commands", calls)
    by_quality = results["quality"][0]
    by_rate = next(iter(results["bit-rate"]), None)  # The encoder may refuse so low a rate.

    def delivery(result: Result, file_name: str) -> Delivery:
        score = result.score
        return Delivery(
            commands=commands.encode(result.passes, file_name),
            kbps=score.kbps,
            psnr_db=score.psnr_db,
            low_db=score.psnr_db - _REPEAT_MARGIN_DB,
            high_db=score.psnr_db + _REPEAT_MARGIN_DB,
            player_psnr_db=float(psnr(score.player_mse)),
            banner_kbps=score.banner_kbps,
        )

    if by_rate is None or not _is_as_good(by_rate, by_quality, budget):
        return delivery(by_quality, target), None
    other_name = commands.file_name(f"crf{by_quality.passes[0].crf:g}")
    return delivery(by_rate, target), delivery(by_quality, other_name)


def _is_as_good(by_rate: Result, by_quality: Result, budget: float) -> bool:
    """Tell whether the encode at a bit-rate keeps to budget and quality as the other does."""
    limit = budget * (1 + MOST_MISS)
    if max(by_rate.score.kbps, by_quality.score.kbps) > limit:
        return by_rate.score.kbps <= by_quality.score.kbps
    return by_rate.score.psnr_db >= by_quality.score.psnr_db - _MOST_LOSS_DB


def _predicted_delivery(
    adviser: FastAdviser, row: Row, crf: float, commands: list[Command]
) -> Delivery:
    """Predict what `commands` give, which encode a film with a row's choice at `crf`."""
    choice = choice_of(row)
    prediction = adviser.measurements.prediction
    # An encoder that takes only whole CRFs cannot meet the budget, so its own rate is read off.
    kbps = prediction.curves.rate_at(choice, crf)
    rates = np.array([kbps])
    (psnr_db,) = lossless_as_infinite(prediction.curves.psnr(choice, rates))
    (margin_db,) = prediction.at(rates).margin(choice)
    player_psnr_db = row.player_psnr_db
    check = prediction.checks.get(choice)
    if check:
        # The samples say little of the film's motion, but its own encode has the loss in a player.
        mse = prediction.curves.scene_mses(choice, rates).mean()
        lost_mse = max(check.score.player_mse - check.score.mse, 0)
        player_psnr_db = float(psnr(mse + lost_mse))
    return Delivery(
        commands=commands,
        kbps=kbps,
        psnr_db=psnr_db,
        low_db=psnr_db - margin_db,
        high_db=psnr_db + margin_db,
        player_psnr_db=player_psnr_db,
    )


def _commands_at_exact_rate(commands: Commands, budget: float, crf: float) -> list[Command]:
    """Return the commands that ask for a bit-rate, unless the encoder would miss it.

    `crf` comes nearest to the budget. If it is at an end of the encoder's range, the budget lies
    beyond what the encoder can spend.
    """
    candidate = commands.candidate
    encoder = candidate.coding.encoder
    _, worst_crf = encoder.usual_crfs
    is_out_of_reach = crf in (BEST_CRF, worst_crf)
    if is_out_of_reach or not encoder.meets_bit_rate:
        return []
    passes = ByBitRate(candidate).first_passes(budget)
    return commands.encode(passes, commands.file_name(f"{budget:g}k_exact"))
