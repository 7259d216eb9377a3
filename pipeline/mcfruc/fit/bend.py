"""The bend of a curve against distance, which says how far it is from a straight line."""

import numpy as np

from mcfruc.common.arrays import Floats

MOST_STRAIGHT_BEND = 0.2
"""A curve whose two slopes differ by at most this share of the overall one counts as straight."""


def bend_of(distances: Floats, errors: Floats) -> Floats:
    """Return the later slope less the earlier one, as a share of the overall slope.

    `errors` is [..., point], at three or more rising distances. The bend is NaN unless they rise.
    """
    halfway = (distances[0] + distances[-1]) / 2
    middle = 1 + int(np.argmin(np.abs(distances[1:-1] - halfway)))

    def slope(first: int, last: int) -> Floats:
        rise = errors[..., last] - errors[..., first]
        return np.asarray(rise / (distances[last] - distances[first]))

    early = slope(0, middle)
    late = slope(middle, -1)
    overall = slope(0, -1)
    return np.asarray((late - early) / np.where(overall > 0, overall, np.nan))
