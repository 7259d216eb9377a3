"""Reading a value off the measured curves, on logarithmic axes and with no model."""

import numpy as np

from mcfruc.common.arrays import Floats, Mask
from mcfruc.fit.series import Series

_LOSSLESS = 1e-3
"""Added before taking logarithms, since an MSE can be 0."""
_LARGEST_LOG = 2 * np.log(255)
"""No picture errs by more than its range."""
_SAME = 0.05


def compression_at(series: Series, distance: float, bpp: float, used: Mask | bool = True) -> float:
    """The MSE of the references. A `bpp` of NaN is uncompressed.

    This follows the measurements more closely than β·r^(−α), which real curves bend away from.
    """
    if np.isnan(bpp):
        return 0.0
    logs = np.log(series.points.compression + _LOSSLESS)
    logged = _across(series, logs, np.isfinite(series.column("bpp")) & used, distance, bpp, 3)
    return float(np.maximum(np.exp(logged) - _LOSSLESS, 0))


def baseline_at(series: Series, distance: float, bpp: float, used: Mask | bool = True) -> float:
    """The error itself, by straight lines through the two nearest rates and distances.

    If no uncompressed point may be used, the highest rate stands in for it.
    """
    logs, rates = np.log(series.measured), series.column("bpp")
    used = np.isfinite(logs) & used
    alike = used & (np.isnan(rates) == np.isnan(bpp))
    chosen = used if np.isnan(bpp) and not alike.any() else alike
    return float(np.exp(_across(series, logs, chosen, distance, bpp, 2)))


def _across(
    series: Series, logs: Floats, used: Mask, distance: float, bpp: float, nearest: int
) -> float:
    """First along each distance's curve to the rate, then across the distances."""
    distances, rates = series.points.distance, np.log(series.column("bpp"))
    found = {}
    for other in np.unique(distances[used]):
        own = used & (distances == other)
        if np.isnan(bpp):
            found[np.log(other)] = logs[own][np.argmax(rates[own])]
        elif np.isfinite(value := _along(rates[own], logs[own], np.log(bpp), nearest)):
            found[np.log(other)] = value
    if not found:
        return np.nan
    logged = _along(
        np.array(list(found)), np.array(list(found.values())), np.log(distance), nearest
    )
    return float(np.minimum(logged, _LARGEST_LOG))


def _along(known: Floats, values: Floats, at: float, nearest: int) -> float:
    """Interpolate; outside, go on with the slope of the nearest points."""
    order = np.argsort(known)
    known, values = known[order], values[order]
    if known[0] - 1e-9 <= at <= known[-1] + 1e-9:
        return float(np.interp(at, known, values))
    if at > known[0]:
        known, values = known[::-1], values[::-1]
    # Rates that are all but equal give a slope of noise, so one further away joins them.
    count = max(nearest, 1 + int(np.sum(np.abs(known - known[0]) < _SAME)))
    offsets = known[:count] - known[:count].mean()
    if not offsets @ offsets:
        return np.nan
    return float(values[0] + offsets @ values[:count] / (offsets @ offsets) * (at - known[0]))
