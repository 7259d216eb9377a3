"""Tests of what the paper implies, and of the measurement itself: the rows of checks.csv."""

from collections.abc import Iterator, Sequence
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd

from mcfruc import model
from mcfruc.common.arrays import Floats
from mcfruc.common.spelling import Spelling, flag, option_name
from mcfruc.fit.analysis import SeriesAnalysis
from mcfruc.fit.bootstrap import half_width, logarithm
from mcfruc.fit.series import Series
from mcfruc.fit.solver import Fits
from mcfruc.fit.validation import mean_error_pct
from mcfruc.fit.verdict import MORE_FRAMES, MORE_PHASES, Record, fails, holds, undecided
from mcfruc.results.schema import INNER_MARGIN, PAPER_SEARCH

AGREEMENT = 1.25
"""Two values of σq² agree if their ratio is within this factor."""
DISAGREEMENT = 1.5
"""They disagree beyond this factor. The gap below it keeps noise from reversing the verdict."""
_WIDEST_LOG_MARGIN = 20
"""A wider interval says no more, and its ends would overflow."""

MOST_BORDER_SHARE = 0.15
"""The border inflates σq² if it causes more than this share of the error's growth."""
_BORDER_MARGIN = 0.02
"""This stands in for an interval. The share moves about this far if a first frame is dropped."""
_BORDER_MARGIN_WITH_FEW_PHASES = 0.15
"""This is about how far the share moves between phases."""
_PLAIN_RISE = 0.05
"""An error that grows by less than this share has no growth to divide."""


class Innovation(TypedDict):
    """The physical model's σq² on one series. It is a dict, since the cache stores it as JSON."""

    keys: dict[str, str]
    log_value: float
    """The logarithm of σq², or NaN if that is 0 or not determined."""
    has_every_phase: bool
    drawn: NotRequired[list[float]]
    """That logarithm in each bootstrap replicate, if the series has a bootstrap."""
    blocks: NotRequired[int]
    """The number of blocks that the bootstrap draws."""


def series_checks(series: Series) -> Iterator[Record]:
    yield from _compression_laws(series)
    yield from _border_share(series)


def _compression_laws(series: Series) -> Iterator[Record]:
    """Score two laws that predict coded rows from the uncompressed row, with nothing fitted."""
    source = series.uncompressed_point
    points = series.points
    measured = series.measured
    has_source = (source >= 0) & np.isfinite(measured[source])
    is_coded = np.isfinite(series.column("bpp")) & np.isfinite(measured) & has_source
    if not is_coded.any():
        return
    uncompressed = np.nan_to_num(measured[source])
    context = series.context
    # `late` is the weight of the later key frame in the prediction.
    uses_one_frame = context.is_coding or context.repeats
    late = 0 if uses_one_frame else points.position / points.distance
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
    errors = series.column(whole)[curve]
    inner = series.column("inner_value")[curve]
    # With these offsets, `offsets @ errors` is proportional to the slope of a fitted line.
    offsets = series.points.distance[curve] - series.points.distance[curve].mean()
    rises = errors[-1] > (1 + _PLAIN_RISE) * errors[0] and offsets @ errors > 0
    if not rises:
        return
    share = 1 - (offsets @ inner) / (offsets @ errors)
    if np.isfinite(share):
        yield {"check": "border_share", **_judge_border(share, series.has_every_phase[curve].all())}


def _raise_border(name: Spelling) -> str:
    return f"Raise {name('border')}, by {INNER_MARGIN} for example, to leave the border out."


def _judge_border(share: float, has_every_phase: bool | np.bool_) -> Record:
    margin = _BORDER_MARGIN if has_every_phase else _BORDER_MARGIN_WITH_FEW_PHASES
    if share + margin <= MOST_BORDER_SHARE:
        return holds(value=share)
    if share - margin > MOST_BORDER_SHARE:
        return fails("New content may enter at the border.", _raise_border(flag), value=share)
    remedy = _raise_border(flag) if has_every_phase else MORE_PHASES
    return undecided("Other frames could put the share on either side.", remedy, value=share)


