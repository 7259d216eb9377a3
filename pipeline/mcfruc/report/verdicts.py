"""The table of the paper's claims and their verdicts, for the page, the terminal and notebooks."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mcfruc.fit.claims import TOO_LITTLE
from mcfruc.report.data import Tables
from mcfruc.results.schema import EXPERIMENTS, SERIES
from mcfruc.results.tables import read_table

CLAIMS = {
    "falls_with_rate": "More bits lower the error",
    "convex_in_rate": "Each further bit gains less",
    "linear_in_distance": "The error grows linearly with the frame distance",
    "grows_with_motion": "More complex motion gives more error",
}
_WORDS = {"holds": "holds", "fails": "fails", TOO_LITTLE: "undecided"}


@dataclass(frozen=True)
class Outcome:
    """What was found about one claim in one experiment."""

    counts: dict[str, int]
    """The number of sequences with each verdict, by the verdict's word."""
    remark: str = ""
    """The way in which the claim fails, or the reason why it was not tested."""
    others: str = ""
    """The verdicts of the experiment's other series, if any of them is contrary."""

    @property
    def parts(self) -> dict[str, str]:
        """The text for each verdict, such as `holds on 3`."""
        is_counted = sum(self.counts.values()) > 1
        return {word: word + f" on {count}" * is_counted for word, count in self.counts.items()}

    def __str__(self) -> str:
        remark = f" ({self.remark})" * bool(self.remark)
        return ", ".join(self.parts.values()) + remark + f"; {self.others}" * bool(self.others)


def claim_outcomes(tables: Tables) -> dict[str, dict[str, Outcome]]:
    """Return the outcome of each claim, by its words and by the label of each experiment."""
    measured = {keys["experiment"] for keys in tables.primary_series}
    return {
        words: {
            kind.label: _outcome(tables, claim, experiment)
            for experiment, kind in EXPERIMENTS.items()
            if experiment in measured
        }
        for claim, words in CLAIMS.items()
    }


def read_outcomes(folder: Path) -> dict[str, dict[str, Outcome]]:
    names = "sequences", "points", "claims"
    return claim_outcomes(Tables({name: read_table(folder, name) for name in names}, {}))


def _outcome(tables: Tables, claim: str, experiment: str) -> Outcome:
    primaries = [keys for keys in tables.primary_series if keys["experiment"] == experiment]
    if claim == "grows_with_motion":
        rows = tables.of("claims", claim=claim, experiment=experiment)
        is_primary = (rows[list(SERIES[1:])] == list(primaries[0].values())[1:]).all(axis=1)
        verdicts, others = list(rows["verdict"][is_primary]), list(rows["verdict"][~is_primary])
        is_contrary = bool(set(others) - {*verdicts, TOO_LITTLE})
        remark = "it needs four sequences" * (len(primaries) < 4)
    else:
        verdicts = [tables.verdict(keys, claim) for keys in primaries]
        others = [tables.verdict(k, claim) for keys in primaries for k in tables.other_series(keys)]
        is_contrary = any(tables.contrary_series(keys, claim) for keys in primaries)
        rows = tables.of_primary_series("claims", claim=claim, experiment=experiment)
        remark = _describe_bends(rows[rows["verdict"] == "fails"]) * (claim == "linear_in_distance")
        remark = f"where it fails, {remark}" if remark and len(set(verdicts)) > 1 else remark
        if claim.endswith("rate") and tables.of("points")["bpp"].isna().all():
            remark = "no rate was run"
    counts = Counter(verdicts or [TOO_LITTLE])
    decided = ", ".join(f"{v} on {others.count(v)}" for v in ("holds", "fails") if v in others)
    return Outcome(
        {word: counts[verdict] for verdict, word in _WORDS.items() if counts[verdict]},
        remark,
        f"other series: {decided}" * is_contrary,
    )


def _describe_bends(failures: pd.DataFrame) -> str:
    ways = {
        "falls" if np.isnan(bend) else "steepens" if bend > 0 else "flattens"
        for bend in failures["value"]
    }
    return f"the curve {' or '.join(sorted(ways))}" * bool(ways)
