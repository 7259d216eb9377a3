"""Our extension of the paper's variance formulas. It is chosen by held-out error, not derived."""

from numpy.typing import ArrayLike

from mcfruc.common.arrays import Floats
from mcfruc.model.parameters import validate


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
    """Return the residual variance, or the centre frame's MSE, in our extended model.

    It is [(a + b·distance^p)^n + (g·compression)^n]^(1/n). With p = n = 1 this is the paper's
    form. Above 1, n lets the larger error hide part of the smaller, as when compression has
    already removed the detail that motion would misplace.

    Args:
        distance: The distance in frames, at least 0. It is i for coding, and D for FRUC.
        compression: The MSE of the references, at least 0.
        motion_error: The error b ≥ 0 that motion adds at distance 1.
        distance_exponent: The exponent p ≥ 0 of the distance.
        noise_floor: The error a ≥ 0 that does not depend on the distance.
        compression_gain: The factor g ≥ 0 on the references' MSE.
        masking_exponent: The exponent n > 0.

    Returns:
        The error, in code values squared.

    Raises:
        InputError: An argument is not a finite number in its range.

    Example:
        >>> extended_error(2, [0, 3], motion_error=1, distance_exponent=2)
        array([4., 7.])
        >>> extended_error(2, [0, 3], motion_error=1, distance_exponent=2, masking_exponent=2)
        array([4., 5.])
    """
    growth = validate(distance, "distance") ** validate(distance_exponent, "distance_exponent")
    floor = validate(noise_floor, "noise_floor")
    temporal = floor + validate(motion_error, "motion_error") * growth
    gain = validate(compression_gain, "compression_gain")
    passed_on = gain * validate(compression, "compression")
    masking = validate(masking_exponent, "masking_exponent", positive=True)
    return (temporal**masking + passed_on**masking) ** (1 / masking)
