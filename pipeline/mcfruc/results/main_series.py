"""The main series: the one that stands for a sequence in an experiment.

It gives the sequence's verdicts, figures and parameters, and claims.csv records it.
"""

from collections.abc import Iterable

from mcfruc.results.schema import INTER_ONLY, PAPER_SEARCH, WHOLE_PICTURE

Keys = dict[str, str]
"""Values of the series columns: all of them for one series, or some for a group."""

_ANY_OTHER = "*"
"""This stands for each name that the next list lacks, such as a variant or a user's method."""
_PREFERRED = (
    WHOLE_PICTURE,
    PAPER_SEARCH,
    "curved",
    "overlapped",
    "full",
    _ANY_OTHER,
    INTER_ONLY,
    "blend",
    "repeat",
)
"""The paper's own predictors come first. The last ones skip pixels, or ignore motion."""


def main_series(every_series: Iterable[Keys]) -> list[Keys]:
    """Choose a series for each sequence and experiment. Among equals, the first one counts."""
    groups: dict[tuple[str, str], list[Keys]] = {}
    for keys in every_series:
        groups.setdefault((keys["sequence"], keys["experiment"]), []).append(keys)
    return [min(group, key=_rank) for group in groups.values()]


def _rank(keys: Keys) -> int:
    predictor = keys["estimator"] or keys["method"]
    return _PREFERRED.index(predictor if predictor in _PREFERRED else _ANY_OTHER)
