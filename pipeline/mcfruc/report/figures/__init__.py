"""Every kind of figure, each behind `View`."""

from mcfruc.report.figures import (
    autocorrelation,
    budget,
    curves,
    frames,
    overview,
    rivals,
    sequences,
)

__all__ = ["VIEWS"]

VIEWS = (
    overview.OVERVIEW,
    sequences.DISTANCES_BY_SEQUENCE,
    sequences.METHODS_BY_SEQUENCE,
    sequences.ENCODERS_BY_SEQUENCE,
    overview.MODEL_FITS,
    rivals.METHOD_CURVES,
    rivals.ENCODER_CURVES,
    frames.FRAMES,
    curves.AGAINST_RATE,
    curves.AGAINST_DISTANCE,
    budget.BUDGET,
    autocorrelation.AUTOCORRELATION,
)
