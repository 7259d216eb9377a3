"""Detecting scene cuts while frames stream by.

A cut is a jump that motion cannot explain and that its neighbours do not share. The first test
spares fast pans, the second noise and water. Both are ratios, so contrast does not matter, and
bars and a still surround are left out. Fades, dissolves and flashes are not cuts.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from mcfruc.common.arrays import Picture, Plane, depth_of

Thumbnail = NDArray[np.float32]
"""A small copy of a frame's luma, or a stack of them, in 8-bit code values at any depth."""

# Thumbnails, and the bars around a picture.
_THUMBNAIL_SIDE = 48
"""A thumbnail has about as many samples as a square of this side. It shows layout, not noise."""
_BAR_TOLERANCE = 1.0
"""The samples of a bar lie within this many code values of one another."""
_BAR_SHARE = 0.6
"""This share of a line must be of the bar's level. The rest may hold a logo or a subtitle."""
_NARROWEST_PICTURE = 0.25
"""The picture between bars fills this share of a side. Upright video on a wide screen has 0.32."""

# A window in a still surround.
_WINDOW_CHANGE = 4.0
"""A sample has changed if it differs by more code values than this."""
_WINDOW_LINE = 0.15
"""The window spans the lines in which this share of the samples has changed."""
_WINDOW_FILL = 0.75
"""This share of its samples has changed. A moving object fills its bounding box less."""
_SMALLEST_WINDOW = 0.1
_SURROUND_SHARE = 0.05
"""The surround changes by at most this share of what the window does."""

# Flashes.
_LEAST_LIGHT = 0.3
"""Added light must make up this share of a frame's change, or the change is that of a scene."""
_MOST_SHADE = 0.1
"""Against the light that it adds, a flash takes away at most this share elsewhere."""
_WHITE = 230
"""A sample of this code value is as good as white, also in limited range."""
_WHITE_SHARE = 0.5
"""At an end of the video, a frame is a flash only if this share of it is white."""

# The block search.
_BLOCK = 12
"""The side of a block. A thumbnail holds about 16 of them."""
_SEARCH_RANGE = 6
"""The search reaches this many samples to each side. A longer pan is found separately."""
_BACKGROUND_BLURS = 6
"""Blurring this often leaves the background, which is taken off to leave the detail."""
_STRENGTH_BLURS = 3
"""The detail's energy is blurred this often, to give its local strength."""
_FAINTEST_DETAIL = 0.1
"""Detail of fewer code values than this is rounding."""
_FLAT_ENERGY = 0.05
"""Two pictures whose detail has less energy than this are flat, and give nothing to match."""
_FEWEST_SAMPLES = 36
"""In a smaller picture than this, anything matches by chance."""
_PLAIN_MATCH = 0.2
"""A block mismatch below this needs no search for a pan: the pictures plainly match."""
_LONGEST_PAN = 1 / 3
"""A pan is looked for up to this share of a side, so that most of the picture still overlaps."""

# Jumps, which are mean absolute differences between thumbnails.
_NEIGHBOURS = 2
"""A step is compared with this many steps on each side of it."""
_SMALLEST_JUMP = 1.0
"""A jump of fewer code values than this is no cut, however faint the pictures are."""
_JUMP_BETWEEN_FLATS = 32.0
"""Between two flat pictures, a jump of more code values than this is a cut."""
_SMALLEST_SHARE_OF_CONTRAST = 0.3
"""A cut's jump is at least this share of the pictures' own contrast."""
_JUMP_STANDS_OUT = 1.25
"""A cut's jump exceeds the usual one of its neighbours by more than this factor."""
_JUMP_DECISIVE = 2.5
"""Beyond this factor, the neighbours' block mismatch need not be compared as well."""

# The scale of `block_mismatch`.
_UNRELATED = 0.65
"""Pictures count as unrelated above this. Unrelated ones score about 1, and seldom under 0.8."""
_MISMATCH_STANDS_OUT = 0.3
"""A cut's mismatch exceeds that of its neighbours by this, unless its jump is decisive."""

_FLASHES = (range(-2, 0), range(-1, 1), range(2), range(-1, 0), range(1))
"""The runs of one or two frames that touch the step from frame −1 to frame 0."""


