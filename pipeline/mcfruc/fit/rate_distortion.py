"""The paper's curve β·r^(−α) for the MSE of the references."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mcfruc import model
from mcfruc.fit.bootstrap import Resamples, logarithm
from mcfruc.fit.series import Series


def power_laws(series: Series, resamples: Resamples | None) -> Iterator[dict[str, Any]]:
    """The paper's α and β at each distance: a straight line on logarithmic axes."""
    distances, rates = series.column("distance"), series.column("bpp")
    errors = series.points.compression
    for distance in np.unique(distances[np.isfinite(rates)]):
        own = (distances == distance) & np.isfinite(rates) & (errors > 0)
        row: dict[str, Any] = {"distance": distance, "points": int(own.sum())}
        if own.sum() >= 2 and np.ptp(np.log(rates[own])) > 0.05:
            inverse = np.linalg.pinv(np.stack([-np.log(rates[own]), np.ones(own.sum())], axis=1))
            alpha, log_beta = inverse @ np.log(errors[own])
            margins = np.full(2, np.nan)
            if resamples:
                margins = resamples.margin(logarithm(resamples.compression[:, own]) @ inverse.T)
            row |= {"alpha": alpha, "alpha_low": alpha - margins[0]}
            row |= {"alpha_high": alpha + margins[0], "beta": np.exp(log_beta)}
            row["beta_low"], row["beta_high"] = np.exp(log_beta + np.array([-1, 1]) * margins[1])
            if own.sum() > 2 and alpha >= 0:
                curve = model.empirical_compression_noise(rates[own], alpha, row["beta"])
                row["error_pct"] = 100 * np.abs(curve / errors[own] - 1).mean()
        yield row
