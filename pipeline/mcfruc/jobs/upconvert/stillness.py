"""Finding where a source stands still: its pauses and its repeated frames."""

from array import array
from collections.abc import Iterable, Iterator
from fractions import Fraction
from math import isqrt

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mcfruc.common.arrays import Floats, depth_of
from mcfruc.common.errors import Notify
from mcfruc.common.spelling import option_name
from mcfruc.jobs.upconvert.stream import SourceFrame

_PAUSE_SECONDS = Fraction(1, 4)
"""A pause is longer than this, so that a few dropped frames are still interpolated."""
_PAUSE_STEPS = Fraction(7, 2)
"""It also lasts more usual steps than this, so that a slow rate is still interpolated."""

_SAMPLES = 1024
"""About this many samples of each frame are compared, so that the cost is negligible."""
_LONGEST_RUN = 5
"""The most repeats in a row that judder. More are a still scene."""
_MOTION_RATIO = 4
"""Motion changes a frame this many times as much as a repeat does, which coding has blurred."""
_LEAST_MOTION = 0.25
"""Motion changes it by this many code values more, so that noise in a still scene is none."""
_NOTABLE_SHARE = 0.02
"""A smaller share of repeats gets no notice. Converting 24 fps to 25 repeats 4%."""


def hold_pauses(
    frames: Iterable[SourceFrame], fps: Fraction, notify: Notify
) -> Iterator[SourceFrame]:
    """Start a new scene after each pause, so that the picture holds until then."""
    longest_step = max(_PAUSE_SECONDS, _PAUSE_STEPS / fps)
    count = 0
    first_pause = ""
    previous = None
    for frame in frames:
        step = 0 if previous is None else frame.time - previous
        is_after_pause = step > longest_step
        if is_after_pause:
            count += 1
            if count == 1:
                first_pause = f"at {float(frame.time - step):.2f} s for {float(step):.2f} s"
        previous = frame.time
        yield frame._replace(starts_scene=frame.starts_scene or is_after_pause)
    if count:
        pauses = first_pause if count == 1 else f"{count} times, first {first_pause}"
        notify(f"It pauses {pauses}. The picture holds through a pause, and is not interpolated.")


def report_repeats(frames: Iterable[SourceFrame], notify: Notify) -> Iterator[SourceFrame]:
    """Pass the frames on, and notify at the end if a notable share of them are repeats."""
    changes = array("f")
    previous = None
    for frame in frames:
        luma = frame.picture[0]
        stride = isqrt(luma.size // _SAMPLES) | 1  # Odd, so as not to follow a codec's blocks.
        samples = luma[::stride, ::stride].astype(np.int16)
        if previous is not None:
            total = int(np.abs(samples - previous).sum())
            changes.append(total / (samples.size * 2 ** (depth_of(luma) - 8)))
        previous = samples
        yield frame
    repeats = _count_repeats(np.array(changes)) if changes else 0
    if repeats > _NOTABLE_SHARE * len(changes):
        notify(
            f"It has repeated frames, about {repeats} of {len(changes) + 1}, so the result "
            "judders. Remove them first, as FFmpeg's filter mpdecimate does, and give "
            f"{option_name('to_fps')}."
        )


def _count_repeats(changes: Floats) -> int:
    """Count the frames that hardly change, with motion shortly before and after them.

    `changes` holds the mean absolute difference of each frame from the one before.
    """
    largest = sliding_window_view(np.pad(changes, _LONGEST_RUN), _LONGEST_RUN).max(axis=1)
    motion = np.minimum(largest[: len(changes)], largest[-len(changes) :])
    return int(np.count_nonzero(motion > _MOTION_RATIO * changes + _LEAST_MOTION))
