"""The sentences of the page's section "More findings"."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from mcfruc.fit.verdict import FAILS, HOLDS, TOO_LITTLE
from mcfruc.report.axes import best_quality_points
from mcfruc.report.comparison_plots import comparable_series, overlap_warning
from mcfruc.report.data import Tables, kinds_label
from mcfruc.report.wording import format_count, format_list, median_of
from mcfruc.results.schema import CODING_KEYS, SERIES
from mcfruc.results.summary import percent

_VERBS = {HOLDS: "holds", FAILS: "fails", TOO_LITTLE: "is undecided"}


def _describe_agreement(verdicts: Counter[str]) -> str:
    """Word the counts, as in `holds on 2 sequences and is undecided on 1`."""
    if verdicts.total() == 1:
        (verdict,) = verdicts
        return _VERBS[verdict]
    parts: list[str] = []
    for verdict in filter(verdicts.__contains__, _VERBS):
        count = verdicts[verdict] if parts else format_count(verdicts[verdict], "sequence")
        parts.append(f"{_VERBS[verdict]} on {count}")
    return format_list(parts)


def _best_method(tables: Tables) -> Iterator[str]:
    """Yield a sentence on the best FRUC method, if there are several to compare."""
    points = comparable_series(tables.of("points", experiment="fruc"), "method")
    if points.empty:
        return
    best = pd.concat(best_quality_points(rows) for _, rows in points.groupby("sequence"))
    errors = best.pivot_table("value", ["sequence", "distance"], "method")
    if len(errors := errors.where(errors > 0).dropna()) and errors.shape[1] > 1:
        levels = (10 * np.log10(errors)).mean().sort_values()
        yield (
            f"Of the FRUC methods, {levels.index[0]} has the least error at the highest quality: "
            f"on average {levels.iloc[1] - levels.iloc[0]:.2f} dB less than {levels.index[1]}."
        )


def _motion_share(tables: Tables) -> Iterator[str]:
    """Yield a sentence on the share of the FRUC error that wrong motion causes, if known."""
    budget = tables.of_primary_series("error_budget").query("bpp.isna() and mse > 0")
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
        yield (
            f"Without compression, wrong motion's share of {method}'s FRUC error is "
            f"{', and '.join(listed)}{median_of(len(ends))}."
        )


def _innovation_agreement(tables: Tables) -> Iterator[str]:
    """Yield a sentence on whether both experiments give one σq², if that was checked."""
    checks = tables.of("checks", check="innovation_ratio").dropna(subset="value")
    if len(checks):
        yield (
            "The paper implies one σq² for both experiments. With the same search of uncompressed "
            f"frames, FRUC's is {checks['value'].median():.2f} times coding's"
            f"{median_of(len(checks))}. Their agreement "
            f"{_describe_agreement(Counter(checks['verdict']))}."
        )


def _medians_of_series(count: int) -> str:
    return f" (the medians of {count} series)" if count > 1 else ""


def further_findings(tables: Tables) -> Iterator[str]:
    """Yield the sentences of the section "More findings"."""
    yield from _best_method(tables.without_still_sequences())
    yield from _motion_share(tables.without_still_sequences())
    yield from _innovation_agreement(tables)
    laws = tables.of("checks").pivot_table("value", list(SERIES), "check")
    laws = laws.reindex(columns=["compression_law_error_pct", "additive_law_error_pct"]).dropna()
    if len(laws):
        ours, added = map(percent, laws.median())
        yield (
            "Given the uncompressed error and the references' measured MSE, and with nothing "
            f"fitted, our compression law misses the coded errors by {ours}. The paper's sum of "
            f"the two misses them by {added}{_medians_of_series(len(laws))}."
        )
    primaries = pd.DataFrame(tables.primary_series)
    if len(lags := tables.of("coding_acf", l=0).merge(primaries)):
        cell = list(CODING_KEYS)
        origin, beside = (
            lags[lags["k"] == k].set_index(cell)[["measured", "full"]] for k in (0, 1)
        )
        if len(ratios := (beside / origin.where(origin > 0)).dropna()):
            measured, modelled = ratios.median()
            yield (
                f"Neighbouring residual pixels correlate by {measured:.2f}, where the paper's "
                f"full model gives {modelled:z.2f} (medians over the cells of {kinds_label(lags)})."
            )
    yield from _bd_rate_sentences(tables)


def _bd_rate_sentences(tables: Tables) -> Iterator[str]:
    deltas = tables.of("bd_rate").dropna(subset="bd_rate_pct")
    for (anchor, encoder), rows in deltas.groupby(["anchor", "encoder"], sort=False):
        figures = [f"{rows['bd_rate_pct'].median():+.0f}% by the PSNR of the pooled MSE"]
        # Only if both medians are of the same curves.
        if (frame_mean := rows["bd_rate_frame_mean_pct"]).notna().all():
            figures.append(f"{frame_mean.median():+.0f}% by the frames' mean PSNR, as JVET has it")
        yield (
            f"The BD-rate of {encoder} against {anchor} is {', and '.join(figures)} (the median "
            f"over sequences and distances). Below 0, it needs fewer bits.{overlap_warning(rows)}"
        )
