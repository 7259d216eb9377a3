"""Choosing the key frames of each distance and phase."""

import math
from itertools import pairwise

from mcfruc.common.errors import Notify
from mcfruc.measure.meter import Clip

ENOUGH_FRAMES = 60
"""The number of scored frames that `--phases auto` aims at."""
_NEARLY_ALL = 0.9
"""Measuring less than this share of a clip's length gets a notice."""


def choose_key_frames(
    clip: Clip, frames: int, distances: set[int], phases: int | str, notify: Notify
) -> dict[int, list[range]]:
    """Choose the key frames of each phase, for each distance that can be measured."""
    chosen = {}
    for distance in sorted(distances):
        firsts = range(1 if phases == 1 else min(distance, frames - distance))
        every_phase = [range(first, frames, distance) for first in firsts]
        usable = [keys for keys in every_phase if _count_pairs(clip, keys)]
        if usable:
            chosen[distance] = _spread_phases(usable, _count_phases(clip, usable, phases))
        elif distance >= frames:
            needed = f"it needs {distance + 1} frames, and there are only {frames}"
            notify(f"Distance {distance} is skipped: {needed}.")
        else:
            notify(f"Distance {distance} is skipped: every pair of frames lies across a cut.")
    has_only_phase_0 = all(
        ranges == [range(0, frames, distance)] for distance, ranges in chosen.items()
    )
    if has_only_phase_0:
        chosen = _trim_to_one_span(clip, frames, chosen, notify)
    return chosen


def _count_pairs(clip: Clip, keys: range) -> int:
    """Count the pairs of neighbouring key frames that lie in one shot."""
    return sum(not clip.has_cut(*pair) for pair in pairwise(keys))


def _count_phases(clip: Clip, usable: list[range], phases: int | str) -> int:
    if phases == "auto":
        each = sum(_count_pairs(clip, keys) for keys in usable) / len(usable)
        phases = max(1, round(ENOUGH_FRAMES / each))
    return min(phases, len(usable)) if isinstance(phases, int) else len(usable)


def _spread_phases(usable: list[range], count: int) -> list[range]:
    """Choose phases that lie far apart, since neighbours see nearly the same motion."""
    return [usable[number * len(usable) // count] for number in range(count)]


def _trim_to_one_span(
    clip: Clip, frames: int, chosen: dict[int, list[range]], notify: Notify
) -> dict[int, list[range]]:
    """End every distance on the same frame, if the clip is long enough for that."""
    period = math.lcm(*chosen)
    last = (frames - 1) // period * period
    common = {distance: [range(0, last + 1, distance)] for distance in chosen}
    if not all(_count_pairs(clip, keys) for (keys,) in common.values()):
        notify(
            "The distances cover slightly different spans of time: an equal span needs at least "
            f"{last + period + 1} frames."
        )
        return chosen
    if last < _NEARLY_ALL * (frames - 1):
        notify(
            f"Only the first {last + 1} of {frames} frames are measured, so that every "
            "distance covers the same span of time."
        )
    return common
