"""A smooth curve through a few points."""

import numpy as np
from scipy.interpolate import PchipInterpolator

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
    steps = np.append(np.linspace(x[:-1], x[1:], _STEPS, endpoint=False).T, x[-1])
    return steps, PchipInterpolator(x, y)(steps)
