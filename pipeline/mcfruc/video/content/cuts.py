"""Scene cuts, found while frames stream by.

A cut is a jump that motion cannot explain and that its neighbours do not share. The first test
spares fast pans, the second noise and water. Both are ratios, so contrast does not matter, and
bars are left out. Fades, dissolves and flashes are not cuts.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain

import numpy as np

from mcfruc.common.arrays import Picture
from mcfruc.video.content.flashes import is_flash
from mcfruc.video.content.likeness import mismatch
from mcfruc.video.content.thumbnails import Thumbnail, thumbnail, without_bars

_NEIGHBOURS = 2
# Mean absolute differences: in code values, then as a share of the pictures' own contrast.
_SMALLEST_JUMP, _JUMP_BETWEEN_FLATS = 1.0, 32.0
_SMALLEST_SHARE_OF_CONTRAST = 0.3
# Against the neighbours' jumps.
_JUMP_STANDS_OUT, _JUMP_TOWERS = 1.25, 2.5
# On the scale of `mismatch`, where unrelated pictures score about 1 and seldom under 0.8.
_UNRELATED, _MISMATCH_STANDS_OUT = 0.65, 0.3
_FLASHES = (range(-2, 0), range(-1, 1), range(2), range(-1, 0), range(1))
"""The runs of one or two frames that touch the step from frame −1 to frame 0."""


class _Step:
    """The change from one frame to a later one. Only `jump` is cheap."""

    def __init__(self, before: Thumbnail, after: Thumbnail) -> None:
        self.before, self.after = before, after
        self.jump = _jump(before, after)

    @cached_property
    def _pictures(self) -> Thumbnail:
        return without_bars([self.before, self.after])

    @cached_property
    def is_large(self) -> bool:
        contrast = max(float(np.abs(one - one.mean()).mean()) for one in self._pictures)
        return _jump(*self._pictures) >= max(_SMALLEST_JUMP, _SMALLEST_SHARE_OF_CONTRAST * contrast)

    @cached_property
    def unexplained(self) -> float:
        found = mismatch(*self._pictures)
        # Between two flat pictures there is no detail to match; a large jump is all there is.
        return float(_jump(*self._pictures) > _JUMP_BETWEEN_FLATS) if found is None else found

    @property
    def joins_unrelated_pictures(self) -> bool:
        return self.is_large and self.unexplained > _UNRELATED


_Steps = dict[int, _Step]
"""By the frame that each leads to, counted from the frame in question."""


def _jump(before: Thumbnail, after: Thumbnail) -> float:
    return float(np.abs(after - before).sum()) / after.size


def _usual(values: list[float]) -> float:
    """The second largest of several, so that two cuts close together do not hide each other."""
    return sorted(values)[-2 if len(values) > 2 else -1] if values else 0.0


def _stands_out(step: _Step, around: list[_Step], frames_apart: int = 1) -> bool:
    usual_jump = _usual([other.jump for other in around]) * frames_apart**0.5
    if step.jump <= _JUMP_STANDS_OUT * usual_jump or not step.joins_unrelated_pictures:
        return False
    if step.jump > _JUMP_TOWERS * usual_jump:
        return True
    return step.unexplained > _usual([other.unexplained for other in around]) + _MISMATCH_STANDS_OUT


def _neighbours(steps: _Steps, left_out: range) -> list[_Step]:
    """The steps that tell how fast the scene moves, which repeats and flashes do not."""
    found = []
    for offsets in ((-2, -1), (1, 2)):
        side = [steps[at] for at in offsets if at in steps and at not in left_out]
        if len(side) < 2 or not _goes_there_and_back(*side):
            found += [step for step in side if step.jump]
    return found


def _goes_there_and_back(first: _Step, second: _Step) -> bool:
    return 2 * _jump(first.before, second.after) < min(first.jump, second.jump)


def _is_ordinary(steps: _Steps) -> bool:
    """Settles most frames from the jumps alone."""
    jumps = [step.jump for at, step in steps.items() if at]
    return len(jumps) == 2 * _NEIGHBOURS and steps[0].jump <= _JUMP_STANDS_OUT * min(jumps)


def _is_cut(steps: _Steps) -> bool:
    if (
        0 not in steps
        or _is_ordinary(steps)
        or not _stands_out(steps[0], _neighbours(steps, range(0)))
    ):
        return False
    frames = {at - 1: step.before for at, step in steps.items()}
    frames |= {at: step.after for at, step in steps.items()}
    for flash in _FLASHES:
        sides = [frames[at] for at in (flash.start - 1, flash.stop) if at in frames]
        if all(at in frames for at in flash) and is_flash([frames[at] for at in flash], sides):
            return len(sides) == 2 and _scene_changes_under(flash, _Step(*sides), steps)
    return True


def _scene_changes_under(flash: range, across: _Step, steps: _Steps) -> bool:
    """A flash may cover a cut. That is one cut, at the last step that could be it."""
    if any(steps[at].joins_unrelated_pictures for at in range(1, flash.stop + 1)):
        return False
    around = _neighbours(steps, range(flash.start, flash.stop + 1))
    return _stands_out(across, around, len(flash) + 1)


def mark_cuts(pictures: Iterable[Picture]) -> Iterator[tuple[Picture, bool]]:
    """Yield each picture with whether it is the first of a new scene. Reads two frames ahead."""
    waiting: deque[Picture] = deque()
    steps: deque[_Step | None] = deque([None] * 2 * _NEIGHBOURS, maxlen=2 * _NEIGHBOURS + 1)
    previous = None
    for index, picture in enumerate(chain(pictures, [None] * _NEIGHBOURS)):
        current = None if picture is None else thumbnail(picture[0])
        steps.append(None if previous is None or current is None else _Step(previous, current))
        previous = current
        if picture is not None:
            waiting.append(picture)
        if index >= _NEIGHBOURS:
            known = {at: step for at, step in enumerate(steps, -_NEIGHBOURS) if step}
            yield waiting.popleft(), _is_cut(known)
