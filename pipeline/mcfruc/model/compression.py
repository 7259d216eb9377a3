"""σw,compression² in the four forms of the paper's section "Compression Effect"."""

import numpy as np
from numpy.typing import ArrayLike

from mcfruc.common.arrays import Floats
from mcfruc.model.parameters import checked


def empirical_compression_noise(
    rate: ArrayLike, alpha: ArrayLike = 1.0, beta: ArrayLike = 10.0
) -> Floats:
    """β·r^(−α), for a rate r above 0 in bits per pixel. The defaults are the paper's.

    >>> empirical_compression_noise([0.1, 0.5])
    array([100.,  20.])
    """
    return checked(beta, "beta") * checked(rate, "rate", positive=True) ** -checked(alpha, "alpha")


def gaussian_compression_noise(rate: ArrayLike, image_variance: ArrayLike = 2312.0) -> Floats:
    """σv²·2^(−2r): the distortion of a memoryless Gaussian source at r ≥ 0 bits per pixel.

    >>> gaussian_compression_noise([0, 1, 2])
    array([2312. ,  578. ,  144.5])
    """
    return checked(image_variance, "image_variance") * 2.0 ** (-2 * checked(rate, "rate"))


def measured_compression_noise(mse: ArrayLike) -> Floats:
    """The MSE of the decoded frames, which must be at least 0.

    >>> measured_compression_noise([12.5, 3])
    array([12.5,  3. ])
    """
    return checked(mse, "mse").copy()


def no_compression_noise() -> Floats:
    """Zero: uncompressed video.

    >>> float(no_compression_noise())
    0.0
    """
    return np.zeros(())
