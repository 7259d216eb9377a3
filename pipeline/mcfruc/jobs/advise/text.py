"""The sentences and commands that are printed below the tables of advice."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from mcfruc.common.spelling import flag
from mcfruc.jobs.advise.choice import EVERY_FRAME
from mcfruc.jobs.advise.commands import PLACEHOLDER, format_command
from mcfruc.jobs.advise.fast import MOST_MISS
from mcfruc.jobs.advise.printed_tables import decibels, rough_rate
from mcfruc.jobs.advise.promise import Delivery, Promise
from mcfruc.jobs.advise.table import (
    PLAYER_WINNER,
    Advice,
    bd_rates,
    choice_of,
    crossovers,
    highest_psnr_at,
    winner_at,
)

_NEAR_TIE_DB = 0.1
"""Two PSNRs that differ by less than this count as equal."""
_LEAST_SPENT_SHARE = 0.8
"""An encode that spends less of its budget than this has no use for more bits."""
_NOTABLE_BANNER_SHARE = 0.05
"""A banner that takes this share of the bits costs more than a near tie in PSNR."""


def _general_caveats(advice: Advice) -> Iterator[str]:
    if not advice.request.compares_sizes:
        yield (
            "Smaller pictures were not considered. They often gain as much: try "
            f"{flag('scales', 'auto')}."
        )
    yield "PSNR does not judge judder, or the look of artefacts: watch the result."


def _plain_coding(advice: Advice) -> str:
    """Name what every gain is measured against."""
    if advice.request.compares_sizes:
        return "coding every frame at full size"
    return "coding every frame"


def search_lines(advice: Advice) -> Iterator[str]:
    """Yield a sentence for each budget's winner in the full search, each crossover and BD-rate."""
    table, size = advice.table, advice.size
    budgets = table["budget_kbps"]
    for budget, rows in table.groupby("budget_kbps"):
        yield " ".join(_searched_budget_sentences(advice, budget, rows))
    for crossover in crossovers(table):
        yield (
            f"Crossover between {budgets[budgets <= crossover.kbps].max():g} and "
            f"{budgets[budgets >= crossover.kbps].min():g} kbit/s, at roughly "
            f"{rough_rate(crossover.kbps)}: {crossover.below.label(size)} wins below, and "
            f"{crossover.above.label(size)} above."
        )
    if budgets.nunique() > 1:
        for row in bd_rates(table).itertuples():
            outcome = f"is unknown. {row.reason}" if row.reason else f"is {row.bd_rate_pct:+.1f}%."
            label = choice_of(row).label(size)
            yield f"The BD-rate of {label} against {_plain_coding(advice)} {outcome}"
    if (table.loc[table["winner"], "factor"] > 1).any():
        yield (
            f"Dropping frames gains only if the receiver interpolates. See {flag('fast')} for a "
            "player."
        )
    yield from _general_caveats(advice)


def _searched_budget_sentences(advice: Advice, budget: float, rows: pd.DataFrame) -> Iterator[str]:
    best = winner_at(rows, budget)
    if best is None:
        yield f"At {budget:g} kbit/s, no choice fits the budget."
        return
    yield f"At {budget:g} kbit/s, {choice_of(best).describe(advice.size)}."
    if np.isnan(best.margin_db):
        yield "It alone fits the budget."
    elif best.margin_db < _NEAR_TIE_DB:
        yield f"It wins by {best.margin_db:.2f} dB, which is nearly a tie."
    else:
        yield f"It wins by {best.margin_db:.2f} dB."
    if advice.request.compares_sizes:
        in_player = winner_at(rows, budget, PLAYER_WINNER)
        if in_player and not best.player_winner:
            yield f"For an ordinary player, {choice_of(in_player).describe(advice.size)}."
    elif rows["model_psnr_db"].notna().any():
        (expected,) = map(choice_of, rows.nlargest(1, "model_psnr_db").itertuples())
        if expected == choice_of(best):
            yield "The paper's model agrees."
        else:
            yield f"The paper's model would {expected.describe(advice.size)}."


