"""Finding where a source stands still: its pauses and its repeated frames."""

from array import array
from collections.abc import Iterable, Iterator
from fractions import Fraction
from math import isqrt

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mcfruc.common.arrays import Floats, depth_of
from mcfruc.common.errors import Notify
from mcfruc.jobs.upconvert.stream import SourceFrame

_PAUSE_SECONDS, _PAUSE_STEPS = Fraction(1, 4), Fraction(7, 2)
"""A pause exceeds both. A few dropped frames, and the steps of a slow rate, are interpolated."""

_SAMPLES = 1024
"""About this many samples of each frame are compared, so that the cost is negligible."""
_LONGEST_RUN = 5
"""The most repeats in a row that judder. More are a still scene."""
_MOTION_RATIO, _LEAST_MOTION = 4, 0.25
"""Motion exceeds a repeat's change by this ratio and these code values. Coding blurs repeats."""
_NOTABLE_SHARE = 0.02


def hold_pauses(
    frames: Iterable[SourceFrame], fps: Fraction, notify: Notify
) -> Iterator[SourceFrame]:
    """Start a new scene after each pause, so that the picture holds until then."""
    longest_step = max(_PAUSE_SECONDS, _PAUSE_STEPS / fps)
    count, first_pause, previous = 0, "", None
    for frame in frames:
        if previous is not None and (step := frame.time - previous) > longest_step:
            first_pause = first_pause or f"at {float(previous):.2f} s for {float(step):.2f} s"
            count, frame = count + 1, frame._replace(starts_scene=True)
        previous = frame.time
        yield frame
    if count:
        pauses = first_pause if count == 1 else f"{count} times, first {first_pause}"
        notify(f"It pauses {pauses}. The picture holds through a pause, and is not interpolated.")


def report_repeats(frames: Iterable[SourceFrame], notify: Notify) -> Iterator[SourceFrame]:
    """Pass the frames on, and notify at the end if a notable share of them are repeats."""
    changes, previous = array("f"), None
    for frame in frames:
        luma = frame.picture[0]
        stride = isqrt(luma.size // _SAMPLES) | 1  # Odd, so as not to follow a codec's blocks.
        samples = luma[::stride, ::stride].astype(np.int16)
        if previous is not None:
            total = int(np.abs(samples - previous).sum())
            changes.append(total / (samples.size << depth_of(luma) - 8))
        previous = samples
        yield frame
    if changes and (repeats := _count_repeats(np.array(changes))) > _NOTABLE_SHARE * len(changes):
        notify(
            f"It has repeated frames, about {repeats} of {len(changes) + 1}, so the result "
            "judders. Remove them first, as FFmpeg's filter mpdecimate does, and give --to-fps."
        )


def _count_repeats(changes: Floats) -> int:
    """Count the frames that hardly change, with motion shortly before and after them.

    `changes` holds the mean absolute difference of each frame from the one before.
    """
    largest = sliding_window_view(np.pad(changes, _LONGEST_RUN), _LONGEST_RUN).max(axis=1)
    motion = np.minimum(largest[: len(changes)], largest[-len(changes) :])
    return int(np.count_nonzero(motion > _MOTION_RATIO * changes + _LEAST_MOTION))
