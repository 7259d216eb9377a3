"""The findings of a results folder, in plain sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mcfruc.fit.verdicts import TOO_LITTLE
from mcfruc.report.sources import Tables
from mcfruc.results.schema import BASELINE, CODING_KEYS, PREDICTOR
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
    "border_share": "the border adds little: its share of the growth with distance",
    "innovation_ratio": "σq² agrees: FRUC's over coding's",
}
_EXPERIMENTS = {"coding": "the coding residual", "fruc": "the FRUC error"}


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}" + ("" if number == 1 else "s")


def _counted_once(tables: Tables, experiment: str) -> pd.DataFrame:
    """fit_quality.csv without a series that only repeats another, as uncompressed `gop` does."""
    quality = tables.of("fit_quality", experiment=experiment)
    return quality.drop_duplicates(
        [*PREDICTOR, "model", "points", "r2", "heldout_distance_error_pct"]
    )


def fit_findings(tables: Tables) -> Iterator[str]:
    held_out = "heldout_distance_error_pct"
    for experiment, subject in _EXPERIMENTS.items():
        quality = _counted_once(tables, experiment)
        paper = quality[quality["model"] == "paper"]
        if paper.empty:
            continue
        if paper["error_pct"].isna().all():
            yield f"There is too little data to judge a model of {subject}. {_advice(paper)}"
            continue
        median = f" (the median of {len(paper)} series)" if len(paper) > 1 else ""
        text = (
            f"The paper claims shapes, not values. Fitted to the values of {subject}, its model "
            f"misses them by {_median(paper, 'error_pct')}{median}"
        )
        poor = int((paper["verdict"] == "poor").sum())
        which = f" on {poor} of them" if len(paper) > 1 else ""
        text += f". We grade that fit poor{which}." if poor else "."
        errors = quality.groupby("model")[held_out].median().dropna()
        if "paper" not in errors or (rivals := errors.drop(BASELINE, errors="ignore")).empty:
            yield f"{text} {_advice(quality)}"
            continue
        best = rivals.idxmin()
        text += (
            f" At a distance that it was not fitted to, it misses by {percent(errors['paper'])}."
        )
        if best != "paper":
            text += f" The {best} model does best there, with {percent(errors[best])}."
        if BASELINE in errors:
            outcome = "no model beats that" if errors[best] >= errors[BASELINE] else "that is worse"
            text += f" Plain interpolation misses by {percent(errors[BASELINE])}: {outcome}."
        yield text


def _median(rows: pd.DataFrame, column: str) -> str:
    return percent(float(np.median(rows[column].dropna())))


def _advice(rows: pd.DataFrame) -> str:
    return next(filter(None, rows["note"]), "")


def claim_findings(tables: Tables) -> Iterator[str]:
    for claim, words in CLAIMS.items():
        parts = []
        for experiment, name in (("coding", "coding"), ("fruc", "FRUC")):
            verdicts = list(tables.of("claims", claim=claim, experiment=experiment)["verdict"])
            if verdicts:
                parts.append(f"For {name}, {_tally(verdicts)}.")
        yield f"The paper says that {words}. {' '.join(parts)}"


def _tally(verdicts: list[str]) -> str:
    phrases = {"holds": "it holds", "fails": "it fails", TOO_LITTLE: f"there is {TOO_LITTLE}"}
    present = [verdict for verdict in phrases if verdict in verdicts]
    if len(present) == 1:
        return phrases[present[0]] + (f" in all {len(verdicts)} series" * (len(verdicts) > 1))
    counted = [f"{phrases[verdict]} in {verdicts.count(verdict)}" for verdict in present]
    return f"{', '.join(counted[:-1])} and {counted[-1]} of {len(verdicts)} series"


def other_findings(tables: Tables) -> Iterator[str]:
    if len(budget := tables.of("error_budget").query("bpp.isna() and mse > 0")):
        shares = (budget["motion_error"] / budget["mse"]).groupby(budget["factor"]).median()
        listed = ", ".join(f"{share:.0%} at D = {factor:g}" for factor, share in shares.items())
        yield f"Motion error's share of the uncompressed FRUC error is {listed} (medians)."
    if len(ratios := tables.of("checks", check="innovation_ratio").dropna(subset="value")):
        yield (
            f"The paper implies one σq² for both experiments. FRUC's is "
            f"{ratios['value'].median():.2f} times coding's (the median), and they agree in "
            f"{(ratios['verdict'] == 'holds').sum()} of {_count(len(ratios), 'sequence')}."
        )
    if len(laws := tables.of("checks", check="compression_law_error_pct")):
        added = tables.of("checks", check="additive_law_error_pct")
        yield (
            "With nothing fitted, the coded errors follow from the uncompressed ones to "
            f"{_median(laws, 'value')} by the compression law, and to {_median(added, 'value')} by "
            "adding the references' MSE, as the paper does (medians)."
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
            "(the median, with low-delay settings). Below 0, it needs fewer bits for equal PSNR."
        )
    manifest = tables.manifest
    if manifest["refused"] or manifest["failed"]:
        yield (
            f"These results are incomplete: {_count(len(manifest['refused']), 'file')} could not "
            f"be used, and {_count(len(manifest['failed']), 'cell')} failed. They are listed below."
        )
