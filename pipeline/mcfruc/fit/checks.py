"""Tests of what the paper implies, and of the measurement itself: the rows of checks.csv."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from mcfruc import model
from mcfruc.common.arrays import Floats
from mcfruc.fit.analysis import SeriesAnalysis
from mcfruc.fit.bootstrap import half_width, logarithm
from mcfruc.fit.claims import Record, make_verdict
from mcfruc.fit.series import Series
from mcfruc.fit.solver import Fits
from mcfruc.fit.validation import mean_error_pct
from mcfruc.results.schema import INNER_MARGIN

AGREEMENT, _WIDEST_AGREEMENT = 1.25, 2
_BORDER_SHARE, _PLAIN_RISE = 0.15, 0.05


def series_checks(series: Series) -> Iterator[Record]:
    yield from _compression_laws(series)
    yield from _border_share(series)


def _compression_laws(series: Series) -> Iterator[Record]:
    """Score two laws that predict coded rows from the uncompressed row, with nothing fitted."""
    source, points, measured = series.uncompressed_point, series.points, series.measured
    is_coded = np.isfinite(series.column("bpp") * measured * measured[source]) & (source >= 0)
    if not is_coded.any():
        return
    uncompressed, context = np.nan_to_num(measured[source]), series.context
    late = 0 if context.is_coding or context.repeats else points.position / points.distance
    laws = {
        "compression_law_error_pct": model.compressed_error(
            uncompressed, points.compression, context.signal(), searched=context.is_coding
        ),
        "additive_law_error_pct": uncompressed + (late**2 + (1 - late) ** 2) * points.compression,
    }
    for name, predicted in laws.items():
        yield {"check": name, "value": mean_error_pct(predicted, measured, is_coded)}


def _border_share(series: Series) -> Iterator[Record]:
    """Yield the border's share of the error's growth with distance, which σq² stands for."""
    curve = series.best_quality_curve(2)
    if curve is None:
        return
    whole = series.context.kind.known_frame_column
    errors, inner = series.column(whole)[curve], series.column("inner_value")[curve]
    offsets = series.points.distance[curve] - series.points.distance[curve].mean()
    rises = errors[-1] > (1 + _PLAIN_RISE) * errors[0] and offsets @ errors > 0
    if rises and np.isfinite(share := 1 - (offsets @ inner) / (offsets @ errors)):
        yield {"check": "border_share", **make_verdict(share <= _BORDER_SHARE, value=share)}


def border_warnings(checks: pd.DataFrame) -> dict[str, str]:
    """Return a warning for each sequence that fails the border check, by its name."""
    failed = checks[(checks["check"] == "border_share") & (checks["verdict"] == "fails")]
    return {
        name: (
            f"Up to {min(share, 1):.0%} of the error's growth with distance comes from the "
            "picture's border, as when new content enters there. That inflates σq². Raise "
            f"--border, by {INNER_MARGIN} for example, to leave the border out."
        )
        for name, share in failed.groupby("sequence", sort=False)["value"].max().items()
    }


def innovations(series_analysis: SeriesAnalysis) -> list[Record]:
    """List the logarithm of σq² with its replicates, as JSON, if uncompressed rows give it."""
    physical = series_analysis.analyses.get("physical")
    if not physical or np.all(series_analysis.series.uncompressed_point < 0):
        return []
    row: Record = {
        "keys": series_analysis.series.keys,
        "value": float(_log_innovation(physical.fit)[0]),
    }
    if series_analysis.resamples and physical.replicates:
        drawn = _log_innovation(physical.replicates).tolist()
        row |= {"drawn": drawn, "blocks": series_analysis.resamples.blocks}
    return [row]


def innovation_ratios(estimates: Sequence[Record]) -> Iterator[Record]:
    """Yield FRUC's σq² over coding's, for each sequence.

    The first series of each stands for all, since every method has the same known-frame error.
    """
    first: dict[tuple[str, str], Record] = {}
    for row in estimates:
        first.setdefault((row["keys"]["sequence"], row["keys"]["experiment"]), row)
    for (sequence, experiment), fruc in first.items():
        if experiment == "fruc" and (coding := first.get((sequence, "coding"))):
            yield {**fruc["keys"], "check": "innovation_ratio", **_judge_agreement(coding, fruc)}


def _judge_agreement(coding: Record, fruc: Record) -> Record:
    ratio, margin = fruc["value"] - coding["value"], np.nan
    if np.isnan(ratio):
        return make_verdict(None)
    if "drawn" in coding and "drawn" in fruc:
        drawn = np.subtract(fruc["drawn"], coding["drawn"])
        margin = float(np.minimum(half_width(drawn, fruc["blocks"]), 20))
    if abs(ratio) <= np.log(AGREEMENT):
        verdict = None if abs(ratio) + margin > np.log(_WIDEST_AGREEMENT) else True
    else:
        verdict = False if abs(ratio) > margin else None
    low, high = np.exp([ratio - margin, ratio + margin])
    return make_verdict(verdict, value=np.exp(ratio), low=low, high=high)


def _log_innovation(fits: Fits) -> Floats:
    index = [parameter.name for parameter in fits.parameters].index("innovation_variance")
    return logarithm(np.where(fits.is_determined, fits.values, np.nan)[:, index])
