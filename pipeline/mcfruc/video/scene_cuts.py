"""Scene cuts, found while frames stream by.

A cut is a jump that motion cannot explain and that its neighbours do not share. The first test
spares fast pans, the second noise and water. Both are ratios, so contrast does not matter, and
bars are left out. Fades, dissolves and flashes are not cuts.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from mcfruc.common.arrays import Picture, Plane, depth_of

_SIDE = 48
_BAR_TOLERANCE = 1.0
_BAR_SHARE = 0.6  # Of a line; the rest may hold a logo or a subtitle.
_NARROWEST_PICTURE = 0.25  # Of a side. Upright video on a wide screen fills 0.32.

Thumbnail = NDArray[np.float32]
"""In 8-bit code values, at any depth."""


def thumbnail(luma: Plane) -> Thumbnail:
    """Means over boxes, taken from at most 4x4 samples of each."""
    box = max(1, min(round(np.sqrt(luma.size) / _SIDE), *luma.shape))
    rows, columns = luma.shape[0] // box * box, luma.shape[1] // box * box
    taps = sorted({box * part // 4 for part in range(4)})
    lines = _total([luma[tap:rows:box] for tap in taps])
    boxes = _total([lines[:, tap:columns:box] for tap in taps])
    return boxes.astype(np.float32) / np.float32(len(taps) ** 2 << depth_of(luma) - 8)


def _total(parts: list[Plane]) -> Plane:
    total = parts[0].astype(np.uint16)
    for part in parts[1:]:
        total += part
    return total


def without_bars(thumbnails: Sequence[Thumbnail]) -> Thumbnail:
    """[frame, row, column], less the bars that all share, whose edges would match across a cut."""
    frames = np.stack(thumbnails)
    frames = frames[:, _between_bars(frames)]
    return frames[:, :, _between_bars(frames.swapaxes(1, 2))]


def _between_bars(frames: Thumbnail) -> slice:
    rows = frames.shape[1]
    top, bottom = _bar_height(frames), _bar_height(frames[:, ::-1])
    # Less than that is an object on a plain ground, which must not pass for the whole scene.
    if rows - top - bottom + 2 < _NARROWEST_PICTURE * rows or top + bottom >= rows:
        return slice(None)
    return slice(top, rows - bottom)


def _bar_height(frames: Thumbnail) -> int:
    """With the row after the bar, whose boxes may lie partly in it."""
    levels = np.sort(frames[:, 0])[:, frames.shape[2] // 2, None, None]
    shares = (np.abs(frames - levels) <= _BAR_TOLERANCE).all(axis=0).mean(axis=1)
    height = int(np.append(shares < _BAR_SHARE, True).argmax())
    return height + 1 if height else 0


_LEAST_LIGHT, _MOST_SHADE = 0.3, 0.1
_WHITE, _WHITE_SHARE = 230, 0.5


def is_flash(frames: list[Thumbnail], sides: list[Thumbnail]) -> bool:
    """Whether each frame is brighter than the frames on both sides, and almost nowhere darker."""
    if not sides:
        return False
    pictures = without_bars([*frames, *sides])
    lit, unlit = pictures[: len(frames)], pictures[len(frames) :]
    # At either end of a video, a brighter frame may as well belong to another scene.
    if len(sides) == 1 and (lit >= _WHITE).mean(axis=(1, 2)).max() < _WHITE_SHARE:
        return False
    return all(_adds_light(frame, unlit) for frame in lit)


def _adds_light(frame: Thumbnail, unlit: Thumbnail) -> bool:
    light = np.maximum(frame - unlit.max(axis=0), 0).mean()
    shade = np.maximum(unlit.min(axis=0) - frame, 0).mean()
    change = np.abs(frame - unlit).mean(axis=(1, 2)).max()
    return bool(light > _LEAST_LIGHT * change and shade < _MOST_SHADE * light)


_BLOCK, _REACH = 12, 6
_BACKGROUND_BLURS, _STRENGTH_BLURS = 6, 3
_FAINTEST_DETAIL = 0.1  # In code values. Less is rounding.
_FLAT_ENERGY, _FEWEST_SAMPLES = 0.05, 36
_PLAIN_MATCH = 0.2
_LONGEST_PAN = 1 / 3  # Of a side.


def block_mismatch(first: Thumbnail, second: Thumbnail) -> float | None:
    """About 0 if motion explains all detail, and 1 if no more than chance. None without detail."""
    first, second = _detail(first), _detail(second)
    if first.size < _FEWEST_SAMPLES or (first**2 + second**2).mean() < _FLAT_ENERGY:
        return None
    in_place = _against_chance(first, second)
    if in_place < _PLAIN_MATCH:
        return in_place
    overlap = _overlap_after_pan(first, second)
    return min(in_place, _against_chance(*overlap)) if overlap else in_place


def _blurred(image: Thumbnail, times: int) -> Thumbnail:
    for _ in range(2 * times):
        padded = np.concatenate([image[:1], image, image[-1:]])
        image = np.asarray((padded[:-2] + padded[2:] + 2 * image) / 4, np.float32).T
    return image


def _detail(image: Thumbnail) -> Thumbnail:
    """Of about equal strength everywhere, so that one bright caption cannot outvote the rest."""
    smooth = _blurred(image, 1)  # Finer detail does not survive motion by part of a sample.
    detail = smooth - _blurred(smooth, _BACKGROUND_BLURS)
    floor = np.abs(detail).mean() ** 2 / 2 + _FAINTEST_DETAIL**2
    return np.asarray(detail / np.sqrt(_blurred(detail**2, _STRENGTH_BLURS) + floor), np.float32)


def _against_chance(first: Thumbnail, second: Thumbnail) -> float:
    """A search finds something even in another picture, the more so if it is small or smooth.

    The picture turned upside down tells how much.
    """
    turned = second[::-1, ::-1]
    error = _search_error(first, second) + _search_error(second, first)
    chance = _search_error(first, turned) + _search_error(turned, first)
    # A symmetric picture matches itself when turned.
    least_chance = _PLAIN_MATCH * float((first**2 + second**2).mean())
    return error / max(chance, least_chance, 1e-6)


def _search_error(current: Thumbnail, reference: Thumbnail) -> float:
    """The mean over blocks of their energy, times one less their best correlation nearby."""
    height, width = shape = min(_BLOCK, current.shape[0]), min(_BLOCK, current.shape[1])
    places = np.ix_(_starts(current.shape[0], height), _starts(current.shape[1], width))
    blocks = sliding_window_view(current, shape)[places].reshape(-1, 1, height * width)
    padded = np.pad(reference, _REACH)
    areas = sliding_window_view(padded, (height + 2 * _REACH, width + 2 * _REACH))[places]
    nearby = sliding_window_view(areas, shape, axis=(2, 3)).reshape(len(blocks), -1, height * width)
    energies = (blocks**2).sum(axis=2)
    norms = np.sqrt(energies * np.einsum("bps,bps->bp", nearby, nearby) + 1e-6)
    best = (np.einsum("bps,bs->bp", nearby, blocks[:, 0]) / norms).max(axis=1)
    return float((energies[:, 0] * (1 - best)).mean()) / (height * width)


def _starts(length: int, block: int) -> list[int]:
    """Of blocks spread from edge to edge."""
    gaps = round(length / block) - 1
    return [(length - block) * index // max(gaps, 1) for index in range(gaps + 1)]


def _overlap_after_pan(first: Thumbnail, second: Thumbnail) -> tuple[Thumbnail, Thumbnail] | None:
    """What both show after their likeliest shift. None if the block search covers that shift."""
    product = np.fft.rfft2(first) * np.fft.rfft2(second).conj()
    correlation = np.fft.irfft2(product, first.shape)
    reaches = (int(side * _LONGEST_PAN) for side in first.shape)
    down, right = (np.arange(-reach, reach + 1) for reach in reaches)
    row, column = divmod(int(correlation[np.ix_(down, right)].argmax()), len(right))
    shift = int(down[row]), int(right[column])
    if max(map(abs, shift)) <= _REACH // 2:
        return None
    return _shifted(first, *shift), _shifted(second, -shift[0], -shift[1])


def _shifted(image: Thumbnail, down: int, right: int) -> Thumbnail:
    rows, columns = image.shape
    return image[max(down, 0) : rows + min(down, 0), max(right, 0) : columns + min(right, 0)]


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
        found = block_mismatch(*self._pictures)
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
