"""The sentences of the page's section "More findings"."""

from collections.abc import Iterator

import pandas as pd

from mcfruc.report.data import Tables
from mcfruc.report.wording import describe_kinds, median_of
from mcfruc.results.schema import CODING_KEYS, SERIES
from mcfruc.results.summary import percent


def further_findings(tables: Tables) -> Iterator[str]:
    """Yield the sentences of the section "More findings"."""
    yield from _motion_share(tables.without_still_sequences())
    yield from _compression_laws(tables)
    yield from _residual_correlation(tables)


def _motion_share(tables: Tables) -> Iterator[str]:
    """Yield a sentence on the share of the FRUC error that wrong motion causes, if known."""
    budget = tables.of_main_series("error_budget").query("bpp.isna() and mse > 0")
    if budget.empty:
        return
    # One method and the same sequences at both ends, or the change could come from either.
    method = budget["method"].mode().iloc[0]
    budget = budget[budget["method"] == method]
    budget = budget.assign(share=(budget["motion_error"] / budget["mse"]).clip(0))
    shares = budget.pivot_table("share", "sequence", "factor")
    first_and_last = sorted({0, len(shares.columns) - 1})
    ends = shares.iloc[:, first_and_last].dropna()
    if ends.empty:
        return
    listed = [f"{share:.0%} at a factor of {factor:g}" for factor, share in ends.median().items()]
    yield (
        f"Without compression, wrong motion's share of {method}'s FRUC error is "
        f"{', and '.join(listed)}{median_of(len(ends))}."
    )


def _compression_laws(tables: Tables) -> Iterator[str]:
    """Yield a sentence on how well the two laws of compression do, if they were checked."""
    laws = tables.of("checks").pivot_table("value", list(SERIES), "check")
    laws = laws.reindex(columns=["compression_law_error_pct", "additive_law_error_pct"]).dropna()
    if laws.empty:
        return
    ours, added = map(percent, laws.median())
    of_several = f" (the medians of {len(laws)} series)" if len(laws) > 1 else ""
    yield (
        "Given the uncompressed error and the references' measured MSE, and with nothing "
        f"fitted, our compression law misses the coded errors by {ours}. The paper's sum of "
        f"the two misses them by {added}{of_several}."
    )


def _residual_correlation(tables: Tables) -> Iterator[str]:
    """Yield a sentence on the correlation of neighbouring residual pixels, if it was measured."""
    lags = tables.of("coding_acf", l=0).merge(pd.DataFrame(tables.main_series))
    if lags.empty:
        return

    def at_lag(k: int) -> pd.DataFrame:
        return lags[lags["k"] == k].set_index(list(CODING_KEYS))[["measured", "full"]]

    variances = at_lag(0)
    correlations = (at_lag(1) / variances.where(variances > 0)).dropna()
    if correlations.empty:
        return
    kinds = describe_kinds(keys for keys in tables.main_series if keys["estimator"])
    measured, modelled = correlations.median()
    yield (
        f"Neighbouring residual pixels correlate by {measured:.2f}, where the paper's "
        f"formula gives {modelled:z.2f} (medians over all distances and rates of {kinds})."
    )
