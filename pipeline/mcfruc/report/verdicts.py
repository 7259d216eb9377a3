"""The paper's claims and their verdicts, as the page, the terminal and notebooks tell them."""

from collections import Counter
from dataclasses import dataclass

from mcfruc.fit.verdict import FAILS, HOLDS, TOO_LITTLE
from mcfruc.report.data import Keys, Tables, kind_label
from mcfruc.report.wording import format_list, name_sequences
from mcfruc.results.schema import EXPERIMENTS, INTER_ONLY, SERIES

CLAIMS = {
    "falls_with_rate": "More bits lower the error",
    "convex_in_rate": "Each further bit gains less",
    "linear_in_distance": "The error grows linearly with the frame distance",
    "grows_with_motion": "More complex motion gives more error",
}
ACROSS_SEQUENCES = "grows_with_motion"
"""This claim has one verdict for all sequences together."""

_MOST_NAMED = 2
"""A headline names up to this many sequences, and counts any more."""


def verdict_word(verdict: str) -> str:
    """Spell a verdict of the tables for a reader."""
    return "undecided" if verdict == TOO_LITTLE else verdict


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
        return [keys["sequence"] for keys in self.series if keys["sequence"]]


@dataclass(frozen=True)
class ClaimFinding:
    """What was found about one claim in one experiment."""

    claim: str
    experiment: str
    explanations: list[Explanation]
    """The verdicts of the headline series."""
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
    """The verdicts of one experiment's headline series."""

    label: str
    """The name of those series, such as `coding drop/x264_whole`."""
    findings: dict[str, ClaimFinding]
    """What was found about each claim, by its name in claims.csv."""


def headlines(tables: Tables) -> list[Headline]:
    """Return the headline of each experiment that the tables have."""
    found = []
    for experiment in EXPERIMENTS:
        primaries = [keys for keys in tables.primary_series if keys["experiment"] == experiment]
        if primaries:
            label = format_list(list(dict.fromkeys(map(kind_label, primaries))))
            findings = {claim: _finding(tables, claim, primaries) for claim in CLAIMS}
            found.append(Headline(label, findings))
    return found


def _finding(tables: Tables, claim: str, primaries: list[Keys]) -> ClaimFinding:
    if claim == ACROSS_SEQUENCES:
        primary = primaries[0] | {"sequence": ""}
        contrary_pairs = [(primary, other) for other in _contrary_across_sequences(tables, primary)]
        primaries = [primary]
    else:
        contrary_pairs = [
            (keys, other) for keys in primaries for other in tables.contrary_series(keys, claim)
        ]
    contrary = [other for _, other in contrary_pairs]
    opposed = [
        other
        for keys, other in contrary_pairs
        if _differ_only_in_predictor(keys, other) and tables.verdict(keys, claim) != TOO_LITTLE
    ]
    return ClaimFinding(
        claim,
        primaries[0]["experiment"],
        _explain(tables, claim, primaries),
        [part for kind in _by_kind(contrary) for part in _explain(tables, claim, kind)],
        [_describe_disagreement(kind) for kind in _by_kind(opposed)],
    )


def _contrary_across_sequences(tables: Tables, primary: Keys) -> list[Keys]:
    rows = tables.of("claims", claim=ACROSS_SEQUENCES, experiment=primary["experiment"])
    agreeing = [tables.verdict(primary, ACROSS_SEQUENCES), TOO_LITTLE]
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
    names = [keys["sequence"] for keys in opposed if keys["sequence"]]
    if not names:
        return f"{predictor} disagrees."
    return f"{predictor} disagrees on {name_sequences(names, _MOST_NAMED)}."


def _explain(tables: Tables, claim: str, every_series: list[Keys]) -> list[Explanation]:
    """Group series by their verdict and its reason, in the order holds, fails, undecided."""
    explanations: dict[tuple[str, str, str], Explanation] = {}
    for verdict in (HOLDS, FAILS, TOO_LITTLE):
        for keys in every_series:
            if tables.verdict(keys, claim) != verdict:
                continue
            row = tables.claim(keys, claim)
            reason = row.reason if row else "claims.csv has no row for it."
            remedy = row.remedy if row else "Run `mcfruc fit` on the folder."
            first = Explanation(verdict_word(verdict), reason, remedy, series=[])
            explanations.setdefault((verdict, reason, remedy), first).series.append(keys)
    return list(explanations.values())
