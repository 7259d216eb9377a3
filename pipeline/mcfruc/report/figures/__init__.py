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
    overview.SHAPES,
    sequences.DISTANCES,
    sequences.METHODS,
    sequences.ENCODERS,
    overview.MODELS_VIEW,
    rivals.METHODS,
    rivals.ENCODERS,
    frames.VIEW,
    curves.AGAINST_RATE,
    curves.AGAINST_DISTANCE,
    budget.VIEW,
    autocorrelation.VIEW,
)