def promise_lines(advice: Advice, promises: Sequence[Promise]) -> Iterator[str]:
    """Yield what is printed below the table of fast advice. It ends in the winner's commands."""
    promise, *for_player = promises
    yield from _verification_lines(advice)
    yield from _gain_lines(advice, promise)
    yield from _receiver_lines(advice, promise, has_other_answer=bool(for_player))
    yield from _spending_caveats(advice, promise)
    yield from _command_caveats(promise)
    yield from _general_caveats(advice)
    for other in for_player:
        yield ""
        headline = f"For an ordinary player at {_headline(advice, other)}"
        yield " ".join([headline, *_spending_caveats(advice, other)])
        yield from map(format_command, [*other.advised.commands, *other.restoring])
    replacing = "It can replace the encode below."
    if promise.restoring:
        replacing += " Then give its file to `upconvert`."
    if promise.alternative:
        yield ""
        yield (
            f"For constant quality, this encode gives {_describe_quality(promise.alternative)} at "
            f"{promise.alternative.kbps:.3g} kbit/s. {replacing}"
        )
        yield from map(format_command, promise.alternative.commands)
    if promise.at_exact_rate:
        yield ""
        yield (
            "This encode keeps more closely to the budget, but was not tried. On an uneven film it "
            f"can be nearly 1 dB worse. {replacing}"
        )
        yield from map(format_command, promise.at_exact_rate)
    yield ""
    yield f"At {_headline(advice, promise)}"
    yield from map(format_command, [*promise.advised.commands, *promise.restoring])


def _describe_quality(delivery: Delivery) -> str:
    return "no error at all" if np.isinf(delivery.psnr_db) else f"{delivery.psnr_db:.1f} dB"


def _headline(advice: Advice, promise: Promise) -> str:
    """Return the budget, the choice and what to expect, to follow the word "at"."""
    advised = promise.advised
    choice = promise.choice.describe(advice.size)
    text = f"{promise.budget:g} kbit/s, {choice}: expect {_describe_quality(advised)}"
    if np.isfinite(advised.psnr_db):
        text += f" ({advised.low_db:.1f} to {advised.high_db:.1f})"
    if promise.row.gain_db > 0:
        text += f", {promise.row.gain_db:.1f} dB more than {_plain_coding(advice)}"
    return f"{text}."


def _verification_lines(advice: Advice) -> Iterator[str]:
    """Yield what --verify measured if the table does not show it, and where a metric disagrees."""
    for budget, rows in advice.table.dropna(subset="psnr_db").groupby("budget_kbps"):
        if advice.request.is_ladder:
            yield from _measured_lines(advice, rows)
        yield from rows.loc[rows["reason"] != "", "reason"]
        landed = rows[rows["reason"] == ""]
        if not landed["winner"].any():
            continue
        for name in ("psnr_db", *advice.request.metrics):
            # A tie goes to the winner.
            ranked = landed.sort_values([name, "winner"], ascending=False)
            best = next(ranked.itertuples())
            if not best.winner:
                label = "the measured PSNR" if name == "psnr_db" else name.upper()
                yield (
                    f"At {budget:g} kbit/s, {label} ranks the choices otherwise: it would "
                    f"{choice_of(best).describe(advice.size)}."
                )


def _measured_lines(advice: Advice, rows: pd.DataFrame) -> Iterator[str]:
    for row in rows.itertuples():
        scores = [f", {name.upper()} {getattr(row, name):.3g}" for name in advice.request.metrics]
        yield (
            f"{choice_of(row).label(advice.size)} measures {row.psnr_db:.2f} dB at {row.kbps:.3g} "
            f"kbit/s{''.join(scores)}; {row.psnr_at_budget_db:.2f} dB was predicted."
        )


