"""Which stretches are a steady scene?

A frame is no steady scene if its neighbours give it without any motion: lit up in a flash, scaled
in a fade, or mixed in a dissolve or a wipe. Motion, however fast, is never explained in that way.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from mcfruc.common.arrays import Floats, Plane, true_runs
from mcfruc.video.scene.cleanup import BLANK, FADE, FLASH, TRANSITION, Stretch
from mcfruc.video.scene.cuts import Thumbnail, is_flash, thumbnail
from mcfruc.video.scene.mixtures import MARGIN, find_mixtures

_BATCH = 128
"""The frames that are judged at a time. Only these and a margin are kept."""

_BLANK_CONTRAST = 1.5
"""A blank frame's thumbnail has a standard deviation below this many code values."""
_FAINT_CONTRAST = 6
"""A scene of no more contrast than this, as at night, has neither blank frames nor fades."""

_FADE_DEPTH = 0.5
"""A fade takes the contrast down to this share, or lower."""
_FADE_SLOPE = 0.3
"""It lasts while the contrast changes by this share of its usual step."""
_FADE_LIKENESS = 0.7
"""Its neighbouring frames show the same picture: they usually correlate by this much."""
_FADE_CONSISTENCY = 0.15
"""Its brightness and contrast follow one straight line, to within this share of their change."""
_FADE_COLOURS = (-8, 24), (225, 265)
"""That line leads to black or to white, unless it ends in a blank frame."""

_LONGEST_FLASH = 5
_LEAST_FLASH = 10
"""A flash raises the mean luma by this many code values."""
_LIT_SHARE = 0.35
"""It lights this share of the picture by half as much."""


class TransitionFinder:
    """Is shown every frame, and then tells which are no steady scene. It counts them from 0."""

    def __init__(self) -> None:
        self._recent: list[Thumbnail] = []
        self._judged = 0
        self._means: list[float] = []
        self._contrasts: list[float] = []
        self._likeness: list[float] = []
        """Each frame's correlation with the one before."""
        self._found: list[Stretch] = []

    def add(self, luma: Plane) -> None:
        small = thumbnail(luma)
        mean, deviation = (float(value.item()) for value in cv2.meanStdDev(small))
        likeness = 0.0
        if self._recent and deviation * self._contrasts[-1] > 0:
            covariance = float(np.vdot(small - mean, self._recent[-1])) / small.size
            likeness = covariance / (deviation * self._contrasts[-1])
        self._recent.append(small)
        self._means.append(mean)
        self._contrasts.append(deviation)
        self._likeness.append(likeness)
        if len(self._recent) == _BATCH + 2 * MARGIN:
            self._judge(len(self._means) - MARGIN)
            del self._recent[:_BATCH]

    def stretches(self) -> list[Stretch]:
        """Return what was found, in no order. The stretches may overlap."""
        if not self._recent:
            return []
        self._judge(len(self._means))
        contrasts = np.array(self._contrasts)
        is_blank = (contrasts < _BLANK_CONTRAST) & (np.quantile(contrasts, 0.9) > _FAINT_CONTRAST)
        blanks = [Stretch(run[0], run[-1], BLANK) for run in true_runs(is_blank)]
        levels = np.array([self._means, contrasts, self._likeness, is_blank])
        return [*self._found, *blanks, *_fades(levels)]

    def _judge(self, end: int) -> None:
        """Look for flashes and mixtures around the frames up to `end`."""
        frames = np.array(self._recent)
        offset = len(self._means) - len(frames)
        centres = range(self._judged - offset, end - offset)
        means = np.array(self._means[offset:])
        mixed = [Stretch(run[0], run[-1], TRANSITION) for run in find_mixtures(frames, centres)]
        for first, last, kind in (*_flashes(frames, means, centres), *mixed):
            self._found.append(Stretch(first + offset, last + offset, kind))
        self._judged = end


def _fades(levels: Floats) -> Iterator[Stretch]:
    """Find the fades in each frame's mean, contrast, likeness to the one before, and blankness."""
    means, contrasts, likeness, is_blank = levels
    for direction in (1, -1):
        steps = direction * np.diff(contrasts)
        for run in true_runs(steps > 0):
            slopes = steps[run]
            # By the change that they make, so that a slow drift beside the fade does not count.
            usual = float(slopes @ slopes / slopes.sum())
            steep = run.start + np.flatnonzero(slopes >= _FADE_SLOPE * usual)
            frames = np.arange(steep[0], steep[-1] + 2)
            rising = frames[::direction]
            faint, full = rising[0], rising[-1]
            if len(frames) < 3 or contrasts[faint] > _FADE_DEPTH * contrasts[full]:
                continue
            if max(contrasts[full] / 2, np.ptp(means[frames])) <= _FAINT_CONTRAST:
                continue
            shown = [at for at in frames[1:] if not (is_blank[at] or is_blank[at - 1])]
            if not shown or np.median(likeness[shown]) < _FADE_LIKENESS:
                continue
            is_even = slopes.max() < 0.7 * slopes.sum()  # Otherwise it is a cut, and some drift.
            if is_even and _follows_a_fade(means[frames], contrasts[frames], is_blank[faint]):
                yield Stretch(int(frames[0]), int(frames[-1]), FADE)


def _follows_a_fade(means: Floats, contrasts: Floats, ends_blank: float) -> bool:
    """Tell whether frames are one picture, mixed more and more with a plain colour."""
    slope, colour = np.polyfit(contrasts, means, 1)
    misfit = np.abs(slope * contrasts + colour - means).max()
    is_straight = misfit <= _FADE_CONSISTENCY * max(np.ptp(means), np.ptp(contrasts))
    is_plain = any(least <= colour <= most for least, most in _FADE_COLOURS)
    return bool(is_straight and (ends_blank or is_plain))


def _flashes(frames: Thumbnail, means: Floats, starts: range) -> Iterator[Stretch]:
    rises = np.flatnonzero(np.diff(means) > _LEAST_FLASH) + 1
    for first in filter(starts.__contains__, rises.tolist()):
        for after in range(first + 1, min(first + _LONGEST_FLASH + 1, len(frames))):
            light = means[first:after].max() - max(means[first - 1], means[after])
            has_ended = means[after] - means[first - 1] < light / 4
            if light < _LEAST_FLASH or not has_ended:
                continue
            brightest = frames[first + int(means[first:after].argmax())]
            sides = [frames[first - 1], frames[after]]
            is_lit = brightest - np.maximum(*sides) > _LEAST_FLASH / 2
            if is_lit.mean() >= _LIT_SHARE and is_flash([brightest], sides):
                yield Stretch(first, after - 1, FLASH)
            break
