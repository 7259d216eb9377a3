"""The paper's formula with a sequence's own parameters, and the γ, α and β that it takes."""

from collections.abc import Iterator

import numpy as np

from mcfruc import model
from mcfruc.common.arrays import Floats, Mask
from mcfruc.fit.bootstrap import Resamples, interval, logarithm
from mcfruc.fit.models.paper import PaperModel
from mcfruc.fit.series import Series
from mcfruc.fit.solver import Fits
from mcfruc.fit.verdict import Record
from mcfruc.results.quantities import ParameterValue

_LEAST_LOG_RANGE = 0.05
"""Rates whose logarithms span less than this are all but equal, and give no α."""


def _error_per_gamma(series: Series, innovation_variance: float) -> Floats:
    """Return the FRUC error that each unit of γ adds at each point, by the paper's formula."""
    if np.isnan(innovation_variance):
        return np.full(len(series.rows), np.nan)
    _, basic_noise = series.innovation.for_formulas
    values = {"innovation_variance": innovation_variance, "basic_noise": basic_noise}
    formula = PaperModel()
    with_one, with_two = (
        formula.evaluate(series.context, values | {"gamma": gamma}, series.points)
        for gamma in (1, 2)
    )
    return np.where(with_two > with_one, with_two - with_one, np.nan)


def gammas(series: Series) -> Floats:
    """Return the γ at which the formula gives each FRUC point's motion error, or NaN."""
    motion_errors = series.column("value") - series.column("known_frame_mse")
    return 1 + motion_errors / _error_per_gamma(series, series.innovation.for_formulas[0])


def gamma_point(series: Series, left_out: Mask | bool = False) -> int:
    """Choose the point that gives γ: of those at the highest quality, the shortest distance."""
    is_unusable = np.isnan(series.column("known_frame_mse")) | left_out
    return int(np.lexsort((series.points.distance, -series.levels, is_unusable))[0])


def gamma_estimate(series: Series, resamples: Resamples | None, point: int) -> ParameterValue:
    """Return γ at one point. Its interval takes in that of σq², which the formula's term holds."""
    gamma = float(gammas(series)[point])
    if np.isnan(gamma):
        return ParameterValue()
    if resamples is None:
        return ParameterValue(gamma, status="fitted")
    slope = series.innovation.for_formulas[0]
    per_gamma = _error_per_gamma(series, slope)[point]
    highest_slope = float(np.fmax(series.innovation.innovation_variance.high, slope))
    margin = abs(gamma - 1) * (1 - per_gamma / _error_per_gamma(series, highest_slope)[point])
    drawn = 1 + (resamples.values - resamples.known_frame)[:, point] / per_gamma
    return ParameterValue(gamma, *interval(gamma, drawn, resamples.blocks, margin), status="fitted")


def with_own_parameters(series: Series, formula: PaperModel, left_out: Mask) -> Fits | None:
    """Give the formula the sequence's parameters, once for each row of `left_out`, [fit, point].

    Nothing is fitted. Return None if a parameter is not known.
    """
    values = np.tile(series.innovation.for_formulas, (len(left_out), 1))
    if not series.context.is_coding:
        points = [gamma_point(series, mask) for mask in left_out]
        # The formula is for γ ≥ 1, but a good method can beat the search that sees the frame.
        values = np.column_stack([values, np.maximum(gammas(series)[points], 1)])
    if np.isnan(values).any():
        return None
    return Fits.held_at(formula, series.context, values)


def paper_rows(series: Series, resamples: Resamples | None) -> Iterator[Record]:
    """Yield the paper's rows of fits.csv."""
    for name, (value, status) in PaperModel().constants(series.context).items():
        yield {"parameter": name, "value": value, "status": status}
    estimates = {
        "innovation_variance": series.innovation.innovation_variance,
        "basic_noise": series.innovation.basic_noise,
    }
    if not series.context.is_coding:
        estimates["gamma"] = gamma_estimate(series, resamples, gamma_point(series))
    for name, estimate in estimates.items():
        yield {"parameter": name, **vars(estimate)}


def power_law_points(series: Series) -> dict[float, Mask]:
    """Mark the encodes at each distance that met their rate, and lost something.

    An encoder misses a rate at the end of its quantiser's scale, where the law no longer holds.
    """
    rates = series.column("bpp")
    is_used = np.isfinite(rates) & ~series.has_missed_rate & (series.points.compression > 0)
    distances = series.points.distance
    return {at: is_used & (distances == at) for at in np.unique(distances[np.isfinite(rates)])}


def gives_power_law(series: Series, used: Mask) -> bool:
    return bool(used.sum() >= 2 and np.ptp(np.log(series.column("bpp")[used])) > _LEAST_LOG_RANGE)


def power_laws(series: Series, resamples: Resamples | None) -> Iterator[Record]:
    """Fit the paper's α and β at each distance, as a straight line on logarithmic axes."""
    rates = series.column("bpp")
    errors = series.points.compression
    for distance, used in power_law_points(series).items():
        row: Record = {"distance": distance, "points": int(used.sum())}
        if gives_power_law(series, used):
            design = np.stack([-np.log(rates[used]), np.ones(used.sum())], axis=1)
            inverse = np.linalg.pinv(design)
            alpha, log_beta = inverse @ np.log(errors[used])
            margins = np.full(2, np.nan)
            if resamples:
                margins = resamples.margin(logarithm(resamples.compression[:, used]) @ inverse.T)
            alpha_margin, log_beta_margin = margins
            row |= {
                "alpha": alpha,
                "alpha_low": alpha - alpha_margin,
                "alpha_high": alpha + alpha_margin,
                "beta": np.exp(log_beta),
                "beta_low": np.exp(log_beta - log_beta_margin),
                "beta_high": np.exp(log_beta + log_beta_margin),
            }
            if used.sum() > 2 and alpha >= 0:
                curve = model.empirical_compression_noise(rates[used], alpha, row["beta"])
                row["error_pct"] = 100 * np.abs(curve / errors[used] - 1).mean()
        yield row
