"""The findings of a results folder, in plain sentences."""

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd

from mcfruc.report.figures.rivals import rivals
from mcfruc.report.figures.view import best_quality
from mcfruc.report.page.summary import Summary
from mcfruc.report.sources import Tables
from mcfruc.results.schema import BASELINE, CODING_KEYS
from mcfruc.results.summary import percent

CLAIMS = {
    "falls_with_rate": "error falls with rate",
    "convex_in_rate": "the fall with rate is convex",
    "linear_in_distance": "error is about linear in distance",
    "grows_with_motion": "more complex motion gives more error",
}
CHECKS = {
    "compression_law_error_pct": "error of the compression law, nothing fitted (%)",
    "additive_law_error_pct": "error of adding the references' MSE, as the paper does (%)",
    "border_share": "the border's share of the growth with distance, which should be small",
    "innovation_ratio": "FRUC's σq² over coding's, which should be near 1",
}
_EXPERIMENTS = {"coding": "coding", "fruc": "FRUC"}


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" + ("" if number == 1 else "s")


def answers(tables: Tables, summary: Summary) -> list[str]:
    """What the first screen says. It is of the series in the summary table."""
    facts = tables.of("sequences")
    # Every model is perfect on a still picture, which would flatter the medians.
    is_still = facts["repeats"] >= facts["frames"] - 1
    moving = tables.without(set(facts["sequence"][is_still]))
    tables = moving if moving.series else tables
    return [
        _claim(tables, "falls_with_rate", "The paper says that more bits lower the error"),
        _claim(
            tables,
            "linear_in_distance",
            "It says that the error grows linearly with the distance between frames",
        ),
        _accuracy(tables, summary),
        *islice(chain(_best_method(tables), _motion_share(tables)), 1),
    ]


def _claim(tables: Tables, claim: str, statement: str) -> str:
    if claim.endswith("rate") and tables.of("points")["bpp"].isna().all():
        return f"{statement}: that was not tested, since no rate was run."
    outcomes: dict[str, list[str]] = {}
    for experiment, own in tables.of_headlines("claims", claim=claim).groupby("experiment"):
        outcomes.setdefault(_outcome(own), []).append(_EXPERIMENTS[experiment])
    parts = (text.format(f"for {' and '.join(names)}") for text, names in outcomes.items())
    return f"{statement}: that {', and '.join(parts) or 'was not judged'}."


def _outcome(rows: pd.DataFrame) -> str:
    """Of one claim on every sequence, with a place for the experiment."""
    holds, fails = (rows[rows["verdict"] == verdict] for verdict in ("holds", "fails"))
    if holds.empty and fails.empty:
        return "stays undecided {}"
    if len(holds) and len(fails):
        return "depends on the sequence {}"
    decided = len(holds) + len(fails)
    text = "holds {}" if len(holds) else "fails {}"
    remarks = [_failure(fails)] if len(fails) else []
    if decided < len(rows):
        text += f" on {counted(decided, 'sequence')}"
        remarks.append(f"undecided on the other {len(rows) - decided}")
    elif decided > 1:
        text += " on every sequence"
    return f"{text} ({'; '.join(remarks)})" if remarks else text


def _failure(rows: pd.DataFrame) -> str:
    if rows["claim"].iloc[0] != "linear_in_distance":
        return "at one rate or more"
    ways = {
        "falls" if np.isnan(bend) else "steepens" if bend > 0 else "flattens"
        for bend in rows["value"]
    }
    return f"the curve {' or '.join(sorted(ways))}"


def _accuracy(tables: Tables, summary: Summary) -> str:
    parts = []
    for block in summary.blocks:
        rows = tables.of_headlines("fit_quality", experiment=block.experiment)
        errors = rows.pivot_table("heldout_distance_error_pct", "sequence", "model")
        # On the same sequences, or a model would gain by having no answer on the hard ones.
        errors = errors.reindex(columns=["paper", block.rival, BASELINE]).dropna()
        if len(errors):
            paper, ours, plain = map(percent, errors.median())
            among = f"; median of {counted(len(errors), 'sequence')}" * (len(summary.rows) > 1)
            others = f"our {block.rival} model {ours}, no model {plain}"
            parts.append(f"{paper} for {_EXPERIMENTS[block.experiment]} ({others}{among})")
    if not parts:
        return "The data are too few to test a model at a distance that it was not given."
    misses = ", and by ".join(parts)
    return f"At a distance that it was not given, the paper's model misses by {misses}."


