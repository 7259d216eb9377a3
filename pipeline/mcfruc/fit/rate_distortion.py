"""The MSE of the references as a function of rate and distance."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mcfruc import model
from mcfruc.arrays import Floats
from mcfruc.fit.bootstrap import Resamples, logarithm
from mcfruc.fit.fitting import Mask
from mcfruc.fit.series import Series

_LOSSLESS = 1e-3
"""Added before taking logarithms, since an MSE can be 0."""


def _along(known: Floats, values: Floats, at: float) -> float:
    """Interpolate; outside, go on with the slope of the three nearest points."""
    known, group = np.unique(known, return_inverse=True)
    values = np.bincount(group, values) / np.bincount(group)
    if known[0] - 1e-9 <= at <= known[-1] + 1e-9:
        return float(np.interp(at, known, values))
    if len(known) < 2:
        return np.nan
    near, end = (slice(3), 0) if at < known[0] else (slice(-3, None), -1)
    offsets = known[near] - known[near].mean()
    return float(values[end] + offsets @ values[near] / (offsets @ offsets) * (at - known[end]))


def compression_at(series: Series, distance: float, bpp: float, used: Mask | bool = True) -> float:
    """Read off the measured curves, on logarithmic axes. A `bpp` of NaN is uncompressed.

    This follows the measurements more closely than β·r^(−α), which real curves bend away from.
    """
    if np.isnan(bpp):
        return 0.0
    distances, rates = series.column("distance"), np.log(series.column("bpp"))
    errors, is_coded = np.log(series.points.compression + _LOSSLESS), np.isfinite(rates) & used
    at_rate = {
        np.log(other): _along(rates[own], errors[own], np.log(bpp))
        for other in np.unique(distances[is_coded])
        if (own := is_coded & (distances == other)).any()
    }
    known = np.array([pair for pair in at_rate.items() if np.isfinite(pair[1])])
    if not len(known):
        return np.nan
    logged = _along(known[:, 0], known[:, 1], np.log(distance))
    # No 8-bit picture errs by more than its range.
    return float(np.clip(np.exp(np.minimum(logged, 20)) - _LOSSLESS, 0, 255**2))


def power_laws(series: Series, resamples: Resamples | None) -> Iterator[dict[str, Any]]:
    """The paper's α and β at each distance: a straight line on logarithmic axes."""
    distances, rates = series.column("distance"), series.column("bpp")
    errors = series.points.compression
    for distance in np.unique(distances[np.isfinite(rates)]):
        own = (distances == distance) & np.isfinite(rates) & (errors > 0)
        row: dict[str, Any] = {"distance": distance, "points": int(own.sum())}
        if own.sum() >= 2 and np.ptp(np.log(rates[own])) > 0.05:
            inverse = np.linalg.pinv(np.stack([-np.log(rates[own]), np.ones(own.sum())], axis=1))
            alpha, log_beta = inverse @ np.log(errors[own])
            margins = np.full(2, np.nan)
            if resamples:
                margins = resamples.margin(logarithm(resamples.compression[:, own]) @ inverse.T)
            row |= {"alpha": alpha, "alpha_low": alpha - margins[0]}
            row |= {"alpha_high": alpha + margins[0], "beta": np.exp(log_beta)}
            row["beta_low"], row["beta_high"] = np.exp(log_beta + np.array([-1, 1]) * margins[1])
            if own.sum() > 2 and alpha >= 0:
                curve = model.empirical_compression_noise(rates[own], alpha, row["beta"])
                row["error_pct"] = 100 * np.abs(curve / errors[own] - 1).mean()
        yield row
