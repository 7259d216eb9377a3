"""The commands for the advised choice, and what they will deliver.

For a video that is taken whole, the very encodes that the commands describe are made and scored.
For a long film, the figures are the prediction, which has been checked on an encode of the film.
"""

from dataclasses import dataclass
from functools import partial

from mcfruc.codec.protocol import Pass
from mcfruc.common.arrays import psnr
from mcfruc.jobs.advise.candidates import Candidate
from mcfruc.jobs.advise.choice import Choice
from mcfruc.jobs.advise.commands import Command, Commands
from mcfruc.jobs.advise.fast import MOST_MISS, FastAdviser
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
    has_placeholder: bool
    """Whether the commands name a placeholder for a video that FFmpeg cannot read."""
    coded_size: tuple[int, int] | None
    """The size that the pictures are padded to, if the encoder needs that."""
    adds_colour: bool
    """Whether the commands code chroma that the table does not count."""


def make_promises(adviser: FastAdviser, advice: Advice, is_file: bool) -> list[Promise]:
    """Return the winner's promise, and then any other one for an ordinary player."""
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
        advised, alternative = _predicted_deliveries(adviser, row, commands, target)
    else:
        advised, alternative = _measured_deliveries(adviser, commands, budget, target)
    coded_size = candidate.job.encoder.coded_size(candidate.job.encoding)
    return Promise(
        row=row,
        budget=budget,
        choice=choice,
        advised=advised,
        restoring=commands.restore(target, commands.file_name(f"restored{suffix}")),
        alternative=alternative,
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
        "bit-rate": ByBitRate(candidate.job),
        "quality": adviser.measurements.by_quality(candidate.choice, budget),
    }
    calls = {
        name: partial(_SEARCH.run, [candidate], control, budget, runner.folder)
        for name, control in controls.items()
    }
    results = runner.run("Trying the commands", calls)
    (by_quality,) = results["quality"]

    def delivery(result: Result, file_name: str) -> Delivery:
        score = result.score
        return Delivery(
            commands=commands.encode(result.passes, file_name),
            kbps=score.kbps,
            psnr_db=score.psnr_db,
            low_db=score.psnr_db - _REPEAT_MARGIN_DB,
            high_db=score.psnr_db + _REPEAT_MARGIN_DB,
            player_psnr_db=float(psnr(score.player_mse)),
        )

    for by_rate in results["bit-rate"]:  # There is none if the encoder refuses the rate.
        if _is_as_good(by_rate, by_quality, budget):
            other_name = commands.file_name(f"crf{by_quality.passes[0].crf:g}")
            return delivery(by_rate, target), delivery(by_quality, other_name)
    return delivery(by_quality, target), None


def _is_as_good(by_rate: Result, by_quality: Result, budget: float) -> bool:
    """Tell whether the encode at a bit-rate keeps to budget and quality as the other does."""
    limit = budget * (1 + MOST_MISS)
    if max(by_rate.score.kbps, by_quality.score.kbps) > limit:
        return by_rate.score.kbps <= by_quality.score.kbps
    return by_rate.score.psnr_db >= by_quality.score.psnr_db - _MOST_LOSS_DB


def _predicted_deliveries(
    adviser: FastAdviser, row: Row, commands: Commands, target: str
) -> tuple[Delivery, Delivery | None]:
    """Return the encode of a film to advise, and any other, both with the table's prediction."""
    candidate, budget = commands.candidate, row.budget_kbps
    curves = adviser.measurements.prediction.curves
    crf = adviser.measurements.by_quality(candidate.choice, budget).first_crf
    quality = Pass(crf=crf)
    player_psnr = row.player_psnr_db
    check = adviser.measurements.checks.get(candidate.choice)
    if check:
        # The samples say little of the film's motion, but its own encode has the loss in a player.
        lost_mse = max(check.score.player_mse - check.score.mse, 0)
        player_psnr = float(psnr(255**2 / 10 ** (row.psnr_at_budget_db / 10) + lost_mse))

    def delivery(encoding: list[Command], kbps: float) -> Delivery:
        return Delivery(
            commands=encoding,
            kbps=kbps,
            psnr_db=row.psnr_at_budget_db,
            low_db=row.low_db,
            high_db=row.high_db,
            player_psnr_db=player_psnr,
        )

    quality_kbps = curves.rate_at(candidate.choice, crf)
    is_at_an_end = crf in (BEST_CRF, candidate.coding.encoder.usual_crfs[1])
    if is_at_an_end or not candidate.coding.encoder.two_passes_match_crf:
        return delivery(commands.encode([quality], target), quality_kbps), None
    by_rate = commands.encode(ByBitRate(candidate.job).first_passes(budget), target)
    by_quality = commands.encode([quality], commands.file_name(f"crf{crf:g}"))
    return delivery(by_rate, budget), delivery(by_quality, quality_kbps)
