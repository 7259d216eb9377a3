"""The paper's claims and their verdicts, as the page, the terminal and notebooks tell them."""

from collections import Counter
from dataclasses import dataclass

from mcfruc.report.data import Tables, kind_label
from mcfruc.report.wording import describe_kinds, name_sequences
from mcfruc.results.main_series import Keys
from mcfruc.results.schema import (
    ALL_SEQUENCES,
    EXPERIMENTS,
    FAILS,
    HOLDS,
    INTER_ONLY,
    SERIES,
    UNDECIDED,
)

CLAIMS = {
    "falls_with_rate": "More bits lower the error",
    "convex_in_rate": "Each further bit gains less",
    "linear_in_distance": "The error grows linearly with distance",
    "grows_with_motion": "More complex motion gives more error",
    "nearly_white": "The residual is nearly white",
}
"""The claims in words. The last is no statement of the paper's, but what its model predicts."""
_CODING_ONLY = "nearly_white"
ACROSS_SEQUENCES = "grows_with_motion"
"""This claim has one verdict for all sequences together."""

_MOST_NAMED = 2
"""A headline names up to this many sequences, and counts any more."""


@dataclass(frozen=True)
class Explanation:
    """Series that have one verdict on a claim, for one reason."""

    word: str
    reason: str
    remedy: str
    series: list[Keys]

    @property
    def sequences(self) -> list[str]:
        """The names of the series' sequences. A verdict across the sequences has none."""
        return [keys["sequence"] for keys in self.series if keys["sequence"] != ALL_SEQUENCES]


@dataclass(frozen=True)
class ClaimFinding:
    """What was found about one claim in one experiment."""

    claim: str
    experiment: str
    explanations: list[Explanation]
    """The verdicts of the main series."""
    contrary: list[Explanation]
    """The verdicts of the other series that decide otherwise. Each is of one kind of series."""
    disagreements: list[str]
    """A sentence for each other whole-picture predictor that gives the opposite verdict."""

    @property
    def parts(self) -> dict[str, str]:
        """The text for each verdict, such as `holds on 3`, by its word."""
        counts: Counter[str] = Counter()
        for explanation in self.explanations:
            counts[explanation.word] += len(explanation.series)
        if counts.total() == 1:
            return {word: word for word in counts}
        return {word: f"{word} on {count}" for word, count in counts.items()}

    @property
    def remarks(self) -> list[str]:
        """The sentences that a headline needs about the other series."""
        if self.disagreements or not self.contrary:
            return self.disagreements
        names = list(dict.fromkeys(name for other in self.contrary for name in other.sequences))
        if not names:
            return ["Another series decides otherwise."]
        return [f"Another series decides otherwise on {name_sequences(names, _MOST_NAMED)}."]

    def __str__(self) -> str:
        return " ".join([f"{', '.join(self.parts.values())}.", *self.remarks])


@dataclass(frozen=True)
class Headline:
    """The verdicts of one experiment's main series."""

    label: str
    """The name of those series, such as `coding: x264's prediction`."""
    findings: dict[str, ClaimFinding]
    """What was found about each claim, by its name in claims.csv."""


def headlines(tables: Tables) -> list[Headline]:
    """Return the headline of each experiment that the tables have."""
    found = []
    for experiment in EXPERIMENTS:
        mains = [keys for keys in tables.main_series if keys["experiment"] == experiment]
        if mains:
            label = f"{EXPERIMENTS[experiment].label}: {describe_kinds(mains)}"
            claims = [name for name in CLAIMS if name != _CODING_ONLY or experiment == "coding"]
            findings = {claim: _finding(tables, claim, mains) for claim in claims}
            found.append(Headline(label, findings))
    return found


def _finding(tables: Tables, claim: str, mains: list[Keys]) -> ClaimFinding:
    if claim == ACROSS_SEQUENCES:
        main = mains[0] | {"sequence": ALL_SEQUENCES}
        contrary_pairs = [(main, other) for other in _contrary_across_sequences(tables, main)]
        mains = [main]
    else:
        contrary_pairs = [
            (keys, other) for keys in mains for other in tables.contrary_series(keys, claim)
        ]
    contrary = [other for _, other in contrary_pairs]
    opposed = [
        other
        for keys, other in contrary_pairs
        if _differ_only_in_predictor(keys, other) and tables.verdict(keys, claim) != UNDECIDED
    ]
    return ClaimFinding(
        claim,
        mains[0]["experiment"],
        _explain(tables, claim, mains),
        [part for kind in _by_kind(contrary) for part in _explain(tables, claim, kind)],
        [_describe_disagreement(kind) for kind in _by_kind(opposed)],
    )


def _contrary_across_sequences(tables: Tables, main: Keys) -> list[Keys]:
    rows = tables.of("claims", claim=ACROSS_SEQUENCES, experiment=main["experiment"])
    agreeing = [tables.verdict(main, ACROSS_SEQUENCES), UNDECIDED]
    return list(rows.loc[~rows["verdict"].isin(agreeing), list(SERIES)].to_dict("records"))


def _differ_only_in_predictor(first: Keys, second: Keys) -> bool:
    """Tell whether two series predict the whole of the same pictures from the same references."""
    is_whole = INTER_ONLY not in (first["estimator"], second["estimator"])
    return is_whole and all(first[key] == second[key] for key in ("structure", "encoder"))


def _by_kind(every_series: list[Keys]) -> list[list[Keys]]:
    """Group series that differ only in their sequence."""
    groups: dict[str, list[Keys]] = {}
    for keys in every_series:
        groups.setdefault(kind_label(keys), []).append(keys)
    return list(groups.values())


def _describe_disagreement(opposed: list[Keys]) -> str:
    predictor = opposed[0]["estimator"] or opposed[0]["method"]
    names = [keys["sequence"] for keys in opposed if keys["sequence"] != ALL_SEQUENCES]
    if not names:
        return f"{predictor} disagrees."
    return f"{predictor} disagrees on {name_sequences(names, _MOST_NAMED)}."


def _explain(tables: Tables, claim: str, every_series: list[Keys]) -> list[Explanation]:
    """Group series by their verdict and its reason, in the order holds, fails, undecided."""
    explanations: dict[tuple[str, str, str], Explanation] = {}
    for verdict in (HOLDS, FAILS, UNDECIDED):
        for keys in every_series:
            if tables.verdict(keys, claim) != verdict:
                continue
            row = tables.claim(keys, claim)
            reason = row.reason if row else "claims.csv has no row for it."
            remedy = row.remedy if row else "Run `mcfruc fit` on the folder."
            first = Explanation(verdict, reason, remedy, series=[])
            explanations.setdefault((verdict, reason, remedy), first).series.append(keys)
    return list(explanations.values())
