"""A smooth curve through a few points."""

import numpy as np

from mcfruc.common.arrays import Floats

_STEPS = 12


def smooth(across: Floats, values: Floats, logarithmic: bool) -> tuple[Floats, Floats]:
    """Through a model's fitted values, never overshooting them.

    The model cannot be evaluated in between, since it takes the references' measured MSE.
    """
    is_used = values > 0
    across, first = np.unique(across[is_used], return_index=True)
    values = values[is_used][first]
    if len(across) < 2:
        return across, values
    if logarithmic:
        x, y = _monotone_cubic(np.log(across), np.log(values))
        return np.exp(x), np.exp(y)
    return _monotone_cubic(across, values)


def _monotone_cubic(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """PCHIP. Importing SciPy's would cost each helper as much as two figures."""
    widths, rises = np.diff(x), np.diff(y)
    chords = rises / widths
    slopes = np.full(len(x), chords[0])
    if len(x) > 2:
        before, after = chords[:-1], chords[1:]
        early, late = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
        divisor = np.where(before * after > 0, early * after + late * before, np.inf)
        slopes[1:-1] = (early + late) * before * after / divisor
        for end, inner in ((0, 1), (-1, -2)):
            share = widths[end] / (widths[end] + widths[inner])
            slope = chords[end] + share * (chords[end] - chords[inner])
            slopes[end] = np.median([0, slope, 3 * chords[end]])
    t = np.arange(_STEPS)[:, None] / _STEPS
    bend = (1 - t) * (slopes[:-1] * widths - rises) - t * (slopes[1:] * widths - rises)
    curve = y[:-1] + t * rises + t * (1 - t) * bend
    return np.append((x[:-1] + t * widths).T, x[-1]), np.append(curve.T, y[-1])
