"""The sentences that say how well the paper's formula, our model and the baseline predict."""

from mcfruc.report.data import Tables
from mcfruc.report.wording import format_list
from mcfruc.results.schema import BASELINE, BEST_FIT, EXPERIMENTS, OUR_MODEL, PAPER_MODEL
from mcfruc.results.summary import percent

_OPENINGS = {
    "error_pct": {
        PAPER_MODEL: "With the video's own parameters, the paper's formula misses by",
        BEST_FIT: "The formula's best possible fit misses by",
    },
    "predicted_distance_error_pct": {
        OUR_MODEL: f"At a distance that it was not given, our {OUR_MODEL} model misses by",
        BASELINE: "Plain interpolation to such a distance, the baseline, misses by",
    },
}
"""The models that are compared in each column of fit_quality.csv, with their sentences' starts."""


def accuracy_sentences(tables: Tables) -> list[str]:
    """Give the errors of the headline series, with a sentence for each model."""
    quality = tables.without_still_sequences().of_primary_series("fit_quality")
    misses: dict[str, list[str]] = {}
    counts = set()
    for column, openings in _OPENINGS.items():
        for experiment, rows in quality.groupby("experiment"):
            errors = rows.pivot_table(column, "sequence", "model")
            # On the same sequences, or a model would gain by having no answer on the hard ones.
            errors = errors[[name for name in openings if name in errors]].dropna()
            if errors.empty:
                continue
            counts.add(len(errors))
            for name, error in errors.median().items():
                miss = f"{percent(error)} for {EXPERIMENTS[experiment].label}"
                misses.setdefault(openings[name], []).append(miss)
    if not counts:
        return ["The data are too few to test a model."]
    sentences = [f"{opening} {format_list(parts)}." for opening, parts in misses.items()]
    if max(counts) > 1:
        sentences[-1] += " These are medians over the sequences."
    return sentences
