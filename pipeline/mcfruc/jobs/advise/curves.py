"""The PSNR of every choice at every rate, from a few constant-quality encodes of each size.

1. Encodes of every frame give the MSE against the rate.
2. Encodes at one larger factor, the *anchor*, show how much further the bits go with fewer frames.
   That gain is spread over the other factors as a power of the factor.
3. The compression law joins the key frames' MSE with each frame's error from uncompressed ones.
4. What the law misses on the anchor's encodes corrects the other factors.

At a smaller size, the error of scaling alone is taken off first, and added again by the law.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcfruc.common.arrays import Floats, Mask, psnr
from mcfruc.jobs.advise.candidates import FrameErrors, Score
from mcfruc.jobs.advise.choice import EVERY_FRAME, Choice
from mcfruc.model import Signal, scaled_error

LEAST_MSE = 1e-4
"""A floor that gives a lossless encode a logarithm."""
_LEAST_CODING_SHARE = 0.01
"""At least this share of a shrunk encode's MSE is put down to coding, so it has a logarithm."""
_GAIN_EXPONENT = 0.9
"""The power of log D by which the bits go further. It was chosen on clips outside the study."""
_ROUNDING = 1e-9
"""The logarithms of two rates count as equal within this."""


@dataclass(frozen=True)
class SceneMeasurements:
    """All that was measured on one scene."""

    signal: Signal
    uncompressed: Mapping[Choice, FrameErrors]
    """The errors from uncompressed key frames."""
    encodes: Mapping[Choice, Mapping[float, Score]]
    """The encodes by choice and CRF. Each size has those of every frame, and of the anchor."""

    def scaling_errors(self, choice: Choice) -> Floats:
        """Return each frame's MSE from being shrunk and enlarged, with nothing else done to it."""
        return self.uncompressed[choice.at_full_rate].interpolated

    def scores(self, choice: Choice) -> list[Score]:
        """Return a choice's encodes, from the best CRF on."""
        by_crf = self.encodes[choice]
        return [by_crf[crf] for crf in sorted(by_crf)]

    def coding_mses(self, choice: Choice) -> Floats:
        """Return the MSE that each encode of a choice adds to the error of scaling."""
        key_mses = np.maximum([score.key_mse for score in self.scores(choice)], LEAST_MSE)
        scaling_mse = self.scaling_errors(choice)[:: choice.factor].mean()
        return np.asarray(np.maximum(key_mses - scaling_mse, _LEAST_CODING_SHARE * key_mses))

    def modelled_mse(self, choice: Choice, coding_mses: Floats, in_player: bool = False) -> Floats:
        """Return the mean MSE of all output frames, for each MSE that coding adds."""
        errors = self.uncompressed[choice]
        uncompressed = errors.repeated if in_player else errors.interpolated
        scaling = self.scaling_errors(choice)
        key_mses = scaling + coding_mses[:, None]
        return np.asarray(scaled_error(uncompressed, key_mses, scaling, self.signal).mean(axis=1))


class FilmRatio(NamedTuple):
    """The rate and the MSE of a film over those of its samples, at one CRF."""

    rate: float
    mse: float


def _read_off(known: Floats, values: Floats, at: Floats) -> Floats:
    """Join points by straight lines. Beyond the ends, continue with their overall slope."""
    order = np.argsort(known)
    known, values = known[order], values[order]
    slope = 0
    if known[-1] > known[0]:
        slope = (values[-1] - values[0]) / (known[-1] - known[0])
    beyond = at - np.clip(at, known[0], known[-1])
    return np.asarray(np.interp(at, known, values) + slope * beyond)


