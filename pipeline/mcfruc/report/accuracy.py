"""The sentences that say how well each model predicts a distance that it was not given."""

from mcfruc.report.data import Tables
from mcfruc.report.wording import format_list
from mcfruc.results.schema import BASELINE, EXPERIMENTS, OUR_MODEL, PAPER_MODEL
from mcfruc.results.summary import percent

_OPENINGS = {
    PAPER_MODEL: "At a distance that it was not given, the paper's model misses by",
    OUR_MODEL: f"Our {OUR_MODEL} model misses by",
    BASELINE: "Plain interpolation of the measurements, the baseline, misses by",
}


def accuracy_sentences(tables: Tables) -> list[str]:
    """Give the held-out errors of the headline series, with a sentence for each model."""
    quality = tables.without_still_sequences().of_primary_series("fit_quality")
    misses: dict[str, list[str]] = {name: [] for name in _OPENINGS}
    counts = set()
    for experiment, rows in quality.groupby("experiment"):
        names = [name for name in _OPENINGS if name in set(rows["model"])]
        errors = rows.pivot_table("predicted_distance_error_pct", "sequence", "model")
        # On the same sequences, or a model would gain by having no answer on the hard ones.
        errors = errors.reindex(columns=names).dropna()
        if errors.empty:
            continue
        counts.add(len(errors))
        for name, error in errors.median().items():
            misses[name].append(f"{percent(error)} for {EXPERIMENTS[experiment].label}")
    if not counts:
        return ["The data are too few to test a model at a distance that it was not given."]
    sentences = [
        f"{opening} {format_list(misses[name])}."
        for name, opening in _OPENINGS.items()
        if misses[name]
    ]
    if max(counts) > 1:
        sentences[-1] += " These are medians over the sequences."
    return sentences
