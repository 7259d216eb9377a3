"""Whether two thumbnails show the same things, wherever they moved and however they are lit."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mcfruc.video.content.thumbnails import Thumbnail

_BLOCK, _REACH = 12, 6
_BACKGROUND_BLURS, _STRENGTH_BLURS = 6, 3
_FAINTEST_DETAIL = 0.1  # In code values. Less is rounding.
_FLAT_ENERGY, _FEWEST_SAMPLES = 0.05, 36
_PLAIN_MATCH = 0.2
_LONGEST_PAN = 1 / 3  # Of a side.


def mismatch(first: Thumbnail, second: Thumbnail) -> float | None:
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