class _Step:
    """The change from one frame to a later one. Only `jump` is cheap."""

    def __init__(self, before: Thumbnail, after: Thumbnail) -> None:
        self.before = before
        self.after = after
        self.jump = _jump(before, after)

    @cached_property
    def _pictures(self) -> Thumbnail:
        return _changing_part(without_bars([self.before, self.after]))

    @cached_property
    def is_large(self) -> bool:
        """Whether the jump is large, both in code values and against the pictures' contrast."""
        contrast = max(float(np.abs(image - image.mean()).mean()) for image in self._pictures)
        return _jump(*self._pictures) >= max(_SMALLEST_JUMP, _SMALLEST_SHARE_OF_CONTRAST * contrast)

    @cached_property
    def unexplained(self) -> float:
        """The block mismatch between the two pictures."""
        mismatch = block_mismatch(*self._pictures)
        if mismatch is not None:
            return mismatch
        # Between two flat pictures there is no detail to match; a large jump is all there is.
        return 1.0 if _jump(*self._pictures) > _JUMP_BETWEEN_FLATS else 0.0

    @property
    def joins_unrelated_pictures(self) -> bool:
        return self.is_large and self.unexplained > _UNRELATED


_Steps = dict[int, _Step]
"""Steps by the frame that each leads to, counted from the frame in question."""


def are_unrelated(first: Thumbnail, second: Thumbnail) -> bool:
    """Tell whether two frames show different scenes, as far as the two alone can tell."""
    return _Step(first, second).joins_unrelated_pictures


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


def _is_cut(steps: _Steps) -> bool:
    """Return whether frame 0 starts a new scene."""
    if 0 not in steps or _is_ordinary(steps):
        return False
    if not _stands_out(steps[0], _neighbours(steps, left_out=range(0))):
        return False
    frames = {at - 1: step.before for at, step in steps.items()}
    frames |= {at: step.after for at, step in steps.items()}
    for flash in _FLASHES:
        sides = [frames[at] for at in (flash.start - 1, flash.stop) if at in frames]
        if all(at in frames for at in flash) and is_flash([frames[at] for at in flash], sides):
            return len(sides) == 2 and _scene_changes_under(flash, _Step(*sides), steps)
    return True


def _is_ordinary(steps: _Steps) -> bool:
    """Return whether the jumps alone rule out a cut, which settles most frames."""
    jumps = [step.jump for at, step in steps.items() if at]
    return len(jumps) == 2 * _NEIGHBOURS and steps[0].jump <= _JUMP_STANDS_OUT * min(jumps)


def _stands_out(step: _Step, around: list[_Step], frames_apart: int = 1) -> bool:
    """Return whether a step joins unrelated pictures, and exceeds the steps around it."""
    usual_jump = _typical_level([other.jump for other in around]) * frames_apart**0.5
    if step.jump <= _JUMP_STANDS_OUT * usual_jump or not step.joins_unrelated_pictures:
        return False
    if step.jump > _JUMP_DECISIVE * usual_jump:
        return True
    usual_mismatch = _typical_level([other.unexplained for other in around])
    return step.unexplained > usual_mismatch + _MISMATCH_STANDS_OUT


def _scene_changes_under(flash: range, across: _Step, steps: _Steps) -> bool:
    """Return whether a flash covers a cut, and frame 0 is to be marked for it.

    Of the steps that touch the flash, only the last one that joins unrelated pictures is marked.
    """
    if any(steps[at].joins_unrelated_pictures for at in range(1, flash.stop + 1)):
        return False
    around = _neighbours(steps, range(flash.start, flash.stop + 1))
    return _stands_out(across, around, len(flash) + 1)


def _neighbours(steps: _Steps, left_out: range) -> list[_Step]:
    """List the steps that tell how fast the scene moves. Repeats and flashes are left out."""
    neighbours = []
    for offsets in ((-2, -1), (1, 2)):
        side = [steps[at] for at in offsets if at in steps and at not in left_out]
        if len(side) < 2 or not _goes_there_and_back(*side):
            neighbours += [step for step in side if step.jump]
    return neighbours


def _goes_there_and_back(first: _Step, second: _Step) -> bool:
    return 2 * _jump(first.before, second.after) < min(first.jump, second.jump)


def _typical_level(values: list[float]) -> float:
    """Return the largest value, or of three or more the second largest.

    So two cuts that lie close together do not hide each other.
    """
    if len(values) > 2:
        return sorted(values)[-2]
    return max(values, default=0.0)


