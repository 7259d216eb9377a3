"""Where the key frames fall. A phase is one placement: every D-th frame, from some first one."""

import math
from itertools import pairwise

from mcfruc.common.errors import Notify
from mcfruc.measure.clip import Clip

ENOUGH_FRAMES = 60
"""What `auto` aims at."""
_FEW_FRAMES = 30


def key_frames(
    clip: Clip, frames: int, distances: set[int], phases: int | str, notify: Notify
) -> dict[int, list[range]]:
    """The key frames of each phase, for each distance that can be measured."""
    chosen = {}
    for distance in sorted(distances):
        firsts = range(1 if phases == 1 else distance)
        usable = [keys for first in firsts if _pairs(clip, keys := range(first, frames, distance))]
        if usable:
            chosen[distance] = _spread(usable, _count(clip, usable, phases))
        elif distance >= frames:
            needed = f"it needs {distance + 1} frames, and there are only {frames}"
            notify(f"Distance {distance} is skipped: {needed}.")
        else:
            notify(f"Distance {distance} is skipped: every pair of frames lies across a cut.")
    if all(own == [range(0, frames, distance)] for distance, own in chosen.items()):
        chosen = _on_one_span(clip, frames, chosen, notify)
    if phases == 1:
        _notice_few_frames(clip, chosen, notify)
    return chosen


def _pairs(clip: Clip, keys: range) -> int:
    return sum(not clip.has_cut(*pair) for pair in pairwise(keys))


def _count(clip: Clip, usable: list[range], phases: int | str) -> int:
    if phases == "auto":
        each = sum(_pairs(clip, keys) for keys in usable) / len(usable)
        phases = max(1, round(ENOUGH_FRAMES / each))
    return min(phases, len(usable)) if isinstance(phases, int) else len(usable)


def _spread(usable: list[range], count: int) -> list[range]:
    """Neighbouring phases see nearly the same motion, so those far apart tell more."""
    return [usable[number * len(usable) // count] for number in range(count)]


def _on_one_span(
    clip: Clip, frames: int, chosen: dict[int, list[range]], notify: Notify
) -> dict[int, list[range]]:
    """End every distance on the same frame, if the clip is long enough for that."""
    period = math.lcm(*chosen)
    last = (frames - 1) // period * period
    common = {distance: [range(0, last + 1, distance)] for distance in chosen}
    if not all(_pairs(clip, keys) for (keys,) in common.values()):
        notify(
            "The distances cover slightly different spans of time: an equal span needs at least "
            f"{last + period + 1} frames."
        )
        return chosen
    if last < 0.9 * (frames - 1):
        notify(
            f"Only the first {last + 1} of {frames} frames are measured, so that every "
            "distance covers the same span of time."
        )
    return common


def _notice_few_frames(clip: Clip, chosen: dict[int, list[range]], notify: Notify) -> None:
    longest = max(chosen, default=1)
    if longest > 1 and (scored := _pairs(clip, chosen[longest][0])) < _FEW_FRAMES:
        notify(
            f"Distance {longest} scores only {scored} frame{'s' * (scored > 1)}, so its result "
            "depends on where the key frames fall. --phases auto scores more."
        )
