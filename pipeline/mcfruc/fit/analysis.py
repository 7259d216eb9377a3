"""One model on one series: its fit, its bootstrap, and its errors on what was held out."""

from dataclasses import dataclass

import numpy as np

from mcfruc.arrays import Floats
from mcfruc.fit.bootstrap import Resamples
from mcfruc.fit.fitting import Fits, Mask, fit_model
from mcfruc.fit.models import MODELS
from mcfruc.fit.rate_distortion import compression_at
from mcfruc.fit.series import Series

FEWEST_LEVELS = 3


@dataclass(frozen=True)
class HeldOut:
    """Each point's value as predicted without its distance, or its rate. NaN if it cannot be."""

    given_mse: Floats
    """From the measured MSE of its references."""
    given_rate: Floats
    """From its rate alone, as `predict` has to."""
    levels: int


@dataclass(frozen=True)
class Analysis:
    series: Series
    name: str
    fit: Fits
    resamples: Resamples | None
    replicates: Fits | None
    held_out: dict[str, HeldOut]
    """Under `distance` and `rate`."""

    @property
    def measured(self) -> Floats:
        """NaN where there is no relative error: a value of 0, or none."""
        values = self.series.column("value")
        return np.where(values > 0, values, np.nan)

    @property
    def fitted(self) -> Floats:
        return np.asarray(self.fit.predict(self.series.points)[0])

    @property
    def freedom(self) -> int:
        """The points, less the combinations of parameters that they determine."""
        determined = len(self.fit.scale) - round(float(np.trace(self.fit.blind[0])))
        return int(np.isfinite(self.measured).sum()) - determined


def analyse(series: Series, name: str, resamples: Resamples | None) -> Analysis:
    measured, points = series.column("value"), series.points
    axes = {"distance": points.distance, "rate": series.levels}
    folds = {axis: key == np.unique(key[measured > 0])[:, None] for axis, key in axes.items()}
    left_out = np.vstack([np.zeros(len(measured), bool), *folds.values()])
    fits = fit_model(MODELS[name], series.setting, points, np.where(left_out, np.nan, measured))
    fit, replicates = fits.versions(slice(1)), None
    if resamples:
        drawn = points._replace(compression=np.nan_to_num(resamples.compression))
        is_whole = np.isfinite(resamples.compression)
        replicates, _ = fit.solved(drawn, np.where(is_whole, resamples.values, np.nan))
    held_out, first = {}, 1
    for axis, masks in folds.items():
        held_out[axis] = _held_out(series, fits.versions(slice(first, first + len(masks))), masks)
        first += len(masks)
    return Analysis(series, name, fit, resamples, replicates, held_out)


def _held_out(series: Series, fits: Fits, masks: Mask) -> HeldOut:
    points, rates = series.points, series.column("bpp")
    if len(masks) < FEWEST_LEVELS:
        unknown = np.full(len(rates), np.nan)
        return HeldOut(unknown, unknown, len(masks))
    fold, index = masks.argmax(axis=0), np.arange(len(rates))
    estimated = [
        compression_at(series, distance, rate, ~masks[own])
        for distance, rate, own in zip(points.distance, rates, fold, strict=True)
    ]
    given_mse, given_rate = (
        fits.predict(known)[fold, index]
        for known in (points, points._replace(compression=np.array(estimated)))
    )
    return HeldOut(given_mse, given_rate, len(masks))
