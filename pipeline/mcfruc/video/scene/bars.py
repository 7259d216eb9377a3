"""Which pixels are the picture?

A bar is level in the mean of the frames, and ends at a sharp, straight edge. FFmpeg's `cropdetect`
asks only whether a line is dark, and so takes a night sky for a bar.
"""

from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np

from mcfruc.common.arrays import Floats, Plane, depth_of
from mcfruc.video.scene.cleanup import Area

_SAMPLE_EVERY = 4
"""Bars do not move, so only one frame in this many is looked at."""
_THINNEST = 4
"""Many cameras leave a dark line or two at an edge. That is no bar."""
_SMALLEST_PICTURE = 0.2
"""The picture fills this share of a side. Upright video on a wide screen has 0.32."""
_BLACK = 18
"""Black is 16 in limited range, or 0. A bar with no partner on the opposite side must be black."""
_CLEAN = 0.5
"""Its outermost line must also be free of noise: a deviation of at most this many code values."""
_SAME_LEVEL = 1.5
"""A line that differs from a bar's level by less than this is as good as the bar."""
_MOST_RINGING = 8
"""Compression shifts a bar's lines beside the picture by up to this many code values."""
_RINGING_LINES = 16
_SAMPLES_OF_A_LINE = 256
_SHARPNESS = 4
"""The picture's first lines differ from the bar's level this many times as much as its own do."""
_RAMP_STEPS = 5
"""An edge rises by this many of the usual steps that follow it. A ramp would rise by three."""


class _Bar(NamedTuple):
    """What lies at one side of the frame."""

    lines: int
    """The lines up to a sharp edge, or 0 if there is none."""
    level: float
    level_lines: int
    """The lines that have the level throughout, whatever follows them."""


class BarFinder:
    """Is shown every frame, and then tells the picture's area."""

    def __init__(self) -> None:
        self._sum: np.ndarray | None = None
        self._seen = 0
        self._unit = 1
        self._noise: list[list[float]] = []

    def add(self, luma: Plane) -> None:
        self._seen += 1
        if self._seen % _SAMPLE_EVERY != 1:
            return
        if self._sum is None:
            self._sum = np.zeros(luma.shape, np.float64)
        cv2.accumulate(luma, self._sum)
        self._unit = 1 << (depth_of(luma) - 8)
        edges = luma[0], luma[-1], luma[:, 0], luma[:, -1]
        self._noise.append([float(line.std()) / self._unit for line in edges])

    def area(self) -> Area | None:
        """Return the picture inside the bars, or None if there are none."""
        if self._sum is None:
            return None
        mean = self._sum / (len(self._noise) * self._unit)
        is_clean = np.median(self._noise, axis=0) <= _CLEAN
        rows = _between_bars(mean, is_clean[:2])
        columns = _between_bars(mean.T, is_clean[2:])
        # An edge must run along the whole picture, and not only beside a light in the dark.
        rows, columns = (
            _between_bars(mean[:, columns], is_clean[:2], is_all_picture=True),
            _between_bars(mean[rows].T, is_clean[2:], is_all_picture=True),
        )
        area = Area(columns.start, rows.start, len(columns), len(rows))
        return None if (area.height, area.width) == mean.shape else area


def picture_area(lumas: Iterable[Plane]) -> Area | None:
    finder = BarFinder()
    for luma in lumas:
        finder.add(luma)
    return finder.area()


def _between_bars(mean: Floats, is_clean: Iterable[bool], is_all_picture: bool = False) -> range:
    """Return the rows between the top and bottom bars. `is_all_picture` rules out side bars."""
    height, width = mean.shape
    mean = mean[:, :: max(width // _SAMPLES_OF_A_LINE, 1)]
    first, last = _bar(mean, is_all_picture), _bar(mean[::-1], is_all_picture)
    are_alike = abs(first.level - last.level) <= _SAME_LEVEL
    is_pair = are_alike and first.lines > 0 and last.lines > 0
    # White or grey bars are centred. A sky and a floor of one level would hardly be.
    is_pair = is_pair and (first.level <= 2 * _BLACK or abs(first.lines - last.lines) <= 2)
    top, bottom = (
        bar.lines if is_pair or (clean and bar.level <= _BLACK) else 0
        for bar, clean in zip((first, last), is_clean, strict=True)
    )
    if are_alike:  # Where the picture is as black as its bar, only the opposite bar shows an edge.
        top = top or (bottom if first.level_lines >= bottom else 0)
        bottom = bottom or (top if last.level_lines >= top else 0)
    rows = range(top + top % 2, height - bottom)
    return rows if len(rows) >= _SMALLEST_PICTURE * height else range(height)


def _bar(mean: Floats, is_all_picture: bool) -> _Bar:
    """Find the bar at the top of the mean frame."""
    level = float(np.median(mean[0]))
    if np.quantile(np.abs(mean[0] - level), 0.9) > _SAME_LEVEL:
        return _Bar(0, level, 0)
    deviations = np.abs(mean - level)
    # The columns of any side bars tell nothing.
    shown = np.flatnonzero((deviations > _SAME_LEVEL).mean(axis=0) > _SMALLEST_PICTURE / 2)
    if not len(shown):
        return _Bar(0, level, 0)
    if not is_all_picture:
        deviations = deviations[:, shown[0] : shown[-1] + 1]
    # A median ignores a logo or a subtitle in the bar.
    profile, upper = np.quantile(deviations, [0.5, 0.95], axis=1)
    lines = _lines_to_edge(profile)
    is_level = upper <= _SAME_LEVEL
    if is_level[: max(lines - _RINGING_LINES, lines // 4, 1)].mean() < 0.5:
        lines = 0
    return _Bar(lines, level, int(np.argmin(is_level)))


def _lines_to_edge(profile: Floats) -> int:
    """Count the lines before the sharpest rise of a profile, near where it first leaves 0."""
    leaves = int(np.argmax(profile > _SAME_LEVEL))
    best = 0
    best_rise = 0.0
    for line in range(max(leaves, 1), min(leaves + _RINGING_LINES, len(profile) - 3) + 1):
        # The line just before may be a mixture, if the picture was scaled with its bars.
        bar = profile[: max(line - 1, 1)].max()
        picture = profile[line : line + 3].min()
        rise = picture - profile[line - 1] / 2
        is_edge = bar <= _MOST_RINGING and picture > max(_SHARPNESS * bar, _SAME_LEVEL)
        if is_edge and rise > best_rise and not _is_ramp(profile, line):
            best, best_rise = line, rise
    return best if best >= _THINNEST else 0


def _is_ramp(profile: Floats, line: int) -> bool:
    """Tell whether a profile goes on rising about as it does at this line, as below a night sky."""
    step = profile[line + 1] - profile[max(line - 2, 0)]
    usual_step = np.median(np.diff(profile[line + 1 : line + _RINGING_LINES // 2 + 2]))
    return bool(step < _RAMP_STEPS * usual_step)