@dataclass(frozen=True)
class SizeCurves:
    """The curves of every factor at one size, for scenes that share their bits as at one CRF."""

    scenes: Sequence[SceneMeasurements]
    every_frame: Choice
    anchor: Choice
    """The other choice that was encoded. It is used only for a choice that drops frames."""

    def crfs(self, choice: Choice) -> Floats:
        """Return the CRFs at which a choice was encoded, from the best on."""
        return np.array(sorted(self.scenes[0].encodes[choice]))

    def log_rates(self, choice: Choice) -> Floats:
        """Return the logarithm of the kbit/s of each encode of a choice."""
        rates = [[score.kbps for score in scene.scores(choice)] for scene in self.scenes]
        return np.asarray(np.log(np.mean(rates, axis=0)))

    def mses(self, choice: Choice) -> Floats:
        """Return the MSE of all output frames, for each encode of a choice."""
        mses = [[score.mse for score in scene.scores(choice)] for scene in self.scenes]
        return np.asarray(np.maximum(mses, LEAST_MSE).mean(axis=0))

    def _log_coding_mses(self, choice: Choice) -> Floats:
        mses = [scene.coding_mses(choice) for scene in self.scenes]
        return np.asarray(np.log(np.mean(mses, axis=0)))

    def _between_anchors(self, values: Floats, kbps: Floats) -> Floats:
        """Interpolate a figure of the anchor's encodes, and hold it beyond them."""
        rates = self.log_rates(self.anchor)
        order = np.argsort(rates)
        return np.asarray(np.interp(np.log(kbps), rates[order], values[order]))

    @cached_property
    def _anchor_gains(self) -> Floats:
        """The logarithm of the factor by which each anchor encode's bits go further."""
        equal_rates = _read_off(
            known=self._log_coding_mses(self.every_frame),
            values=self.log_rates(self.every_frame),
            at=self._log_coding_mses(self.anchor),
        )
        return equal_rates - self.log_rates(self.anchor)

    @cached_property
    def _anchor_misses(self) -> Floats:
        """The logarithm of each anchor encode's MSE over what the compression law says."""
        modelled = [
            scene.modelled_mse(self.anchor, scene.coding_mses(self.anchor)) for scene in self.scenes
        ]
        return np.asarray(np.log(self.mses(self.anchor) / np.mean(modelled, axis=0)))

    def _share_of_anchor(self, choice: Choice) -> float:
        """Return how much of the anchor's saving of bits a choice has."""
        return float((np.log(choice.factor) / np.log(self.anchor.factor)) ** _GAIN_EXPONENT)

    def equal_log_rates(self, choice: Choice, kbps: Floats) -> Floats:
        """Return the rate at which coding every frame gives the key frames' quality."""
        if not choice.drops_frames:
            return np.asarray(np.log(kbps))
        gains = self._between_anchors(self._anchor_gains, kbps)
        return np.asarray(np.log(kbps) + self._share_of_anchor(choice) * gains)

    def scene_mses(self, choice: Choice, kbps: Floats, in_player: bool = False) -> Floats:
        """Predict the MSE of all output frames, as [scene, rate]."""
        rates = self.log_rates(self.every_frame)
        # A rate above that of the best encode is treated as that encode's rate.
        equal_rates = self.equal_log_rates(choice, np.minimum(kbps, np.exp(rates.max())))
        mses = []
        for scene in self.scenes:
            measured = np.log(scene.coding_mses(self.every_frame))
            coding_mses = np.exp(_read_off(rates, measured, equal_rates))
            mses.append(scene.modelled_mse(choice, coding_mses, in_player))
        if in_player or not choice.drops_frames:
            return np.array(mses)
        # The law misses on interpolated frames, so the anchor's miss is scaled by their share.
        interpolated_share = (1 - 1 / choice.factor) / (1 - 1 / self.anchor.factor)
        correction = np.exp(interpolated_share * self._between_anchors(self._anchor_misses, kbps))
        return np.asarray(correction * np.array(mses))

    def log_rates_by_crf(self, choice: Choice) -> Floats:
        """Predict the rate's logarithm for a choice, at each CRF at which every frame was coded."""
        crfs = self.crfs(self.every_frame)
        plain = self.log_rates(self.every_frame)
        if not choice.drops_frames:
            return plain
        anchor_crfs = self.crfs(self.anchor)
        # These say how much less the anchor spends than coding every frame does, at equal CRFs.
        offsets = self.log_rates(self.anchor) - _read_off(crfs, plain, anchor_crfs)
        offset = self._share_of_anchor(choice) * np.interp(crfs, anchor_crfs, offsets)
        return np.asarray(plain + offset)


