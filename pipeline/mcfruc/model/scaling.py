"""The error of video that is coded at a smaller size, and enlarged again."""

import numpy as np
from numpy.typing import ArrayLike

from mcfruc.common.arrays import Floats
from mcfruc.model.parameters import Signal, validate
from mcfruc.model.physical import compressed_error


def scaled_error(
    uncompressed: ArrayLike, compression: ArrayLike, scaling: ArrayLike, signal: Signal
) -> Floats:
    """Return the error of a frame that is shrunk, predicted from compressed frames, and enlarged.

    It is S + `compressed_error`(U − S, M − S). Shrinking loses the finest detail, whose energy is
    S. Motion and compression then act only on the detail that is left, so their errors add to S.
    All three errors are measured at the source's size, after enlarging, and so U and M include S.
    One that is below S counts as S.

    Source: our extension of `compressed_error`, to which it reduces at S = 0.

    Args:
        uncompressed: The error U ≥ 0 with references that are shrunk, but not compressed.
        compression: The MSE M ≥ 0 of the references, once shrunk, compressed and enlarged.
        scaling: The MSE S ≥ 0 of shrinking and enlarging alone.
        signal: The signal, of which only σv² and ρ are used.

    Returns:
        The error, in code values squared.

    Raises:
        InputError: An argument is not a finite number in its range.

    Example:
        >>> signal = Signal(innovation_variance=2)
        >>> scaled_error(40, [10, 30, 210], 10, signal).round(1)
        array([ 40. ,  52.2, 214.3])
    """
    lost_detail = validate(scaling, "scaling")
    from_motion = np.maximum(validate(uncompressed, "uncompressed") - lost_detail, 0)
    from_compression = np.maximum(validate(compression, "compression") - lost_detail, 0)
    return np.asarray(lost_detail + compressed_error(from_motion, from_compression, signal))
