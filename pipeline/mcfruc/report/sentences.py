"""The findings of a results folder, in plain sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mcfruc.fit.findings import FAIR_PCT, TOO_LITTLE
from mcfruc.report.sources import Tables
from mcfruc.results.summary import percent

CLAIMS = {
    "falls_with_rate": "error falls with rate",
    "convex_in_rate": "the fall with rate is convex",
    "linear_in_distance": "error is linear in distance",
    "grows_with_motion": "more complex motion gives more error",
}
_EXPERIMENTS = {"coding": "the coding residual", "fruc": "the FRUC error"}


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}" + ("" if number == 1 else "s")


def fit_findings(tables: Tables) -> Iterator[str]:
    for experiment, subject in _EXPERIMENTS.items():
        paper, extended = (
            tables.of("fit_quality", experiment=experiment, model=name)
            for name in ("paper", "extended")
        )
        if paper.empty:
            continue
        if paper["error_pct"].isna().all():
            yield f"There is too little data to judge a model of {subject}. {_advice(paper)}"
            continue
        median = f" (the median of {len(paper)} series)" if len(paper) > 1 else ""
        text = f"The paper's model misses {subject} by {_median(paper, 'error_pct')}{median}."
        held_out = "heldout_distance_error_pct"
        if paper[held_out].notna().any() and extended[held_out].notna().any():
            text += (
                f" At a distance that it was not fitted to, it misses by {_median(paper, held_out)}"
                f", and the extended model by {_median(extended, held_out)}."
            )
        else:
            text += f" {_advice(pd.concat([paper, extended]))}"
        for name, rows in (("paper's", paper), ("extended", extended)):
            if poor := int((rows["verdict"] == "poor").sum()):
                which = f" on {poor} of {len(rows)} series" if len(rows) > 1 else ""
                text += f" The {name} model is poor{which}: it errs by more than {FAIR_PCT}%."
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
    if len(lags := tables.of("coding_acf", l=0)):
        cell = ["sequence", "structure", "estimator", "distance", "target_bpp"]
        origin, beside = (
            lags[lags["k"] == k].set_index(cell)[["measured", "full"]] for k in (0, 1)
        )
        if len(ratios := (beside / origin.where(origin > 0)).dropna()):
            measured, modelled = ratios.median()
            yield (
                f"Neighbouring residual pixels correlate by {measured:.2f}, where the paper's "
                f"full model gives {modelled:.2f} (medians over all cells)."
            )
    manifest = tables.manifest
    if manifest["refused"] or manifest["failed"]:
        yield (
            f"These results are incomplete: {_count(len(manifest['refused']), 'file')} could not "
            f"be used, and {_count(len(manifest['failed']), 'cell')} failed. They are listed below."
        )
