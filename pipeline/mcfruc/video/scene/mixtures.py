"""Dissolves, wipes and blended cuts: frames that mix an earlier scene with a later one."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from mcfruc.common.arrays import Floats
from mcfruc.video.scene.cuts import Thumbnail, are_unrelated

_REACHES = (1, 2, 3, 4, 5, 7, 9, 12, 16)
"""A frame is tried as a mixture of the two that lie this far before and after it."""
MARGIN = 3 * _REACHES[-1]
"""The frames on each side that are needed to judge one."""

_LEAST_DIFFERENCE = 100
"""The two scenes' thumbnails differ by this MSE."""
_CHANGED = 4
_CHANGED_SHARE = 0.85
"""This share of their samples differs by that many code values. A passing object changes fewer."""
_STANDS_OUT = 1.1
"""They differ this many times as much as frames so far apart do on either side."""
_HARD_CUT_SHARE = 0.8
"""If one step makes this share of the difference, it is a hard cut."""
_DISTANT_CUT_SHARE = 0.6
"""Over more than two steps this share is enough, since motion adds to the difference."""
_LEAST_MIXED = 0.15
"""A mixture has at least this share of each scene."""

# Both kinds of misfit are shares of the difference that mixing two still pictures would make.
_PLAIN_BLEND = 0.35
_ROUGH_BLEND = 0.7
"""Moving scenes fit a blend no better than this. It counts if the detail dips too."""
_DETAIL_DIP = 0.75
"""A blend of two unrelated pictures keeps half of their detail's energy, and motion all of it."""
_PLAIN_WIPE = 0.14
_ROUGH_WIPE = 0.25
"""Moving scenes fit a wipe no better than this. It counts if it is short, and its steps large."""
_ROUGH_WIPE_REACH = 5
_LARGE_STEPS = 2
_PATCH = (4, 4)
"""A wipe's frame shows one of the two scenes in each patch of this size."""

_LEAST_PROGRESS = 0.3
"""A transition lasts while a step makes this share of its usual progress."""
_FRAMES_FOR_A_SPARE = 5


@dataclass(frozen=True)
class _Frames:
    """Neighbouring thumbnails, with the MSE of every pair of them."""

    images: Thumbnail
    distances: Floats

    def misfit(self, centre: int, reach: int) -> float:
        """Say how far a frame is from a mixture of two others. Below 1, it is one."""
        before, after = centre - reach, centre + reach
        whole = self.distances[before, after]
        if whole < _LEAST_DIFFERENCE:
            return np.inf
        to_before, to_after = self.distances[centre, before], self.distances[centre, after]
        share = (whole + to_before - to_after) / (2 * whole)
        if not _LEAST_MIXED <= share <= 1 - _LEAST_MIXED or not self._stands_out(before, after):
            return np.inf
        cut_share = _HARD_CUT_SHARE if reach == 1 else _DISTANT_CUT_SHARE
        if np.diag(self.distances, 1)[before:after].max() > cut_share * whole:
            return np.inf
        first, middle, last = self.images[[before, centre, after]]
        if (np.abs(last - first) > _CHANGED).mean() < _CHANGED_SHARE:
            return np.inf
        mixed = share * (1 - share) * whole
        off_blend = (to_before - share**2 * whole) / mixed
        usual_detail = (1 - share) * _detail(first) + share * _detail(last)
        dips = _detail(middle) < _DETAIL_DIP * usual_detail
        nearer = np.minimum(*(cv2.blur(np.square(middle - side), _PATCH) for side in (first, last)))
        off_wipe = nearer.mean() / (4 * mixed)
        is_abrupt = reach <= _ROUGH_WIPE_REACH and self._has_large_steps(before, after)
        return float(
            min(
                off_blend / (_ROUGH_BLEND if dips else _PLAIN_BLEND),
                off_wipe / (_ROUGH_WIPE if is_abrupt else _PLAIN_WIPE),
            )
        )

    def _stands_out(self, before: int, after: int) -> bool:
        length = after - before
        last = len(self.images) - 1
        sides = (max(before - length, 0), before), (after, min(after + length, last))
        usual = [self.distances[ends] for ends in sides if 2 * (ends[1] - ends[0]) >= length]
        return bool(self.distances[before, after] * len(usual) >= _STANDS_OUT * sum(usual))

    def _has_large_steps(self, before: int, after: int) -> bool:
        steps = np.diag(self.distances, 1)
        sides = (
            steps[max(before - _ROUGH_WIPE_REACH, 0) : before],
            steps[after:][:_ROUGH_WIPE_REACH],
        )
        usual = [np.median(side) for side in sides if len(side)]
        return bool(steps[before:after].mean() * len(usual) > _LARGE_STEPS * sum(usual))

    def explains(self, known: range, centre: int, reach: int) -> bool:
        """Tell whether a known transition is why a frame looks like a mixture."""
        before, after = centre - reach, centre + reach
        if before >= known.stop or after < known.start:
            return False
        across = self.distances[max(known.start - 1, 0), min(known.stop, len(self.images) - 1)]
        return centre in known or bool(across > _HARD_CUT_SHARE * self.distances[before, after])

    def extent(self, centre: int, reach: int) -> range:
        """Follow a transition outwards from a mixed frame, while it leads to the next scene."""
        wider = reach + max(reach // 2, 2)
        before, after = max(centre - wider, 0), min(centre + wider, len(self.images) - 1)
        start = self.images[before]
        change = self.images[after] - start
        energy = cv2.blur(np.square(change), _PATCH) + _CHANGED**2
        # Each patch counts alike, so a wipe advances evenly over dull and busy parts.
        progress = [
            np.clip(cv2.blur((image - start) * change, _PATCH) / energy, 0, 1).mean()
            for image in self.images[before : after + 1]
        ]
        steps = np.maximum(np.diff(progress), 0)  # From each frame to the next.
        is_steep = steps >= _LEAST_PROGRESS * (steps @ steps / steps.sum())
        first = last = centre - before
        while first > 1 and is_steep[max(first - 3, 0) : first - 1].any():
            first -= 1
        while last < len(steps) - 1 and is_steep[last + 1 : last + 3].any():
            last += 1
        fills_the_span = first == 1 or last == len(steps) - 1
        if fills_the_span and wider < _REACHES[-1]:
            return self.extent(centre, wider)
        # A long transition starts and ends too faintly to be followed.
        spare = math.ceil((last - first - 1) / _FRAMES_FOR_A_SPARE)
        return range(
            max(before + first - spare, 0), min(before + last + spare + 1, len(self.images))
        )


def _detail(image: Thumbnail) -> float:
    return float(np.square(image - cv2.blur(image, (3, 3))).mean())


def find_mixtures(images: Thumbnail, centres: range) -> list[range]:
    """Return the frames of each transition that has a plainly mixed one among `centres`."""
    flat = images.reshape(len(images), -1).astype(np.float64)
    products = flat @ flat.T / flat.shape[1]
    energies = np.diag(products)
    frames = _Frames(images, energies[:, None] + energies - 2 * products)
    candidates = [
        (frames.misfit(centre, reach), centre, reach)
        for reach in _REACHES
        for centre in range(max(centres.start, reach), min(centres.stop, len(images) - reach))
    ]
    found: list[range] = []
    for misfit, centre, reach in sorted(candidates):
        if misfit >= 1:
            break
        if any(frames.explains(known, centre, reach) for known in found):
            continue
        if are_unrelated(images[centre - reach], images[centre + reach]):
            found.append(frames.extent(centre, reach))
    return found
