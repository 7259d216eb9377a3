"""The advice as it is printed: a table, and then sentences and commands."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mcfruc.jobs.advise.choice import EVERY_FRAME, Choice
from mcfruc.jobs.advise.commands import PLACEHOLDER, format_command
from mcfruc.jobs.advise.fast import MOST_MISS
from mcfruc.jobs.advise.promise import Delivery, Promise
from mcfruc.jobs.advise.table import Advice, bd_rates, crossovers, winner_at

_NEAR_TIE_DB = 0.1
_LEAST_SPENT_SHARE = 0.8
"""An encode that spends less of its budget than this has no use for more bits."""
_JUDDER = "PSNR does not judge judder, or the look of artefacts: watch the result."


@dataclass(frozen=True)
class Column:
    """A column of the printed table."""

    heading: str
    format: Callable[[Any], str]
    """A function that gives its cell, from a row as a named tuple."""


def _format_number(value: float, digits: int = 2) -> str:
    if np.isnan(value):
        return "-"
    return "lossless" if np.isinf(value) else f"{value:z.{digits}f}"


def _number_column(heading: str, name: str, digits: int = 2) -> Column:
    return Column(heading, lambda row: _format_number(getattr(row, name), digits))


def _format_range(values: list[float], form: Callable[[float], str]) -> str:
    """Format the least and the largest of some values, or one if they look alike."""
    known = sorted(value for value in values if not np.isnan(value))
    if not known:
        return "-"
    least, largest = form(known[0]), form(known[-1])
    return least if least == largest else f"{least} to {largest}"


def _decibels(value: float) -> str:
    return _format_number(value, 1)


def rough_rate(kbps: float) -> str:
    """Format a rate to two digits, since a crossover is read off straight lines between budgets."""
    return f"{float(f'{kbps:.2g}'):g}"


def _outcome(row: Any) -> str:
    if row.winner:
        return "winner"
    return "over budget" if np.isnan(row.psnr_at_budget_db) else ""


_BUDGET = Column("budget\nkbit/s", lambda row: f"{row.budget_kbps:g}")
_FACTOR = Column("D", lambda row: str(row.factor))
_CODED_FPS = Column("coded\nfps", lambda row: f"{row.coded_fps:.4g}")
_ACHIEVED = _number_column("achieved\nkbit/s", "kbps")
_OUTCOME = Column("", _outcome)

_SEARCH_COLUMNS = [
    _BUDGET,
    _FACTOR,
    _CODED_FPS,
    _ACHIEVED,
    _number_column("PSNR\ndB", "psnr_db"),
    _number_column("at budget\ndB", "psnr_at_budget_db"),
    _number_column("model\ndB", "model_psnr_db"),
    _OUTCOME,
]
_LADDER_COLUMNS = [
    Column("kbit/s", lambda row: _format_range(row.limits, rough_rate)),
    _FACTOR,
    Column("coded fps", _CODED_FPS.format),
    Column("predicted PSNR, dB", lambda row: _format_range(row.psnrs, _decibels)),
    Column("bits saved", lambda row: _format_range(row.savings, "{:z.0f}%".format)),
]


def printed_table(advice: Advice) -> tuple[list[str], list[list[str]]]:
    """Return the headings and the rows of the table to print."""
    table = advice.table
    if advice.prediction is None:
        columns = _SEARCH_COLUMNS
    elif advice.request.is_ladder:
        table, columns = _ladder(table), _LADDER_COLUMNS
    else:
        columns = _prediction_columns(advice)
    rows = [[column.format(row) for column in columns] for row in table.itertuples()]
    return [column.heading for column in columns], rows


def _prediction_columns(advice: Advice) -> list[Column]:
    columns = [
        _BUDGET,
        _FACTOR,
        _CODED_FPS,
        _number_column("predicted\nPSNR, dB", "psnr_at_budget_db"),
        Column("95%\ninterval", lambda row: _format_range([row.low_db, row.high_db], _decibels)),
        Column(
            "gain, dB:\n80% interval",
            lambda row: _format_range([row.gain_low_db, row.gain_high_db], _decibels),
        ),
    ]
    if advice.request.verifies:
        columns += [_ACHIEVED, _number_column("measured\nPSNR, dB", "psnr_db")]
        for name in advice.request.metrics:
            columns.append(_number_column(name.upper(), name, 3 if name == "ssim" else 2))
    return [*columns, _OUTCOME]


def _ladder(table: pd.DataFrame) -> pd.DataFrame:
    """Make a row for each range of rates in which one choice wins."""
    winners = table[table["winner"]]
    changes = [crossover.kbps for crossover in crossovers(table)]
    ranges: list[dict[str, Any]] = []
    for _, rows in winners.groupby((winners["factor"].diff() != 0).cumsum()):
        budgets = rows["budget_kbps"]
        start = budgets.min()
        if ranges:
            end_before = ranges[-1]["limits"][1]
            between = (kbps for kbps in changes if 0.999 * end_before <= kbps <= 1.001 * start)
            start = ranges[-1]["limits"][1] = next(between, start)
        ranges.append(
            {
                "limits": [start, budgets.max()],
                "factor": rows["factor"].iloc[0],
                "coded_fps": rows["coded_fps"].iloc[0],
                "psnrs": list(rows["psnr_at_budget_db"]),
                "savings": list(rows["saving_pct"]),
            }
        )
    return pd.DataFrame(ranges)


def search_lines(advice: Advice) -> Iterator[str]:
    """Yield a sentence for each budget's winner in the full search, each crossover and BD-rate."""
    table = advice.table
    budgets = table["budget_kbps"]
    for budget, rows in table.groupby("budget_kbps"):
        yield _describe_searched_budget(budget, rows)
    for crossover in crossovers(table):
        yield (
            f"Crossover between {budgets[budgets <= crossover.kbps].max():g} and "
            f"{budgets[budgets >= crossover.kbps].min():g} kbit/s, at roughly "
            f"{rough_rate(crossover.kbps)}: D = {crossover.factor_below} wins below, and "
            f"D = {crossover.factor_above} above."
        )
    if budgets.nunique() > 1:
        for row in bd_rates(table).itertuples():
            outcome = f"is unknown. {row.reason}" if row.reason else f"is {row.bd_rate_pct:+.1f}%."
            yield f"The BD-rate of D = {row.factor} against coding every frame {outcome}"
    if (table.loc[table["winner"], "factor"] > 1).any():
        yield "Dropping frames gains only if the receiver interpolates. See --fast for a player."
    yield _JUDDER