def _best_method(tables: Tables) -> Iterator[str]:
    points = rivals(tables.of("points", experiment="fruc"), "method")
    if points.empty:
        return
    best = pd.concat(best_quality(own) for _, own in points.groupby("sequence"))
    errors = best.pivot_table("value", ["sequence", "distance"], "method")
    if len(errors := errors.where(errors > 0).dropna()) and errors.shape[1] > 1:
        levels = (10 * np.log10(errors)).mean().sort_values()
        yield (
            f"Of the FRUC methods, {levels.index[0]} errs least at the highest quality: on average "
            f"{levels.iloc[1] - levels.iloc[0]:.2f} dB less than {levels.index[1]}."
        )


def _motion_share(tables: Tables) -> Iterator[str]:
    budget = tables.of_headlines("error_budget").query("bpp.isna() and mse > 0")
    if budget.empty:
        return
    # One method and the same sequences at both ends, or the change could come from either.
    budget = budget[budget["method"] == (method := budget["method"].mode().iloc[0])]
    budget = budget.assign(share=(budget["motion_error"] / budget["mse"]).clip(0))
    shares = budget.pivot_table("share", "sequence", "factor")
    if len(ends := shares.iloc[:, sorted({0, shares.shape[1] - 1})].dropna()):
        listed = (
            f"{share:.0%} at a factor of {factor:g}" for factor, share in ends.median().items()
        )
        among = f" (median of {counted(len(ends), 'sequence')})" * (len(tables.by_sequence) > 1)
        yield (
            f"Without compression, wrong motion's share of {method}'s FRUC error is "
            f"{', and '.join(listed)}{among}."
        )


def _median(rows: pd.DataFrame, column: str) -> str:
    return percent(rows[column].median())


def further_findings(tables: Tables) -> Iterator[str]:
    yield _claim(tables, "convex_in_rate", "The paper says that each further bit gains less")
    if any(_best_method(tables)):
        yield from _motion_share(tables)
    if len(ratios := tables.of("checks", check="innovation_ratio").dropna(subset="value")):
        yield (
            f"The paper implies one σq² for both experiments. FRUC's is "
            f"{ratios['value'].median():.2f} times coding's{' (the median)' * (len(ratios) > 1)}."
        )
    if len(laws := tables.of("checks", check="compression_law_error_pct")):
        added = tables.of("checks", check="additive_law_error_pct")
        yield (
            "With nothing fitted, the coded errors follow from the uncompressed ones to within "
            f"{_median(laws, 'value')} by our compression law. The paper adds the references' MSE "
            f"instead, which gets within {_median(added, 'value')} (medians)."
        )
    if len(lags := tables.of("coding_acf", l=0)):
        cell = list(CODING_KEYS)
        origin, beside = (
            lags[lags["k"] == k].set_index(cell)[["measured", "full"]] for k in (0, 1)
        )
        if len(ratios := (beside / origin.where(origin > 0)).dropna()):
            measured, modelled = ratios.median()
            yield (
                f"Neighbouring residual pixels correlate by {measured:.2f}, where the paper's "
                f"full model gives {modelled:z.2f} (medians over all cells)."
            )
    deltas = tables.of("bd_rate").dropna(subset="bd_rate_pct")
    for (anchor, encoder), rows in deltas.groupby(["anchor", "encoder"], sort=False):
        yield (
            f"The BD-rate of {encoder} against {anchor} is {rows['bd_rate_pct'].median():+.0f}% "
            "(the median over sequences and distances, with low-delay settings). Below 0, it needs "
            "fewer bits for equal PSNR."
        )
