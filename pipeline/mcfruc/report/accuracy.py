"""The sentences that say how well the paper's formula, our model and the baseline predict."""

from mcfruc.report.data import Tables
from mcfruc.report.wording import format_list
from mcfruc.results.rows import RangeRow
from mcfruc.results.schema import BASELINE, BEST_FIT, EXPERIMENTS, OUR_MODEL, PAPER_MODEL
from mcfruc.results.summary import percent

_OF_THE_FORMULA = {
    PAPER_MODEL: "Over all points, the paper's formula misses by",
    BEST_FIT: "The formula's best possible fit misses by",
}
_AT_NEW_DISTANCES = {
    OUR_MODEL: f"At a distance that it was not given, our {OUR_MODEL} model misses by",
    BASELINE: "Plain interpolation to such a distance, the baseline, misses by",
}


def formula_accuracy(tables: Tables) -> str:
    """Give the error of the paper's formula on the main series, and that of its best fit."""
    return _sentences(tables, "error_pct", _OF_THE_FORMULA)


def held_out_accuracy(tables: Tables) -> str:
    """Give the errors of our model and of the baseline on the main series."""
    return _sentences(tables, "predicted_distance_error_pct", _AT_NEW_DISTANCES)


def formula_ranges(tables: Tables) -> dict[str, dict[str, RangeRow]]:
    """Return the rows of formula_range.csv of the main series, by sequence and experiment."""
    ranges: dict[str, dict[str, RangeRow]] = {}
    for keys in tables.main_series:
        for row in tables.rows("formula_range", keys):
            ranges.setdefault(keys["sequence"], {})[keys["experiment"]] = row
    return ranges


def _sentences(tables: Tables, column: str, openings: dict[str, str]) -> str:
    """Compare some models in a column of fit_quality.csv. The text is empty if none has a value."""
    quality = tables.without_still_sequences().of_main_series("fit_quality")
    misses: dict[str, list[str]] = {}
    most_sequences = 0
    for experiment, rows in quality.groupby("experiment"):
        errors = rows.pivot_table(column, "sequence", "model")
        # On the same sequences, or a model would gain by having no answer on the hard ones.
        errors = errors[[name for name in openings if name in errors]].dropna()
        if errors.empty:
            continue
        most_sequences = max(most_sequences, len(errors))
        for name, error in errors.median().items():
            miss = f"{percent(error)} for {EXPERIMENTS[experiment].label}"
            misses.setdefault(openings[name], []).append(miss)
    sentences = [f"{opening} {format_list(parts)}." for opening, parts in misses.items()]
    if most_sequences > 1:
        sentences.append("These are medians over the sequences.")
    return " ".join(sentences)
