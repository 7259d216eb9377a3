"""The predicted PSNRs of all choices at some rates: their intervals, and which gains are clear."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mcfruc.common.arrays import Floats, Mask
from mcfruc.jobs.advise.choice import EVERY_FRAME, Choice

# These three were chosen on clips outside the study.
_MARGIN_DB = 0.4
"""Half the width of the PSNR's interval, without any error from sampling."""
_GAIN_MARGIN_DB = 0.1
"""Half the width of the gain's interval near 0, which covers 80% of the true gains.

To wait for a gain that is 95% sure would lose more PSNR than it saves.
"""
_GAIN_MARGIN_SHARE = 0.15
"""A gain's margin grows by this share of the gain, since the law then does more of the work."""

_UNCHECKED_MARGIN_DB = 0.8
"""The least such width for a choice that was not checked on a film, whose cuts samples can miss."""
_SAMPLED_GAIN_MARGIN_DB = 0.3
"""Short samples are not coded quite as a long encode is, which no number of them shows."""

Psnrs = Mapping[Choice, Floats]
"""Each choice's PSNR at each rate."""


@dataclass(frozen=True)
class Jackknife:
    """The PSNRs that are predicted when each sample, or each segment, is left out in turn."""

    psnrs: Sequence[Psnrs]
    unseen_share: float
    """The share of the film that they do not cover, and so can be wrong about."""

    def margin(self, figure: Callable[[Psnrs], Floats]) -> Floats:
        """Return half the width of the 95% interval of a figure that follows from the PSNRs."""
        # Only a film needs SciPy, which is slow to import.
        from mcfruc.fit.bootstrap import student_t

        freedom = len(self.psnrs) - 1
        spread = np.std([figure(each) for each in self.psnrs], axis=0)
        # A jackknife's standard error is √(n − 1) times that spread. `unseen_share` is the
        # correction for a finite population.
        return np.asarray(student_t(freedom) * spread * np.sqrt(freedom * self.unseen_share))


@dataclass(frozen=True)
class Estimates:
    """What is predicted at some rates. Each method returns a value for each rate."""

    psnrs: Psnrs
    is_reached: Mapping[Choice, Mask]
    """The rates that each choice can keep to."""
    jackknives: Sequence[Jackknife] = ()
    """A video that is taken whole has none."""
    checked: Sequence[Choice] = ()
    """The choices that have been encoded on the film itself."""

    def psnr(self, choice: Choice) -> Floats:
        """Return the PSNR. It is NaN at a rate that even the lowest quality exceeds."""
        return np.where(self.is_reached[choice], self.psnrs[choice], np.nan)

    def margin(self, choice: Choice) -> Floats:
        """Return half the width of the PSNR's interval."""
        is_unchecked = bool(self.jackknives) and choice not in self.checked
        least = _UNCHECKED_MARGIN_DB if is_unchecked else _MARGIN_DB
        return self._with_sampling(least, lambda psnrs: psnrs[choice])

    def gain(self, choice: Choice, over: Choice = EVERY_FRAME) -> Floats:
        """Return the decibels that a choice gains over another."""
        return self.psnr(choice) - self.psnr(over)

    def gain_margin(self, choice: Choice, over: Choice = EVERY_FRAME) -> Floats:
        """Return half the width of the gain's interval. Both choices are on the same scenes."""

        def gain(psnrs: Psnrs) -> Floats:
            return psnrs[choice] - psnrs[over]

        least = _SAMPLED_GAIN_MARGIN_DB if self.jackknives else _GAIN_MARGIN_DB
        return self._with_sampling(least + _GAIN_MARGIN_SHARE * np.abs(gain(self.psnrs)), gain)

    def may_win(self, choice: Choice) -> Mask:
        """Mark the rates at which a choice clearly gains over each of its rivals.

        A smaller picture must beat plain coding. To drop frames needs our interpolator, and so
        must beat coding every frame at each size. On a film, it must also beat any such choice
        that has been checked and may win, unless it has been checked too. A smaller lead is within
        the error of the samples, and is not worth another check.
        """
        may_win = self.is_reached[choice].copy()
        if choice.drops_frames:
            for rival in self.psnrs:
                if not rival.drops_frames:
                    may_win &= self._clearly_beats(choice, rival)
                elif rival in self.checked and choice not in self.checked:
                    may_win &= self._clearly_beats(choice, rival) | ~self.may_win(rival)
        elif choice.shrinks:
            may_win &= self._clearly_beats(choice, EVERY_FRAME)
        return may_win

    def _clearly_beats(self, choice: Choice, rival: Choice) -> Mask:
        # The gain is NaN over a rival that cannot keep to the rate, which is then no obstacle.
        return ~(self.gain(choice, rival) <= self.gain_margin(choice, rival))

    def _with_sampling(self, margin: float | Floats, figure: Callable[[Psnrs], Floats]) -> Floats:
        """Widen a margin by how far other samples and segments could move the figure."""
        widened = np.zeros_like(figure(self.psnrs)) + margin
        for jackknife in self.jackknives:
            widened = np.hypot(widened, jackknife.margin(figure))
        return widened