def _describe_searched_budget(budget: float, rows: pd.DataFrame) -> str:
    if not rows["winner"].any():
        return f"At {budget:g} kbit/s, no choice fits the budget."
    best = winner_at(rows, budget)
    if np.isnan(best.margin_db):
        lead = "It alone fits the budget."
    elif best.margin_db < _NEAR_TIE_DB:
        lead = f"It wins by {best.margin_db:.2f} dB, which is nearly a tie."
    else:
        lead = f"It wins by {best.margin_db:.2f} dB."
    text = f"At {budget:g} kbit/s, {Choice(best.factor)}. {lead}"
    if rows["model_psnr_db"].isna().all():
        return text
    expected = rows.loc[rows["model_psnr_db"].idxmax(), "factor"]
    opinion = "agrees" if expected == best.factor else f"would {Choice(expected)}"
    return f"{text} The paper's model {opinion}."


def promise_lines(advice: Advice, promise: Promise) -> Iterator[str]:
    """Yield what is printed below the table of fast advice. It ends in the commands to type."""
    rows = advice.table[advice.table["budget_kbps"] == promise.budget]
    yield from _verification_lines(advice)
    yield from _gain_lines(advice, promise, rows)
    yield from _command_caveats(promise)
    yield _JUDDER
    if promise.alternative:
        yield ""
        yield (
            f"For constant quality, this encode gives {_describe_quality(promise.alternative)} at "
            f"{promise.alternative.kbps:.3g} kbit/s. It can replace the one below."
        )
        yield from map(format_command, promise.alternative.commands)
    yield ""
    yield _headline(promise, winner_at(rows, promise.budget))
    yield from map(format_command, [*promise.advised.commands, *promise.restoring])


def _describe_quality(delivery: Delivery) -> str:
    return "no error at all" if np.isinf(delivery.psnr_db) else f"{delivery.psnr_db:.1f} dB"


