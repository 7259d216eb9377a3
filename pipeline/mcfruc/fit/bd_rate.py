"""Bjøntegaard's delta rate: how many more bits one curve needs than another, at equal PSNR."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mcfruc.common.arrays import Floats, psnr
from mcfruc.fit.series import Series
from mcfruc.fit.verdict import Record
from mcfruc.results.tables import sort_rows

LEAST_OVERLAP_DB = 3
"""A BD-rate over a narrower range of PSNR than this gets a warning."""
_FEWEST_POINTS = 3
"""Two points give a straight line, which says nothing of how the curve bends between them."""

Curve = tuple[ArrayLike, ArrayLike]
"""A rate-distortion curve: its rates, and their PSNRs in dB."""


class _SortedCurve(NamedTuple):
    """The distinct, finite points of a curve, by rising rate."""

    rates: Floats
    psnrs: Floats


def bd_rate(anchor: Curve, tested: Curve) -> Record:
    """Return `bd_rate_pct` over the `overlap_db` that both curves cover, or else a `reason`.

    The logarithm of the rate is interpolated piecewise cubically, as in JVET's test conditions.
    """
    # SciPy's interpolation takes long to import, and most runs have one encoder.
    from scipy.interpolate import PchipInterpolator

    curves = [_sort_by_rate(*curve) for curve in (anchor, tested)]
    if any(len(curve.rates) < _FEWEST_POINTS for curve in curves):
        return {"reason": f"Each curve needs {_FEWEST_POINTS} different rates with a finite PSNR."}
    if any((np.diff(curve.psnrs) <= 0).any() for curve in curves):
        return {"reason": "The PSNR of a curve does not rise with its rate."}
    low = max(curve.psnrs[0] for curve in curves)
    high = min(curve.psnrs[-1] for curve in curves)
    if low >= high:
        ranges = " and ".join(
            f"{curve.psnrs[0]:.1f} to {curve.psnrs[-1]:.1f} dB" for curve in curves
        )
        return {"reason": f"The curves do not overlap: they cover {ranges}."}
    anchor_area, tested_area = (
        PchipInterpolator(curve.psnrs, np.log(curve.rates)).integrate(low, high) for curve in curves
    )
    mean_log_ratio = (tested_area - anchor_area) / (high - low)
    percent = 100 * float(np.expm1(mean_log_ratio))
    return {"bd_rate_pct": percent, "overlap_db": high - low}


def _sort_by_rate(rates: ArrayLike, psnrs: ArrayLike) -> _SortedCurve:
    points = np.array([rates, psnrs], np.float64).T
    points = np.unique(points[np.isfinite(points).all(axis=1)], axis=0)
    return _SortedCurve(rates=points[:, 0], psnrs=points[:, 1])


def encoder_bd_rates(every_series: Iterable[Series]) -> Iterator[Record]:
    """Yield each encoder's BD-rate for each sequence and distance, by the PSNR of the pooled MSE.

    The anchor is the first of x264, x265 and the other built-in encoders, or else of the alphabet.
    """
    # `gop` is left out, since its B-frames are in the rate but are not decoded.
    rows = pd.concat([series.rows for series in every_series])
    rows = rows[(rows["structure"] != "gop") & rows["bpp"].notna()]
    rows = rows.assign(psnr=psnr(rows["coded_mse"]))
    for sequence, sequence_rows in rows.groupby("sequence", sort=False):
        anchor, *others = sort_rows(sequence_rows[["encoder"]])["encoder"].unique()
        for distance, cells in sequence_rows.groupby("distance"):
            for name in others:
                keys = {"sequence": sequence, "distance": distance, "anchor": anchor}
                yield {**keys, "encoder": name, **_compare(cells, anchor, name)}


def _compare(cells: pd.DataFrame, anchor: str, tested: str) -> Record:
    """Compare two encoders within one experiment, since another may have scored other pixels."""
    both = cells[cells["encoder"].isin([anchor, tested])]
    chosen = max(
        (rows for _, rows in both.groupby("experiment")),
        key=lambda rows: (rows["encoder"].nunique(), rows["bpp"].nunique()),
        default=both,
    )
    first, second = (chosen[chosen["encoder"] == name] for name in (anchor, tested))
    return bd_rate((first["bpp"], first["psnr"]), (second["bpp"], second["psnr"]))
