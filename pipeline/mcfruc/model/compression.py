"""The compression noise σw,compression², in the four forms of the paper's "Compression Effect"."""

import numpy as np
from numpy.typing import ArrayLike

from mcfruc.common.arrays import Floats
from mcfruc.model.parameters import validate


def empirical_compression_noise(
    rate: ArrayLike, alpha: ArrayLike = 1.0, beta: ArrayLike = 10.0
) -> Floats:
    """Return the compression noise as a power of the rate, β·r^(−α).

    Source: "Compression Effect". The defaults are the paper's.

    Args:
        rate: The rate r > 0, in bits per pixel.
        alpha: The exponent α ≥ 0.
        beta: The noise β ≥ 0 at one bit per pixel.

    Returns:
        The variance σw,compression², in code values squared.

    Raises:
        InputError: An argument is not a finite number in its range.

    Example:
        >>> empirical_compression_noise([0.1, 0.5])
        array([100.,  20.])
    """
    scale = validate(beta, "beta")
    bpp = validate(rate, "rate", positive=True)
    return scale * bpp ** -validate(alpha, "alpha")


def gaussian_compression_noise(rate: ArrayLike, image_variance: ArrayLike = 2312.0) -> Floats:
    """Return the distortion of a memoryless Gaussian source, σv²·2^(−2r).

    Source: "Compression Effect".

    Args:
        rate: The rate r ≥ 0, in bits per pixel.
        image_variance: The image's variance σv² ≥ 0. The default is the paper's.

    Returns:
        The variance σw,compression², in code values squared.

    Raises:
        InputError: An argument is not a finite number in its range.

    Example:
        >>> gaussian_compression_noise([0, 1, 2])
        array([2312. ,  578. ,  144.5])
    """
    return validate(image_variance, "image_variance") * 2.0 ** (-2 * validate(rate, "rate"))


def measured_compression_noise(mse: ArrayLike) -> Floats:
    """Return a measured MSE as the compression noise.

    Source: "Compression Effect".

    Args:
        mse: The MSE of the decoded frames, at least 0.

    Returns:
        A copy of `mse` as floats, which is σw,compression².

    Raises:
        InputError: `mse` is negative, or not a finite number.

    Example:
        >>> measured_compression_noise([12.5, 3])
        array([12.5,  3. ])
    """
    return validate(mse, "mse").copy()


def no_compression_noise() -> Floats:
    """Return the compression noise of uncompressed video.

    Source: "Compression Effect".

    Returns:
        Zero, as an array without dimensions.

    Example:
        >>> float(no_compression_noise())
        0.0
    """
    return np.zeros(())