def _jump(before: Thumbnail, after: Thumbnail) -> float:
    """Return the mean absolute difference, in code values."""
    return float(np.abs(after - before).sum()) / after.size


def thumbnail(luma: Plane) -> Thumbnail:
    """Shrink luma to means over boxes, taken from at most 4x4 samples of each."""
    box = max(1, min(round(np.sqrt(luma.size) / _THUMBNAIL_SIDE), *luma.shape))
    rows, columns = luma.shape[0] // box * box, luma.shape[1] // box * box
    taps = sorted({box * part // 4 for part in range(4)})
    lines = _sum_planes([luma[tap:rows:box] for tap in taps])
    boxes = _sum_planes([lines[:, tap:columns:box] for tap in taps])
    extra_bits = depth_of(luma) - 8
    return boxes.astype(np.float32) / np.float32(len(taps) ** 2 << extra_bits)


def _sum_planes(parts: list[Plane]) -> Plane:
    total = parts[0].astype(np.uint16)
    for part in parts[1:]:
        total += part
    return total


def without_bars(thumbnails: Sequence[Thumbnail]) -> Thumbnail:
    """Stack thumbnails as [frame, row, column], less the bars that all of them share.

    The bars' edges would match across a cut.
    """
    frames = np.stack(thumbnails)
    frames = frames[:, _between_bars(frames)]
    return frames[:, :, _between_bars(frames.swapaxes(1, 2))]


def _changing_part(pair: Thumbnail) -> Thumbnail:
    """Cut two pictures down to a window that changes, if all around it stands still."""
    change = np.abs(pair[1] - pair[0])
    has_changed = change > _WINDOW_CHANGE
    rows, columns = (np.flatnonzero(has_changed.mean(axis) > _WINDOW_LINE) for axis in (1, 0))
    if not len(rows) or not len(columns):
        return pair
    window = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    inside = change[window]
    surround = change.size - inside.size
    is_still = change.sum() - inside.sum() < _SURROUND_SHARE * inside.mean() * surround
    is_filled = has_changed[window].mean() >= _WINDOW_FILL
    if is_still and is_filled and inside.size >= _SMALLEST_WINDOW * change.size:
        return pair[:, *window]
    return pair


def _between_bars(frames: Thumbnail) -> slice:
    """Return the rows between the top and bottom bars."""
    rows = frames.shape[1]
    top, bottom = _bar_height(frames), _bar_height(frames[:, ::-1])
    # Less than that is an object on a plain ground, which must not pass for the whole scene.
    if rows - top - bottom + 2 < _NARROWEST_PICTURE * rows or top + bottom >= rows:
        return slice(None)
    return slice(top, rows - bottom)


def _bar_height(frames: Thumbnail) -> int:
    """Count the rows of the top bar, and the row after it, whose boxes may lie partly in it."""
    # In each frame, the level of the bar is the median of the top row.
    levels = np.sort(frames[:, 0])[:, frames.shape[2] // 2, None, None]
    is_bar = (np.abs(frames - levels) <= _BAR_TOLERANCE).all(axis=0)
    picture_rows = np.flatnonzero(is_bar.mean(axis=1) < _BAR_SHARE)
    height = int(picture_rows[0]) if len(picture_rows) else len(is_bar)
    return height + 1 if height else 0


def is_flash(frames: list[Thumbnail], sides: list[Thumbnail]) -> bool:
    """Return whether each frame is brighter than those on both sides, and almost nowhere darker."""
    if not sides:
        return False
    pictures = without_bars([*frames, *sides])
    lit = pictures[: len(frames)]
    unlit = pictures[len(frames) :]
    # At either end of a video, a brighter frame may as well belong to another scene.
    if len(sides) == 1 and (lit >= _WHITE).mean(axis=(1, 2)).max() < _WHITE_SHARE:
        return False
    return all(_adds_light(frame, unlit) for frame in lit)


def _adds_light(frame: Thumbnail, unlit: Thumbnail) -> bool:
    light = np.maximum(frame - unlit.max(axis=0), 0).mean()
    shade = np.maximum(unlit.min(axis=0) - frame, 0).mean()
    change = np.abs(frame - unlit).mean(axis=(1, 2)).max()
    return bool(light > _LEAST_LIGHT * change and shade < _MOST_SHADE * light)


def block_mismatch(first: Thumbnail, second: Thumbnail) -> float | None:
    """Score the detail that motion leaves unexplained, or return None if there is no detail.

    The score is about 0 if motion explains all of it, and 1 if it explains no more than chance.
    """
    first = _detail(first)
    second = _detail(second)
    if first.size < _FEWEST_SAMPLES or (first**2 + second**2).mean() < _FLAT_ENERGY:
        return None
    in_place = _relative_search_error(first, second)
    if in_place < _PLAIN_MATCH:
        return in_place
    overlap = _overlap_after_pan(first, second)
    return min(in_place, _relative_search_error(*overlap)) if overlap else in_place


def _blur(image: Thumbnail, times: int) -> Thumbnail:
    for _ in range(2 * times):
        padded = np.concatenate([image[:1], image, image[-1:]])
        image = np.asarray((padded[:-2] + padded[2:] + 2 * image) / 4, np.float32).T
    return image


def _detail(image: Thumbnail) -> Thumbnail:
    """Band-pass an image to about equal strength everywhere, so that no caption dominates."""
    smooth = _blur(image, 1)  # Finer detail does not survive motion by part of a sample.
    detail = smooth - _blur(smooth, _BACKGROUND_BLURS)
    floor = np.abs(detail).mean() ** 2 / 2 + _FAINTEST_DETAIL**2
    return np.asarray(detail / np.sqrt(_blur(detail**2, _STRENGTH_BLURS) + floor), np.float32)


def _relative_search_error(first: Thumbnail, second: Thumbnail) -> float:
    """Return the error of a block search, as a share of its error by chance.

    A search finds something even in another picture, the more so if it is small or smooth. The
    picture turned upside down tells how much.
    """
    turned = second[::-1, ::-1]
    error = _search_error(first, second) + _search_error(second, first)
    chance = _search_error(first, turned) + _search_error(turned, first)
    # A symmetric picture matches itself when turned.
    least_chance = _PLAIN_MATCH * float((first**2 + second**2).mean())
    return error / max(chance, least_chance, 1e-6)


def _search_error(current: Thumbnail, reference: Thumbnail) -> float:
    """Return the mean over blocks of their energy, times one less their best correlation nearby."""
    height, width = min(_BLOCK, current.shape[0]), min(_BLOCK, current.shape[1])
    shape = height, width
    places = np.ix_(_block_starts(current.shape[0], height), _block_starts(current.shape[1], width))
    blocks = sliding_window_view(current, shape)[places].reshape(-1, 1, height * width)
    padded = np.pad(reference, _SEARCH_RANGE)
    area_shape = height + 2 * _SEARCH_RANGE, width + 2 * _SEARCH_RANGE
    areas = sliding_window_view(padded, area_shape)[places]
    nearby = sliding_window_view(areas, shape, axis=(2, 3)).reshape(len(blocks), -1, height * width)
    energies = (blocks**2).sum(axis=2)
    norms = np.sqrt(energies * np.einsum("bps,bps->bp", nearby, nearby) + 1e-6)
    best = (np.einsum("bps,bs->bp", nearby, blocks[:, 0]) / norms).max(axis=1)
    return float((energies[:, 0] * (1 - best)).mean()) / (height * width)


def _block_starts(length: int, block: int) -> list[int]:
    """Return the starts of blocks that are spread from edge to edge."""
    gaps = round(length / block) - 1
    return [(length - block) * index // max(gaps, 1) for index in range(gaps + 1)]


def _overlap_after_pan(first: Thumbnail, second: Thumbnail) -> tuple[Thumbnail, Thumbnail] | None:
    """Return what both images show after their likeliest shift.

    Return None if the block search covers that shift.
    """
    product = np.fft.rfft2(first) * np.fft.rfft2(second).conj()
    correlation = np.fft.irfft2(product, first.shape)
    reaches = (int(side * _LONGEST_PAN) for side in first.shape)
    down, right = (np.arange(-reach, reach + 1) for reach in reaches)
    row, column = divmod(int(correlation[np.ix_(down, right)].argmax()), len(right))
    shift = int(down[row]), int(right[column])
    if max(map(abs, shift)) <= _SEARCH_RANGE // 2:
        return None
    return _crop_shifted(first, *shift), _crop_shifted(second, -shift[0], -shift[1])


def _crop_shifted(image: Thumbnail, down: int, right: int) -> Thumbnail:
    rows, columns = image.shape
    return image[max(down, 0) : rows + min(down, 0), max(right, 0) : columns + min(right, 0)]
