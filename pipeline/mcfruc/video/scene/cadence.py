"""Which frames are the video's own, and at what rate?

FFmpeg's `decimate` and `fieldmatch` must be told the pattern, and `idet` judges each frame alone.
Here each frame gives a few sums, and the pattern is read from those of the whole clip.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mcfruc.common.arrays import Floats, Integers, Mask, Plane
from mcfruc.video.scene.cleanup import Cadence
from mcfruc.video.statistics import mean_squared_error

_SMALLEST_SIDE = 16
_BOX = 4
"""Fields are compared as means over boxes of this side, which takes off most coding noise."""

_AROUND = 4
"""A change is compared with the largest of this many before it, and of as many after it."""
_LEAST_MOTION = 0.05
"""Below this MSE the scene is still, and tells nothing."""
_CODED_REPEAT_SHARE = 0.2
"""A repeat that was coded changes by less than this share of the motion around it."""
_NEW_SHARE = 0.5
"""One that changes by more than this share is surely new."""
_PLAIN_REPEAT_SHARE = 0.03
"""Without a pattern to confirm it, a repeat must be this plain."""
_LONE_REPEAT_MOTION = 1.0
"""It must also lie amid an MSE of more than this."""

_LONGEST_CYCLE = 25
"""Converting 24 fps to 25 repeats one frame in this many."""
_FEWEST_REPEATS = 3
_EDIT_COST = 2.5
"""A pattern may start anew, as at an edit, if that explains more than this many frames."""
_MOST_MISFIT = 0.25
"""A pattern fits if it gets at most this share as many frames wrong as it repeats."""
_TELECINE = Fraction(1, 5)
"""In 3:2 pulldown, each field repeats in one frame of five."""
_FIELD_REPEAT_SHARE = 0.9
_FIELD_NEW_SHARE = 1.0
"""A repeated field changes by less than the first share of the other, and a new one by more."""

_LEAST_COMBING = 0.05
"""Fields of different frames must comb this share more than a frame's own, or nothing moves."""
_MOST_NEARER = 0.6
"""In interlaced video, one such pairing adds at most this share of what the other adds."""
_INTERLACED_SHARE = 0.6
"""So it must be in this share of the moving frames, always in the same order."""
_FEWEST_MOVING = 4


class _Fields(NamedTuple):
    """A frame as it is compared with the next."""

    small: list[Plane]
    """Both fields, shrunk."""
    between_top: Plane
    """The means of neighbouring top rows, which a progressive frame's bottom rows are near to."""
    bottom: Plane
    combing: float