@dataclass(frozen=True)
class Curves:
    """The curves of all choices for a video."""

    scenes: Sequence[SceneMeasurements]
    anchor_factor: int
    last_crf: float = -math.inf
    """The end of the encoder's scale. A size that was not coded there can spend still less."""
    film_ratios: Mapping[Choice, FilmRatio] = field(default_factory=dict)
    """The ratio of each choice that was encoded on the film, if the scenes are samples of one."""

    @cached_property
    def _sizes(self) -> dict[float, SizeCurves]:
        scales = {choice.scale for choice in self.scenes[0].encodes}
        return {
            scale: SizeCurves(self.scenes, Choice(1, scale), Choice(self.anchor_factor, scale))
            for scale in scales
        }

    @property
    def encoded_choices(self) -> list[Choice]:
        return list(self.scenes[0].encodes)

    def moved_to(self, choice: Choice, crf: float, film: Score) -> "Curves":
        """Return the curves with one choice moved so that it meets an encode of the film.

        Its key frames also show how hard the film is to code, apart from any interpolation. That
        moves the curve of coding every frame at its size, until that choice is checked too.
        """
        unmoved = replace(self, film_ratios={})  # The curves of the samples themselves.
        kbps = np.array([unmoved.rate_at(choice, crf)])
        rate_ratio = film.kbps / float(kbps[0])
        equal_kbps = np.exp(self._sizes[choice.scale].equal_log_rates(choice, kbps))
        predicted_key_mse = unmoved.scene_mses(choice.at_full_rate, equal_kbps).mean()
        predicted_mse = unmoved.scene_mses(choice, kbps).mean()
        key_ratio = FilmRatio(rate_ratio, max(film.key_mse, LEAST_MSE) / predicted_key_mse)
        ratios = dict(self.film_ratios)
        ratios.setdefault(choice.at_full_rate, key_ratio)
        ratios[choice] = FilmRatio(rate_ratio, max(film.mse, LEAST_MSE) / predicted_mse)
        return replace(self, film_ratios=ratios)

    def _film_ratio(self, choice: Choice) -> FilmRatio:
        """Return a choice's ratio, or take it from the choices that code more and fewer pixels."""
        if not self.film_ratios:
            return FilmRatio(1, 1)
        if choice in self.film_ratios:
            return self.film_ratios[choice]
        known = sorted(self.film_ratios, key=lambda each: each.reduction)
        reductions = np.log([each.reduction for each in known])
        rates, mses = np.log([self.film_ratios[each] for each in known]).T
        at = np.log(choice.reduction)
        return FilmRatio(
            rate=np.exp(np.interp(at, reductions, rates)),
            mse=np.exp(np.interp(at, reductions, mses)),
        )

    def crfs(self, choice: Choice) -> Floats:
        """Return the CRFs at which a choice was encoded, from the best on."""
        return self._sizes[choice.scale].crfs(choice)

    def rates(self, choice: Choice) -> Floats:
        """Return the kbit/s of a choice's encodes."""
        of_scenes = np.exp(self._sizes[choice.scale].log_rates(choice))
        return np.asarray(self._film_ratio(choice).rate * of_scenes)

    def psnrs(self, choice: Choice) -> Floats:
        """Return the PSNRs of a choice's encodes."""
        return psnr(self._film_ratio(choice).mse * self._sizes[choice.scale].mses(choice))

    def scene_mses(self, choice: Choice, kbps: Floats, in_player: bool = False) -> Floats:
        """Predict the MSE of all output frames, as [scene, rate]."""
        ratio = self._film_ratio(choice)
        mses = self._sizes[choice.scale].scene_mses(choice, kbps / ratio.rate, in_player)
        return np.asarray(ratio.mse * mses)

    def is_reached(self, choice: Choice, kbps: Floats) -> Mask:
        """Mark the rates that a choice can keep to, at its lowest quality if need be."""
        size = self._sizes[choice.scale]
        if size.crfs(size.every_frame)[-1] < self.last_crf:
            # The worst CRF is tried only if a budget is too low for the others, so none was.
            return np.ones(len(kbps), bool)
        lowest = size.log_rates(size.every_frame).min()
        equal = size.equal_log_rates(choice, kbps / self._film_ratio(choice).rate)
        return np.asarray(equal >= lowest - _ROUNDING)

    def psnr(self, choice: Choice, kbps: Floats, in_player: bool = False) -> Floats:
        """Predict the PSNR of all output frames, whether or not the choice can keep to the rate.

        An ordinary player repeats the coded frames. No PSNR is above that of the best real encode.
        """
        predicted = psnr(self.scene_mses(choice, kbps, in_player).mean(axis=0))
        encoded = [each for each in self.encoded_choices if each.scale == choice.scale]
        best = max(self.psnrs(each).max() for each in encoded)
        return np.asarray(np.minimum(predicted, best))

    def saving_pct(self, kbps: Floats, psnrs: Floats) -> Floats:
        """Return the share of bits saved against plain coding at the same PSNR, if it is known."""
        measured = self.psnrs(EVERY_FRAME)
        order = np.argsort(measured)
        log_rates = np.log(self.rates(EVERY_FRAME))[order]
        equal = np.interp(psnrs, measured[order], log_rates, left=np.nan, right=np.nan)
        return np.asarray(100 * (1 - kbps / np.exp(equal)))

    def _log_rates_by_crf(self, choice: Choice) -> Floats:
        of_scenes = self._sizes[choice.scale].log_rates_by_crf(choice)
        return np.asarray(of_scenes + np.log(self._film_ratio(choice).rate))

    def rate_at(self, choice: Choice, crf: float) -> float:
        """Predict the kbit/s of a choice at a CRF."""
        crfs = self.crfs(choice.at_full_rate)
        (log_rate,) = _read_off(crfs, self._log_rates_by_crf(choice), np.array([crf]))
        return float(np.exp(log_rate))

    def crf_for(self, choice: Choice, kbps: float) -> float:
        """Predict the CRF at which a choice spends a rate. It may lie beyond the encoder's."""
        crfs = self.crfs(choice.at_full_rate)
        (crf,) = _read_off(self._log_rates_by_crf(choice), crfs, np.log([kbps]))
        return float(crf)

    def rate_slope(self, choice: Choice) -> float:
        """Return the mean fall of the rate's logarithm for each step of the CRF, at this size."""
        crfs = self.crfs(choice.at_full_rate)
        log_rates = np.log(self.rates(choice.at_full_rate))
        return float((log_rates[0] - log_rates[-1]) / (crfs[-1] - crfs[0]))
