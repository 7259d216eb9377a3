"""Predicting the PSNR of every factor at every rate, from a few constant-quality encodes.

1. Encodes of every frame give the MSE against the rate.
2. Encodes at one larger factor, the *anchor*, show how much further the bits go with fewer frames.
   That gain is spread over the other factors as a power of the factor.
3. The compression law joins the key frames' MSE with each frame's error from uncompressed ones.
4. What the law misses on the anchor's encodes corrects the other factors.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcfruc.common.arrays import Floats, psnr
from mcfruc.model import Signal, compressed_error

_LEAST_MSE = 1e-4
"""A floor that gives a lossless encode a logarithm."""
# These two were chosen on clips outside the study.
_GAIN_EXPONENT = 0.9
_MARGIN_DB = 0.4
_STUDENT_T = 2.57
"""The 97.5th percentile for the five degrees of freedom of six scenes."""


@dataclass(frozen=True)
class Encode:
    """The outcome of one constant-quality encode of one scene."""

    kbps: float
    key_mse: float
    mse: float
    """The mean MSE of all output frames."""


@dataclass(frozen=True)
class SceneMeasurements:
    """All that was measured on one scene."""

    signal: Signal
    uncompressed: Mapping[int, Floats]
    """Each output frame's MSE from uncompressed key frames, by factor."""
    encodes: Mapping[int, Mapping[float, Encode]]
    """The encodes by factor and CRF: those of every frame, and those of the anchor."""

    def modelled_mse(self, factor: int, key_mses: Floats) -> Floats:
        """Return the mean MSE of all output frames, for each MSE of the key frames."""
        errors = compressed_error(self.uncompressed[factor], key_mses[:, None], self.signal)
        return np.asarray(errors.mean(axis=1))


def _read_off(known: Floats, values: Floats, at: Floats) -> Floats:
    """Join points by straight lines. Beyond the ends, continue with their overall slope."""
    order = np.argsort(known)
    known, values = known[order], values[order]
    slope = (values[-1] - values[0]) / (known[-1] - known[0]) if known[-1] > known[0] else 0
    return np.asarray(
        np.interp(at, known, values) + slope * (at - np.clip(at, known[0], known[-1]))
    )


@dataclass(frozen=True)
class Predictor:
    """The curves of all factors for some scenes, which share their bits as at one CRF."""

    scenes: Sequence[SceneMeasurements]
    anchor: int

    def _values(self, factor: int, name: str) -> Floats:
        """Return a field of the encodes at a factor, indexed [scene, CRF], from the best CRF on."""
        encodes = (sorted(scene.encodes[factor].items()) for scene in self.scenes)
        return np.maximum([[getattr(e, name) for _, e in row] for row in encodes], _LEAST_MSE)

    def measured(self, factor: int) -> tuple[Floats, Floats]:
        """Return the kbit/s and the PSNR of the encodes at a factor, over all scenes."""
        return self._values(factor, "kbps").mean(axis=0), psnr(self._values(factor, "mse").mean(0))

    def _log_rates(self, factor: int) -> Floats:
        return np.asarray(np.log(self.measured(factor)[0]))

    def _between_anchors(self, values: Floats, kbps: Floats) -> Floats:
        """Interpolate a figure of the anchor's encodes, and hold it beyond them."""
        order = np.argsort(rates := self._log_rates(self.anchor))
        return np.asarray(np.interp(np.log(kbps), rates[order], values[order]))

    @cached_property
    def _anchor_gains(self) -> Floats:
        """The logarithm of the factor by which each anchor encode's bits go further."""
        errors = [np.log(self._values(f, "key_mse").mean(axis=0)) for f in (1, self.anchor)]
        equal_rates = _read_off(errors[0], self._log_rates(1), errors[1])
        return equal_rates - self._log_rates(self.anchor)

    @cached_property
    def _anchor_misses(self) -> Floats:
        """The decibels by which each anchor encode is better than the compression law says."""
        pairs = zip(self.scenes, self._values(self.anchor, "key_mse"), strict=True)
        modelled = np.mean([scene.modelled_mse(self.anchor, mses) for scene, mses in pairs], axis=0)
        return self.measured(self.anchor)[1] - psnr(modelled)

    def _equal_log_rates(self, factor: int, kbps: Floats) -> Floats:
        """Return the rate at which coding every frame gives the key frames' quality."""
        share = (np.log(factor) / np.log(self.anchor)) ** _GAIN_EXPONENT
        return np.asarray(np.log(kbps) + share * self._between_anchors(self._anchor_gains, kbps))

    def scene_mses(self, factor: int, kbps: Floats) -> Floats:
        """Predict the MSE of all output frames, indexed [scene, rate]."""
        rates = self._log_rates(1)
        # Bits beyond the best encode are taken to gain only as much as dropping frames can.
        at = self._equal_log_rates(factor, np.minimum(kbps, np.exp(rates.max())))
        pairs = zip(self.scenes, np.log(self._values(1, "key_mse")), strict=True)
        mses = [scene.modelled_mse(factor, np.exp(_read_off(rates, m, at))) for scene, m in pairs]
        interpolated_share = (1 - 1 / factor) / (1 - 1 / self.anchor)
        correction = interpolated_share * self._between_anchors(self._anchor_misses, kbps)
        return np.asarray(np.array(mses) * 10 ** (-correction / 10))

    def psnr(self, factor: int, kbps: Floats) -> Floats:
        """Predict the PSNR. It is NaN at a rate that even the lowest quality exceeds."""
        is_reached = self._equal_log_rates(factor, kbps) >= self._log_rates(1).min() - 1e-9
        return np.where(is_reached, psnr(self.scene_mses(factor, kbps).mean(axis=0)), np.nan)

    def margin(self, factor: int, kbps: Floats) -> Floats:
        """Return half the width of the 95% interval, with the sampling error by the jackknife."""
        if (count := len(self.scenes)) == 1:
            return np.full(len(kbps), _MARGIN_DB)
        others = ([*self.scenes[:index], *self.scenes[index + 1 :]] for index in range(count))
        psnrs = [psnr(replace(self, scenes=s).scene_mses(factor, kbps).mean(0)) for s in others]
        return np.asarray(
            np.hypot(_MARGIN_DB, _STUDENT_T * np.sqrt(count - 1) * np.std(psnrs, axis=0))
        )

    def saving_pct(self, kbps: Floats, psnrs: Floats) -> Floats:
        """Return the share of bits saved against coding every frame at the same PSNR, if known."""
        rates, measured = self.measured(1)
        order = np.argsort(measured)
        equal = np.interp(psnrs, measured[order], np.log(rates[order]), left=np.nan, right=np.nan)
        return np.asarray(100 * (1 - kbps / np.exp(equal)))
