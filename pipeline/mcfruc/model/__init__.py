"""Dar and Bruckstein's models as pure functions that broadcast over NumPy arrays.

Y. Dar and A. M. Bruckstein, "Motion-Compensated Coding and Frame-Rate Up-Conversion: Models and
Analysis", arXiv 1404.3290. Each function names its section. Variances are in code values squared.
"""

from mcfruc.model.coding import (
    coding_autocorrelation,
    coding_variance,
    coding_variance_in_seconds,
    markov_autocorrelation,
    markov_coefficients,
    noise_difference_variance,
    separable_autocorrelation,
)
from mcfruc.model.coloured import coloured_autocorrelation
from mcfruc.model.compression import (
    empirical_compression_noise,
    gaussian_compression_noise,
    measured_compression_noise,
    no_compression_noise,
)
from mcfruc.model.extended import extended_error
from mcfruc.model.fruc import fruc_autocorrelation, fruc_best_theta, fruc_mse
from mcfruc.model.parameters import Displacement, Noise, Signal, displacement_variance
from mcfruc.model.physical import (
    compressed_error,
    known_frame_mse,
    physical_coding_variance,
    physical_fruc_mse,
)
from mcfruc.model.scaling import scaled_error
from mcfruc.model.signal import (
    displacement_autocorrelation,
    frame_autocorrelation,
    image_autocorrelation,
    innovation_variance,
)
from mcfruc.model.synthetic import synthesize

__all__ = [
    "Displacement",
    "Noise",
    "Signal",
    "coding_autocorrelation",
    "coding_variance",
    "coding_variance_in_seconds",
    "coloured_autocorrelation",
    "compressed_error",
    "displacement_autocorrelation",
    "displacement_variance",
    "empirical_compression_noise",
    "extended_error",
    "frame_autocorrelation",
    "fruc_autocorrelation",
    "fruc_best_theta",
    "fruc_mse",
    "gaussian_compression_noise",
    "image_autocorrelation",
    "innovation_variance",
    "known_frame_mse",
    "markov_autocorrelation",
    "markov_coefficients",
    "measured_compression_noise",
    "no_compression_noise",
    "noise_difference_variance",
    "physical_coding_variance",
    "physical_fruc_mse",
    "scaled_error",
    "separable_autocorrelation",
    "synthesize",
]
