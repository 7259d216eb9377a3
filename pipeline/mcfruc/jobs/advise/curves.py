"""The PSNR of every choice at every rate, from a few constant-quality encodes.

1. Encodes of every frame give the MSE against the rate.
2. Encodes at one larger factor, the *anchor*, show how much further the bits go with fewer frames.
   That gain is spread over the other factors as a power of the factor.
3. The compression law joins the key frames' MSE with each frame's error from uncompressed ones.
4. What the law misses on the anchor's encodes corrects the other factors.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcfruc.common.arrays import Floats, Mask, psnr
from mcfruc.jobs.advise.candidates import FrameErrors, Score
from mcfruc.jobs.advise.choice import EVERY_FRAME, Choice
from mcfruc.model import Signal, compressed_error

LEAST_MSE = 1e-4
"""A floor that gives a lossless encode a logarithm."""
_GAIN_EXPONENT = 0.9
"""The power of log D by which the bits go further. It was chosen on clips outside the study."""
_ROUNDING = 1e-9


@dataclass(frozen=True)
class SceneMeasurements:
    """All that was measured on one scene."""

    signal: Signal
    uncompressed: Mapping[Choice, FrameErrors]
    """The errors from uncompressed key frames."""
    encodes: Mapping[Choice, Mapping[float, Score]]
    """The encodes by choice and CRF: those of every frame, and those of the anchor."""

    def modelled_mse(self, uncompressed: Floats, key_mses: Floats) -> Floats:
        """Return the mean MSE of all output frames, for each MSE of the key frames."""
        errors = compressed_error(uncompressed, key_mses[:, None], self.signal)
        return np.asarray(errors.mean(axis=1))


class Scale(NamedTuple):
    """The rate and the MSE of a film over those of its samples, at one CRF."""

    rate: float
    mse: float


def _read_off(known: Floats, values: Floats, at: Floats) -> Floats:
    """Join points by straight lines. Beyond the ends, continue with their overall slope."""
    order = np.argsort(known)
    known, values = known[order], values[order]
    slope = (values[-1] - values[0]) / (known[-1] - known[0]) if known[-1] > known[0] else 0
    beyond = at - np.clip(at, known[0], known[-1])
    return np.asarray(np.interp(at, known, values) + slope * beyond)


@dataclass(frozen=True)
class Curves:
    """The curves of all choices for some scenes, which share their bits as at one CRF."""

    scenes: Sequence[SceneMeasurements]
    anchor: Choice
    scales: Mapping[Choice, Scale] = field(default_factory=dict)
    """The scale of each choice that was encoded on the film, if the scenes are samples of one."""

    def scaled_to(self, choice: Choice, crf: float, film: Score) -> "Curves":
        """Return the curves with one choice moved so that it meets an encode of the film."""
        own = replace(self, scales={})
        kbps = own.rate_at(choice, crf)
        mse = own.scene_mses(choice, np.array([kbps])).mean()
        scale = Scale(film.kbps / kbps, max(film.mse, LEAST_MSE) / mse)
        return replace(self, scales={**self.scales, choice: scale})

    def _scale(self, choice: Choice) -> Scale:
        """Return a choice's scale. One that has none takes it from those on either side."""
        if not self.scales:
            return Scale(1, 1)
        known = sorted(self.scales)
        factors = np.log([each.factor for each in known])
        rates, mses = np.log([self.scales[each] for each in known]).T
        at = np.log(choice.factor)
        return Scale(np.exp(np.interp(at, factors, rates)), np.exp(np.interp(at, factors, mses)))

    def crfs(self, choice: Choice) -> Floats:
        """Return the CRFs at which a choice was encoded, from the best on."""
        return np.array(sorted(self.scenes[0].encodes[choice]))

    def _of_encodes(self, choice: Choice, name: str) -> Floats:
        """Return a field of a choice's scores, as [scene, CRF]."""
        by_scene = [scene.encodes[choice] for scene in self.scenes]
        fields = [[getattr(scores[crf], name) for crf in sorted(scores)] for scores in by_scene]
        return np.maximum(fields, LEAST_MSE)

    def rates(self, choice: Choice) -> Floats:
        """Return the kbit/s of a choice's encodes, over all scenes."""
        return np.asarray(self._scale(choice).rate * self._of_encodes(choice, "kbps").mean(axis=0))

    def psnrs(self, choice: Choice) -> Floats:
        """Return the PSNRs of a choice's encodes, over all scenes."""
        return psnr(self._scale(choice).mse * self._of_encodes(choice, "mse").mean(axis=0))

    def _log_rates(self, choice: Choice) -> Floats:
        """Return the logarithms of the scenes' own rates, without any scale."""
        return np.asarray(np.log(self._of_encodes(choice, "kbps").mean(axis=0)))

    def _between_anchors(self, values: Floats, kbps: Floats) -> Floats:
        """Interpolate a figure of the anchor's encodes, and hold it beyond them."""
        rates = self._log_rates(self.anchor)
        order = np.argsort(rates)
        return np.asarray(np.interp(np.log(kbps), rates[order], values[order]))

    @cached_property
    def _anchor_gains(self) -> Floats:
        """The logarithm of the factor by which each anchor encode's bits go further."""
        plain = np.log(self._of_encodes(EVERY_FRAME, "key_mse").mean(axis=0))
        anchored = np.log(self._of_encodes(self.anchor, "key_mse").mean(axis=0))
        equal_rates = _read_off(plain, self._log_rates(EVERY_FRAME), anchored)
        return equal_rates - self._log_rates(self.anchor)

    @cached_property
    def _anchor_misses(self) -> Floats:
        """The logarithm of each anchor encode's MSE over what the compression law says."""
        modelled = [
            scene.modelled_mse(scene.uncompressed[self.anchor].interpolated, key_mses)
            for scene, key_mses in zip(
                self.scenes, self._of_encodes(self.anchor, "key_mse"), strict=True
            )
        ]
        measured = self._of_encodes(self.anchor, "mse").mean(axis=0)
        return np.asarray(np.log(measured / np.mean(modelled, axis=0)))

    def _share_of_anchor(self, choice: Choice) -> float:
        """Return how much of the anchor's saving of bits a choice has."""
        return float((np.log(choice.factor) / np.log(self.anchor.factor)) ** _GAIN_EXPONENT)

    def _equal_log_rates(self, choice: Choice, kbps: Floats) -> Floats:
        """Return the rate at which coding every frame gives the key frames' quality."""
        gains = self._between_anchors(self._anchor_gains, kbps)
        return np.asarray(np.log(kbps) + self._share_of_anchor(choice) * gains)

    def _key_mses(self, choice: Choice, kbps: Floats) -> list[Floats]:
        """Predict the MSE of the coded frames at these rates, for each scene."""
        rates = self._log_rates(EVERY_FRAME)
        # Bits beyond the best encode are taken to gain only as much as dropping frames can.
        at = self._equal_log_rates(choice, np.minimum(kbps, np.exp(rates.max())))
        measured = np.log(self._of_encodes(EVERY_FRAME, "key_mse"))
        return [np.exp(_read_off(rates, log_mses, at)) for log_mses in measured]

    def scene_mses(self, choice: Choice, kbps: Floats) -> Floats:
        """Predict the MSE of all output frames, as [scene, rate]."""
        scale = self._scale(choice)
        kbps = kbps / scale.rate
        mses = [
            scene.modelled_mse(scene.uncompressed[choice].interpolated, key_mses)
            for scene, key_mses in zip(self.scenes, self._key_mses(choice, kbps), strict=True)
        ]
        interpolated_share = (1 - 1 / choice.factor) / (1 - 1 / self.anchor.factor)
        correction = np.exp(interpolated_share * self._between_anchors(self._anchor_misses, kbps))
        return np.asarray(scale.mse * correction * np.array(mses))

    def is_reached(self, choice: Choice, kbps: Floats) -> Mask:
        """Mark the rates that a choice can keep to, at its lowest quality if need be."""
        lowest = self._log_rates(EVERY_FRAME).min()
        equal = self._equal_log_rates(choice, kbps / self._scale(choice).rate)
        return np.asarray(equal >= lowest - _ROUNDING)

    def psnr(self, choice: Choice, kbps: Floats) -> Floats:
        """Predict the PSNR of all output frames, whether or not the choice can keep to the rate."""
        return self._within_measurements(self.scene_mses(choice, kbps).mean(axis=0))

    def player_psnr(self, choice: Choice, kbps: Floats) -> Floats:
        """Predict the PSNR in an ordinary player, which repeats the coded frames."""
        scale = self._scale(choice)
        kbps = kbps / scale.rate
        mses = [
            scene.modelled_mse(scene.uncompressed[choice].repeated, key_mses)
            for scene, key_mses in zip(self.scenes, self._key_mses(choice, kbps), strict=True)
        ]
        return self._within_measurements(scale.mse * np.mean(mses, axis=0))

    def _within_measurements(self, mses: Floats) -> Floats:
        """Return the PSNRs of predicted errors, but none above that of the best real encode."""
        best = max(self.psnrs(choice).max() for choice in (EVERY_FRAME, self.anchor))
        return np.asarray(np.minimum(psnr(mses), best))

    def saving_pct(self, kbps: Floats, psnrs: Floats) -> Floats:
        """Return the share of bits saved against coding every frame at the same PSNR, if known."""
        measured = self.psnrs(EVERY_FRAME)
        order = np.argsort(measured)
        log_rates = np.log(self.rates(EVERY_FRAME))[order]
        equal = np.interp(psnrs, measured[order], log_rates, left=np.nan, right=np.nan)
        return np.asarray(100 * (1 - kbps / np.exp(equal)))

    def _log_rates_by_crf(self, choice: Choice) -> Floats:
        """Predict the rate's logarithm for a choice, at each CRF at which every frame was coded."""
        crfs, plain = self.crfs(EVERY_FRAME), self._log_rates(EVERY_FRAME)
        anchor_crfs = self.crfs(self.anchor)
        offsets = self._log_rates(self.anchor) - _read_off(crfs, plain, anchor_crfs)
        offset = self._share_of_anchor(choice) * np.interp(crfs, anchor_crfs, offsets)
        return np.asarray(plain + offset + np.log(self._scale(choice).rate))

    def rate_at(self, choice: Choice, crf: float) -> float:
        """Predict the kbit/s of a choice at a CRF."""
        log_rates = self._log_rates_by_crf(choice)
        return float(np.exp(_read_off(self.crfs(EVERY_FRAME), log_rates, np.array([crf]))[0]))

    def crf_for(self, choice: Choice, kbps: float) -> float:
        """Predict the CRF at which a choice spends a rate. It may lie beyond the scale."""
        log_rates = self._log_rates_by_crf(choice)
        return float(_read_off(log_rates, self.crfs(EVERY_FRAME), np.log([kbps]))[0])

    @property
    def rate_slope(self) -> float:
        """The mean fall of the rate's logarithm for each step of the CRF."""
        crfs, log_rates = self.crfs(EVERY_FRAME), self._log_rates(EVERY_FRAME)
        return float((log_rates[0] - log_rates[-1]) / (crfs[-1] - crfs[0]))