def large_border_shares(checks: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of checks.csv in which the border seems to inflate σq²."""
    return checks[(checks["check"] == "border_share") & (checks["value"] > MOST_BORDER_SHARE)]


def border_warnings(checks: pd.DataFrame) -> dict[str, str]:
    """Return a warning for each sequence whose border seems to inflate σq², by its name."""
    shares = large_border_shares(checks).groupby("sequence", sort=False)["value"].max()
    return {
        name: (
            f"Up to {min(share, 1):.0%} of the error's growth with distance comes from the "
            f"picture's border, as when new content enters there. That inflates σq². "
            + _raise_border(option_name)
        )
        for name, share in shares.items()
    }


def innovations(series_analysis: SeriesAnalysis) -> list[Innovation]:
    """List a series' one Innovation, or nothing if the series has no uncompressed rows."""
    physical = series_analysis.analyses.get("physical")
    if not physical or np.all(series_analysis.series.uncompressed_point < 0):
        return []
    row: Innovation = {
        "keys": series_analysis.series.keys,
        "log_value": float(_log_innovation(physical.fit)[0]),
        "has_every_phase": bool(series_analysis.series.has_every_phase.all()),
    }
    if series_analysis.resamples and physical.replicates:
        row["drawn"] = _log_innovation(physical.replicates).tolist()
        row["blocks"] = series_analysis.resamples.blocks
    return [row]


def innovation_ratios(estimates: Sequence[Innovation]) -> Iterator[Record]:
    """Yield FRUC's σq² over coding's, for each sequence.

    Every method has the same known-frame error, so the first stands for all. That error is of the
    paper's search, so coding's σq² must be too.
    """
    first: dict[tuple[str, str], Innovation] = {}
    for row in estimates:
        keys = row["keys"]
        if keys["experiment"] == "fruc" or keys["estimator"] == PAPER_SEARCH:
            first.setdefault((keys["sequence"], keys["experiment"]), row)
    for (sequence, experiment), fruc in first.items():
        coding = first.get((sequence, "coding"))
        if experiment == "fruc" and coding:
            yield {**fruc["keys"], "check": "innovation_ratio", **_judge_agreement(coding, fruc)}


def _judge_agreement(coding: Innovation, fruc: Innovation) -> Record:
    """Judge whether the two experiments give the same σq²."""
    log_ratio = fruc["log_value"] - coding["log_value"]
    if np.isnan(log_ratio):
        return undecided(
            "One of the two values is 0, or not determined.",
            f"Run with more {flag('distances')} and {flag('factors')}, or on a clip that changes "
            "more.",
        )
    margin = np.nan
    if "drawn" in coding and "drawn" in fruc:
        drawn = np.subtract(fruc["drawn"], coding["drawn"])
        margin = float(np.minimum(half_width(drawn, fruc["blocks"]), _WIDEST_LOG_MARGIN))
    figures = {
        "value": np.exp(log_ratio),
        "low": np.exp(log_ratio - margin),
        "high": np.exp(log_ratio + margin),
    }
    gap = abs(log_ratio)
    if gap <= np.log(AGREEMENT) and gap + margin <= np.log(DISAGREEMENT):
        return holds(**figures)
    if gap >= np.log(DISAGREEMENT) and gap > margin:
        return fails(
            "The two experiments give different values of σq².",
            "Cite coding's value as such, and run more sequences to see how common this is.",
            **figures,
        )
    has_every_phase = coding["has_every_phase"] and fruc["has_every_phase"]
    return undecided(
        "The data show neither that the two values agree, nor that they differ by much.",
        MORE_FRAMES if has_every_phase else MORE_PHASES,
        **figures,
    )


def _log_innovation(fits: Fits) -> Floats:
    """Return ln σq² of each fit, or NaN where that is 0 or not determined."""
    names = [parameter.name for parameter in fits.parameters]
    determined = np.where(fits.is_determined, fits.values, np.nan)
    return logarithm(determined[:, names.index("innovation_variance")])
