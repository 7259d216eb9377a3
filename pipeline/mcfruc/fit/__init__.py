"""Fits models to the measured tables, for parameters, intervals, verdicts and predictions."""

__all__: list[str] = []