class CadenceFinder:
    """Is shown every frame, and then tells how the video's own frames lie in them."""

    def __init__(self) -> None:
        self._previous: _Fields | None = None
        self._changes: list[list[float]] = []
        """For each frame but the first, the MSE of each field against that of the frame before."""
        self._combing: list[list[float]] = []
        """Its own fields' combing, then that with the earlier bottom and the earlier top field."""

    def add(self, luma: Plane) -> None:
        if min(luma.shape) < _SMALLEST_SIDE:
            return
        height, width = (side // (2 * _BOX) * 2 * _BOX for side in luma.shape)
        top, bottom = luma[0:height:2, :width], luma[1:height:2, :width]
        small = [_halved(_halved(field)) for field in (top, bottom)]
        between = cv2.addWeighted(top[:-1], 0.5, top[1:], 0.5, 0)
        now = _Fields(small, between, bottom[:-1], mean_squared_error(between, bottom[:-1]))
        before, self._previous = self._previous, now
        if before:
            self._changes.append(list(map(mean_squared_error, now.small, before.small)))
            own = (now.combing + before.combing) / 2
            crossed = (
                mean_squared_error(now.between_top, before.bottom),
                mean_squared_error(before.between_top, now.bottom),
            )
            self._combing.append([own, *crossed])

    def cadence(self, start: int) -> tuple[Cadence, list[int]]:
        """Return the cadence, and the irregular repeats. `start` is the first frame's index."""
        if not self._changes:
            return Cadence(), []
        by_field = np.array(self._changes).T
        changes = by_field.max(axis=0)  # A frame repeats only if both its fields do.
        indices = start + 1 + np.arange(len(changes))
        motion = _motion_around(changes, rank=2)  # The largest change may be a cut.
        is_lone = (changes <= _PLAIN_REPEAT_SHARE * motion) & (motion > _LONE_REPEAT_MOTION)
        field, is_dropped = _telecine(by_field)
        share = _TELECINE
        is_telecine = field is not None
        if is_telecine:
            is_lone[2:] &= ~is_dropped[:-2]  # These repeat a field anyway.
        else:
            share, is_dropped = _regular_repeats(_evidence(changes, _CODED_REPEAT_SHARE))
            if not share:  # Where the motion comes in bursts, only plain repeats stand out.
                share, is_dropped = _regular_repeats(_evidence(changes, _PLAIN_REPEAT_SHARE))
            field = _interlaced_field(np.array(self._combing)[~is_dropped])
        cadence = Cadence(1 - share, tuple(indices[is_dropped].tolist()), is_telecine, field)
        return cadence, indices[is_lone & ~is_dropped].tolist()


def _halved(plane: Plane) -> Plane:
    """OpenCV halves a plane twice several times as fast as it quarters it."""
    return cv2.resize(plane, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def _motion_around(changes: Floats, rank: int = 1) -> Floats:
    """Return the motion on the calmer side of each frame. At an end, the other side counts.

    A side's motion is its largest change, or with `rank` 2 the second largest.
    """
    padded = np.pad(changes, _AROUND, mode="reflect")
    largest = np.sort(sliding_window_view(padded, _AROUND))[:, -rank]
    return np.asarray(np.minimum(largest[: len(changes)], largest[-len(changes) :]))


def _evidence(changes: Floats, repeat_share: float) -> Integers:
    """Return 1 for each frame that looks like a repeat, −1 for one that is surely new, or 0."""
    motion = _motion_around(changes)
    evidence = (changes < repeat_share * motion).astype(int) - (changes > _NEW_SHARE * motion)
    return np.where(motion > _LEAST_MOTION, evidence, 0)


def _regular_repeats(evidence: Integers, shares: Sequence[Fraction] = ()) -> tuple[Fraction, Mask]:
    """Find the share of frames that repeat in a regular pattern, and mark them. It may be 0."""
    best = Fraction(0), np.zeros(len(evidence), bool)
    repeats = int((evidence > 0).sum())
    least_misfit = _MOST_MISFIT * repeats
    if repeats < _FEWEST_REPEATS:
        return best
    for share in shares or _likely_shares(evidence):
        misfit, is_repeat = _follow_pattern(evidence, share)
        # Most of the pattern's places must show it, so that a few stutters drop no other frame.
        is_seen = (evidence[is_repeat] > 0).sum() >= is_repeat.sum() / 2
        if misfit < least_misfit and is_seen:
            least_misfit = misfit
            best = share, is_repeat & (evidence >= 0)
    return best


def _likely_shares(evidence: Integers) -> list[Fraction]:
    """List simple fractions near the share of repeats, the simplest first."""
    places = np.flatnonzero(evidence > 0)
    # Over a whole clip, a calm stretch hides repeats. The usual gap between them does not show it.
    by_count = (len(places) - 1) / (places[-1] - places[0])
    by_gap = 1 / np.median(np.diff(places))
    shares = {
        Fraction(share).limit_denominator(cycle)
        for share in (by_count, by_gap)
        for cycle in (2, 3, 4, 5, 6, 12, _LONGEST_CYCLE)
    }
    return sorted((share for share in shares if 0 < share < 1), key=lambda share: share.denominator)


def _follow_pattern(evidence: Integers, share: Fraction) -> tuple[float, Mask]:
    """Lay evenly spread repeats over the frames. Return the frames that this gets wrong, and them.

    This is Viterbi's algorithm over the pattern's phase.
    """
    cycle = share.denominator
    pattern = np.diff(np.arange(cycle + 1) * share.numerator // cycle).astype(bool)
    says_repeat = pattern[(np.arange(len(evidence))[:, None] + np.arange(cycle)) % cycle]
    is_wrong = np.where(says_repeat, evidence[:, None] < 0, evidence[:, None] > 0)
    costs = np.zeros(cycle)
    came_from = np.empty(is_wrong.shape, np.int8)
    for frame, wrong in enumerate(is_wrong):
        after_edit = costs.min() + _EDIT_COST
        came_from[frame] = np.where(costs <= after_edit, np.arange(cycle), costs.argmin())
        costs = np.minimum(costs, after_edit) + wrong
    phase = int(costs.argmin())
    is_repeat = np.empty(len(evidence), bool)
    for frame in reversed(range(len(evidence))):
        is_repeat[frame] = says_repeat[frame, phase]
        phase = came_from[frame, phase]
    return float(costs.min()), is_repeat


def _telecine(by_field: Floats) -> tuple[int | None, Mask]:
    """Find the earlier field of 3:2 pulldown, if there is any, and the frames that repeat it.

    Its repeat is followed two frames later by the other field's, and that after three by its own.
    """
    repeats = []
    for own, other in (by_field, by_field[::-1]):
        # The frame's other field tells how much motion there is to miss.
        shares = (own + _LEAST_MOTION) / (other + _LEAST_MOTION)
        is_least = shares == sliding_window_view(np.pad(shares, 2, "edge"), 5).min(axis=1)
        evidence = (is_least & (shares < _FIELD_REPEAT_SHARE)).astype(int)
        evidence -= (shares > _FIELD_NEW_SHARE) & (other > _LEAST_MOTION)
        repeats.append(_regular_repeats(evidence, [_TELECINE])[1])
    for field, (earlier, later) in enumerate((repeats, repeats[::-1])):
        if (earlier[:-2] & later[2:]).sum() > max(earlier.sum() / 2, 1):
            return field, earlier
    return None, np.zeros_like(repeats[0])


def _interlaced_field(combing: Floats) -> int | None:
    """Return the earlier field of interlaced video, or None for progressive video.

    Across two frames, one pair of fields is then as near in time as a frame's own, and the other
    three times as far apart. In progressive video both pairs are one frame apart.
    """
    added = combing[:, 1:] - combing[:, :1]
    moving = added[added.max(axis=1) > _LEAST_COMBING * combing[:, 0] + _LEAST_MOTION]
    if len(moving) < _FEWEST_MOVING:
        return None
    for field in (0, 1):
        is_nearer = moving[:, field] < _MOST_NEARER * moving[:, 1 - field]
        if is_nearer.mean() >= _INTERLACED_SHARE:
            return field
    return None