def _gain_lines(advice: Advice, promise: Promise) -> Iterator[str]:
    """Yield how sure the gain is, and name a choice that is predicted to do better but may not."""
    winner, budget = promise.row, promise.budget
    if not np.isnan(winner.gain_db):
        yield (
            f"The gain at {budget:g} kbit/s is {winner.gain_db:.1f} dB, with an 80% interval of "
            f"{winner.gain_low_db:.1f} to {winner.gain_high_db:.1f}."
        )
    elif promise.choice != EVERY_FRAME:
        yield f"{_plain_coding(advice).capitalize()} would take more than {budget:g} kbit/s."
    best = highest_psnr_at(advice.table, budget)
    if best.psnr_at_budget_db > winner.psnr_at_budget_db:
        lead = best.psnr_at_budget_db - winner.psnr_at_budget_db
        yield (
            f"{choice_of(best).label(advice.size)} may do {lead:.2f} dB better at {budget:g} "
            "kbit/s, but its gain is too small to be sure of."
        )


def _receiver_lines(advice: Advice, promise: Promise, has_other_answer: bool) -> Iterator[str]:
    """Yield what the viewer needs for the gain, and what an ordinary player shows."""
    if advice.request.compares_sizes:
        yield "A smaller picture is scored as a Lanczos filter enlarges it, as `upconvert` does."
    if not promise.choice.drops_frames:
        if advice.request.compares_sizes and not has_other_answer:
            yield "The advice is the same for an ordinary player."
        return
    coding = advice.request.coding
    delay_ms = float(1000 * coding.delay_frames(promise.choice) / advice.fps)
    yield (
        f"The receiver must run our interpolator, {coding.method.name}, which delays the picture "
        f"by at least {delay_ms:.0f} ms."
    )
    advised = promise.advised
    text = f"An ordinary player repeats frames, and shows {decibels(advised.player_psnr_db)} dB"
    if np.isfinite(advised.psnr_db) and not np.isnan(promise.row.gain_db):
        plain_psnr_db = advised.psnr_db - promise.row.gain_db
        loss = plain_psnr_db - advised.player_psnr_db
        direction = "less" if loss > 0 else "more"
        text += f": {abs(loss):.1f} dB {direction} than {_plain_coding(advice)}"
    yield f"{text}."


def _spending_caveats(advice: Advice, promise: Promise) -> Iterator[str]:
    """Yield a sentence if the encode misses the budget, or the PSNR that was asked for."""
    spent = promise.advised.kbps
    if spent < _LEAST_SPENT_SHARE * promise.budget:
        yield f"The encode spends only {spent:.3g} kbit/s, and more bits buy nothing."
    elif abs(spent / promise.budget - 1) > MOST_MISS:
        yield (
            f"The advised encode cannot be set to {promise.budget:g} kbit/s. It spends {spent:.3g}."
        )
    least_psnr = advice.request.min_psnr
    if least_psnr and promise.advised.psnr_db < least_psnr - _NEAR_TIE_DB:
        shortfall = least_psnr - promise.advised.psnr_db
        remedy = f"Add {flag('colour')}" if promise.adds_colour else "Ask for that much more"
        yield f"The commands fall {shortfall:.1f} dB short of {least_psnr:g} dB. {remedy}."


def _command_caveats(promise: Promise) -> Iterator[str]:
    """Yield a sentence for each way in which the commands differ from what the table measured."""
    banner_share = promise.advised.banner_kbps / promise.advised.kbps
    if banner_share >= _NOTABLE_BANNER_SHARE:
        yield (
            f"In so short an encode, the encoder's text about its settings takes "
            f"{banner_share:.0%} of the bits. The commands pay for it, but the table does not."
        )
    if promise.adds_colour:
        yield (
            f"The table counts luma alone, but the commands code colour too. {flag('colour')} "
            "counts it."
        )
    if promise.coded_size:
        yield "The encoder needs the pictures padded to {}x{}.".format(*promise.coded_size)
    if promise.has_placeholder:
        yield f"FFmpeg cannot read this video as it is. Name a Y4M copy for {PLACEHOLDER}."
