"""One model on one series: its fit, its bootstrap, and its errors on what was held out."""

from dataclasses import dataclass

import numpy as np

from mcfruc.common.arrays import Floats
from mcfruc.fit.bootstrap import Resamples, resample
from mcfruc.fit.fitting import Fits, fit_model
from mcfruc.fit.models import MODELS
from mcfruc.fit.models.protocol import Model, Points
from mcfruc.fit.series import Series
from mcfruc.fit.validation import Folds, HeldOut, make_folds, validate_baseline


@dataclass(frozen=True)
class Analysis:
    fit: Fits
    fitted: Floats
    freedom: int
    """The points, less the combinations of parameters that they determine."""
    replicates: Fits | None
    held_out: dict[str, HeldOut]
    """Under `distance` and `rate`."""


@dataclass(frozen=True)
class Study:
    """All that is found out about one series."""

    series: Series
    resamples: Resamples | None
    analyses: dict[str, Analysis]
    """Of each model that the series has the measurements for."""
    baseline: dict[str, HeldOut]


def study(series: Series) -> Study:
    resamples, folds = resample(series), make_folds(series)
    found = {name: analyse(series, model, resamples, folds) for name, model in MODELS.items()}
    analyses = {name: analysis for name, analysis in found.items() if analysis}
    return Study(series, resamples, analyses, validate_baseline(series, folds))


def analyse(
    series: Series, model: Model, resamples: Resamples | None, folds: dict[str, Folds]
) -> Analysis | None:
    # The uncompressed rows come twice: with their own error, and with the known-frame one.
    count, twice = len(series.rows), np.flatnonzero(series.has_known_frame)
    row = np.concatenate([np.arange(count), twice])
    distance, position, compression, _ = series.points
    is_known_frame = (np.arange(len(row)) >= count).astype(np.float64)
    points = Points(distance[row], position[row], compression[row], is_known_frame)
    measured = np.concatenate([series.measured, series.column("known_frame_mse")[twice]])
    weights = model.weights(series.setting, points)
    if not weights.any():
        return None
    # A known-frame error belongs to its distance, but is no outcome of a rate.
    by_rate = folds["rate"].masks[:, row] & (is_known_frame == 0)
    left_out = np.vstack([np.zeros(len(row), bool), folds["distance"].masks[:, row], by_rate])
    fits = fit_model(model, series.setting, points, np.where(left_out, np.nan, measured))
    fit, replicates = fits.versions(slice(1)), None
    if resamples:
        drawn = np.hstack([resamples.values, resamples.known_frame[:, twice]])
        compression = resamples.compression[:, row]
        replicates, _ = fit.solved(
            points._replace(compression=np.nan_to_num(compression)),
            np.where(np.isfinite(compression), drawn, np.nan),
        )
    held_out, first = {}, 1
    for name, axis in folds.items():
        held_out[name] = _held_out(
            series, fits.versions(slice(first, first + len(axis.masks))), axis
        )
        first += len(axis.masks)
    determined = len(fit.scale) - round(float(np.trace(fit.blind[0])))
    freedom = int(np.sum((measured > 0) & (weights > 0))) - determined
    return Analysis(fit, fit.predict(series.points)[0], freedom, replicates, held_out)


def _held_out(series: Series, fits: Fits, folds: Folds) -> HeldOut:
    if not folds.is_enough:
        unknown = np.full(len(series.rows), np.nan)
        return HeldOut(folds, unknown, unknown)
    estimated = series.points._replace(compression=folds.compression)
    return HeldOut(
        folds, fits.predict(series.points)[folds.own], fits.predict(estimated)[folds.own]
    )
