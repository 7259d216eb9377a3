"""Our extension of the paper's variance formulas. It is chosen by held-out error, not derived."""

from numpy.typing import ArrayLike

from mcfruc.common.arrays import Floats
from mcfruc.model.parameters import checked


def extended_error(
    distance: ArrayLike,
    compression: ArrayLike,
    *,
    motion_error: ArrayLike,
    distance_exponent: ArrayLike = 1.0,
    noise_floor: ArrayLike = 0.0,
    compression_gain: ArrayLike = 1.0,
    masking_exponent: ArrayLike = 1.0,
) -> Floats:
    """[(a + b·distance^p)^n + (g·compression)^n]^(1/n): residual variance or centre-frame MSE.

    `distance` is i or D, and `compression` the MSE of the references. b is `motion_error`, p
    `distance_exponent`, a `noise_floor`, g `compression_gain` and n `masking_exponent`; none is
    negative. With p = n = 1 this is the paper's form. Above 1, n lets the larger error hide part of
    the smaller, as when compression has already removed the detail that motion would misplace.

    >>> extended_error(2, [0, 3], motion_error=1, distance_exponent=2)
    array([4., 7.])
    >>> extended_error(2, [0, 3], motion_error=1, distance_exponent=2, masking_exponent=2)
    array([4., 5.])
    """
    growth = checked(distance, "distance") ** checked(distance_exponent, "distance_exponent")
    temporal = checked(noise_floor, "noise_floor") + checked(motion_error, "motion_error") * growth
    passed_on = checked(compression_gain, "compression_gain") * checked(compression, "compression")
    masking = checked(masking_exponent, "masking_exponent", positive=True)
    return (temporal**masking + passed_on**masking) ** (1 / masking)
