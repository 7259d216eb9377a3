"""A change of brightness between two frames, as in a fade, a flash or an exposure step."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.arrays import Floats, Plane
from mcfruc.motion.surface import Surface

_NOTICEABLE = 1.5
"""Code values. A search copes with less."""
_LEAST_GAIN, _MOST_GAIN = 0.25, 4.0
_ROUNDS = 4


class Lighting(NamedTuple):
    """`gain * second + offset` is as bright as the first frame."""

    gain: float = 1.0
    offset: float = 0.0

    def applied(self, second: Surface) -> Surface:
        if self == STEADY:
            return second
        table = np.clip(np.rint(self.gain * np.arange(256) + self.offset), 0, 255)
        return table.astype(np.uint8).take(second)


STEADY = Lighting()


def _if_noticeable(gain: float, offset: float, mean: float, spread: float) -> Lighting:
    gain, level = float(min(max(gain, _LEAST_GAIN), _MOST_GAIN)), gain * mean + offset
    is_plain = abs(level - mean) + abs(gain - 1) * spread > _NOTICEABLE
    return Lighting(gain, level - gain * mean) if is_plain else STEADY


def guessed(first: Plane, second: Plane) -> Lighting:
    """From the whole pictures, before any motion is known. What moves in or out misleads it."""
    (mean, spread), (other_mean, other_spread) = map(_moments, (first, second))
    gain = (spread + 1) / (other_spread + 1)
    return _if_noticeable(gain, mean - gain * other_mean, other_mean, other_spread)


def _moments(plane: Plane) -> tuple[float, float]:
    samples = plane.astype(np.float64).ravel()
    mean = samples.sum() / samples.size
    return mean, max(samples @ samples / samples.size - mean**2, 0) ** 0.5


def matched(first: Plane, second: Plane, field: NDArray[np.int32], block: int) -> Lighting:
    """From the samples that a field pairs. Those that fit badly count less."""
    vectors = field[..., None].view(np.int16)
    step = max(2, int((first.size / 1500) ** 0.5))
    y, x = np.arange(0, len(first), step)[:, None], np.arange(0, first.shape[1], step)
    shift = (vectors[y // block, x // block] + 2) >> 2
    across, down = x + shift[..., 0], y + shift[..., 1]
    is_inside = (across >= 0) & (across < first.shape[1]) & (down >= 0) & (down < len(first))
    if not is_inside.any():
        return STEADY
    own = first[::step, ::step][is_inside].astype(np.float64)
    return _robust_line(second[down[is_inside], across[is_inside]].astype(np.float64), own)


def _robust_line(other: Floats, own: Floats) -> Lighting:
    gain, offset = 1.0, float(np.median(own - other))
    for _ in range(_ROUNDS):
        weights = 1 / (1 + np.abs(own - gain * other - offset))
        weights /= weights.sum()
        mean, own_mean = weights @ other, weights @ own
        spread, own_spread = (np.sqrt(weights @ v**2) for v in (other - mean, own - own_mean))
        gain = (own_spread + 1) / (spread + 1)
        offset = own_mean - gain * mean
    return _if_noticeable(gain, offset, mean, spread)