def _headline(promise: Promise, winner: Any) -> str:
    advised = promise.advised
    text = f"At {promise.budget:g} kbit/s, {promise.choice}: expect {_describe_quality(advised)}"
    if np.isfinite(advised.psnr_db):
        text += f" ({advised.low_db:.1f} to {advised.high_db:.1f})"
    if winner.gain_db > 0:
        text += f", {winner.gain_db:.1f} dB more than coding every frame"
    return f"{text}."


def _verification_lines(advice: Advice) -> Iterator[str]:
    """Yield what --verify measured if the table does not show it, and where a metric disagrees."""
    request = advice.request
    for budget, rows in advice.table.dropna(subset="psnr_db").groupby("budget_kbps"):
        for row in rows.itertuples() if request.is_ladder else ():
            scores = "".join(
                f", {name.upper()} {getattr(row, name):.3g}" for name in request.metrics
            )
            yield (
                f"D = {row.factor} measures {row.psnr_db:.2f} dB at {row.kbps:.3g} kbit/s{scores}; "
                f"{row.psnr_at_budget_db:.2f} dB was predicted."
            )
        landed = rows[rows["reason"] == ""]
        yield from rows.loc[rows["reason"] != "", "reason"]
        if not landed["winner"].any():
            continue
        for name in ("psnr_db", *request.metrics):
            ranked = landed.sort_values([name, "winner"], ascending=False)
            if not ranked["winner"].iloc[0]:
                label = "the measured PSNR" if name == "psnr_db" else name.upper()
                preferred = Choice(ranked["factor"].iloc[0])
                yield (
                    f"At {budget:g} kbit/s, {label} ranks the choices otherwise: it would "
                    f"{preferred}."
                )


def _gain_lines(advice: Advice, promise: Promise, rows: pd.DataFrame) -> Iterator[str]:
    """Yield how sure the gain is, and what the viewer needs for it."""
    if not promise.choice.drops_frames:
        unclear = rows[rows["gain_db"] > 0].nlargest(1, "gain_db")
        for row in unclear.itertuples():
            yield (
                f"D = {row.factor} may gain {row.gain_db:.2f} dB at {promise.budget:g} kbit/s, but "
                f"its interval of {row.gain_low_db:z.2f} to {row.gain_high_db:.2f} dB leaves that "
                "open."
            )
        return
    winner, advised = winner_at(rows, promise.budget), promise.advised
    player = f"An ordinary player repeats frames, and shows {_decibels(advised.player_psnr_db)} dB"
    if np.isnan(winner.gain_db):
        yield f"To {EVERY_FRAME} would take more than {promise.budget:g} kbit/s."
    else:
        yield (
            f"The gain at {promise.budget:g} kbit/s is {winner.gain_db:.1f} dB, with an 80% "
            f"interval of {winner.gain_low_db:.1f} to {winner.gain_high_db:.1f}."
        )
        if np.isfinite(advised.psnr_db):
            loss = advised.psnr_db - winner.gain_db - advised.player_psnr_db
            player += (
                f": {abs(loss):.1f} dB {'less' if loss > 0 else 'more'} than coding every frame"
            )
    coding = advice.request.coding
    delay = coding.delay_frames(promise.choice)
    yield (
        f"The receiver must run our interpolator, {coding.method.name}, which delays the picture "
        f"by at least {float(1000 * delay / advice.fps):.0f} ms."
    )
    yield f"{player}."


def _command_caveats(promise: Promise) -> Iterator[str]:
    spent = promise.advised.kbps
    if spent < _LEAST_SPENT_SHARE * promise.budget:
        yield f"The encode spends only {spent:.3g} kbit/s, and more bits buy nothing."
    elif abs(spent / promise.budget - 1) > MOST_MISS:
        yield f"The encoder cannot be set to {promise.budget:g} kbit/s here. It spends {spent:.3g}."
    if promise.adds_colour:
        yield "The table counts luma alone, but the commands code colour too. --colour counts it."
    if promise.coded_size:
        yield "The encoder needs the pictures padded to {}x{}.".format(*promise.coded_size)
    if promise.has_placeholder:
        yield f"FFmpeg cannot read this video as it is. Name a Y4M copy for {PLACEHOLDER}."
