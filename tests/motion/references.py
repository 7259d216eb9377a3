"""Plain NumPy versions of the sampling and matching kernels, and the pictures they are tried on.

They know no margins: a picture's edges repeat for ever. Vectors are (x, y) in quarter pels.
"""

import math
from fractions import Fraction

import numpy as np
from scipy.ndimage import correlate1d
from scipy.signal import lfilter

TAPS = [-1, 4, -11, 40, 40, -11, 4, -1]
EXTREME_VECTORS = [(32764, 32764), (-32764, -32764), (32763, -32763), (-4001, 3), (2, 4002)]


def noise(seed, shape):
    return np.random.default_rng(seed).integers(0, 256, shape, np.uint8)


def extremes(seed, shape):
    """Only 0 and 255, which overflow what can overflow."""
    return (noise(seed, shape) >> 7) * np.uint8(255)


def texture(seed, shape, rho=0.9):
    """A Markov image, as in the paper's model."""
    image = np.random.default_rng(seed).normal(size=shape)
    for axis in (0, 1):
        image = lfilter([1], [1, -rho], image, axis)
    return np.clip(128 + 40 * image / image.std(), 0, 255).astype(np.uint8)


def packed(vectors):
    return np.ascontiguousarray(vectors, np.int16).view(np.int32)[..., 0]


def unpacked(field):
    return np.ascontiguousarray(field)[..., None].view(np.int16).astype(int)


def random_vectors(seed, shape, reach):
    """[..., (x, y)], with the largest that can be stored among them if `reach` is None."""
    random = np.random.default_rng(seed)
    if reach is None:
        return random.choice([*EXTREME_VECTORS, (0, 0), (-90, 130), (70, -110)], shape)
    return random.integers(-reach, reach + 1, (*shape, 2))


def half_step(plane, axis):
    sums = correlate1d(plane.astype(int), TAPS, axis, mode="nearest", origin=-1)
    return np.clip((sums + 32) >> 6, 0, 255)


def halved(plane):
    sums = plane.astype(int)
    for axis in (0, 1):
        sums = correlate1d(sums, [1, 3, 3, 1], axis, mode="nearest", origin=-1)
    return ((sums[::2, ::2] + 32) >> 6).astype(np.uint8)


def rounded_outwards(value):
    return int(math.copysign(math.floor(abs(value) + Fraction(1, 2)), value))


class Endless:
    """A picture that can be read anywhere, to a quarter of a pel."""

    def __init__(self, plane):
        self.height, self.width = plane.shape
        whole = np.pad(plane, 8, "edge").astype(int)
        across = half_step(whole, 1)
        self._phases = [[whole, across], [half_step(whole, 0), half_step(across, 0)]]

    def half(self, x, y, width, height=None):
        rows = np.clip(np.arange(height or width) + y // 2 + 8, 0, self.height + 15)
        columns = np.clip(np.arange(width) + x // 2 + 8, 0, self.width + 15)
        return self._phases[y % 2][x % 2][rows[:, None], columns]

    def quarter(self, x, y, size):
        return (self.half(x // 2, y // 2, size) + self.half(-(-x // 2), -(-y // 2), size) + 1) // 2


def half_pel_sides(vector, time):
    """Half pels from a block at `time`, a share of the way, to the first frame and the second."""
    return [
        np.array([rounded_outwards(int(length) * part / 2) for length in vector])
        for part in (-time, 1 - time)
    ]


def mismatch(first, second, time, sparse, x, y, vector):
    back, on = half_pel_sides(vector, time)
    corner = np.array([2 * x, 2 * y])
    gaps = np.abs(first.half(*corner + back, 16) - second.half(*corner + on, 16))
    return 2 * gaps[::2].sum() if sparse else gaps.sum()


def window_error(source, other, row, column, vector):
    x, y = 4 * (8 * column - 4), 4 * (8 * row - 4)
    gaps = np.abs(source.quarter(x, y, 16) - other.quarter(x + vector[0], y + vector[1], 16))
    return gaps.sum() + 8 * gaps[4:12, 4:12].sum()


def around(field, row, column):
    """The eight neighbours' vectors, those along the axes first."""
    steps = [(0, -1), (0, 1), (-1, 0), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)]
    places = np.clip(np.add(steps, (row, column)), 0, np.subtract(field.shape[:2], 1))
    return [tuple(field[tuple(place)]) for place in places]


def roughness(neighbours, vector):
    return np.minimum(np.abs(np.subtract(neighbours, vector)), 16).sum()


def pan(scene, x, y, shape):
    """What a camera sees at (x, y) half pels from the middle of a scene."""
    top, left = (np.subtract(scene.shape, shape) // 2).tolist()
    return Endless(scene).half(2 * left + x, 2 * top + y, shape[1], shape[0]).astype(np.uint8)


VVC_FILTERS = {
    0: (0, 0, 0, 64, 0, 0, 0, 0),
    1: (-1, 2, -5, 62, 8, -3, 1, 0),
    2: (-1, 4, -10, 58, 17, -5, 1, 0),
    3: (-1, 3, -9, 47, 31, -10, 4, -1),
    4: (-1, 4, -11, 40, 40, -11, 4, -1),
}
VVC_FILTERS |= {8 - eighths: VVC_FILTERS[eighths][::-1] for eighths in (1, 2, 3)}


def displaced_block(plane, rows, columns, vector):
    """These rows and columns of a plane, displaced by (across, down) in eighths of a pixel."""

    def filtered(samples, places, eighths):
        whole, fraction = divmod(eighths, 8)
        return sum(
            weight * samples.take(places + whole + tap - 3, axis=0, mode="clip")
            for tap, weight in enumerate(VVC_FILTERS[fraction])
        )

    both = filtered(filtered(plane.astype(int), rows, vector[1]).T, columns, vector[0]).T
    return np.clip((both + 2048) // 4096, 0, 255 if plane.itemsize == 1 else 1023)


def _rounded(length, unit):
    """The nearest multiple of `unit`, with halves rounded outwards."""
    return int(np.sign(length)) * unit * int(abs(Fraction(length)) / unit + Fraction(1, 2))


def full_search(near, far, share, step, block, reach, starts=None):
    """The vectors into both frames and their predictions. `near` moves by −share times `far`.

    With `starts`, a vector for each block, nothing is searched but their surroundings.
    """

    def opposite(vector, unit):
        return [_rounded(-v * share, unit) for v in vector]

    def best(rows, columns, centre, unit, reach):
        steps = [(x, y) for y in range(-reach, reach + 1) for x in range(-reach, reach + 1)]
        steps.sort(key=lambda step: step[0] ** 2 + step[1] ** 2)

        def sad(vector):
            first = displaced_block(near, rows, columns, opposite(vector, unit))
            return np.abs(first - displaced_block(far, rows, columns, vector)).sum()

        return min(([centre[0] + unit * x, centre[1] + unit * y] for x, y in steps), key=sad)

    height, width = far.shape
    units = [unit for unit in (4, 2, 1) if unit >= 8 * step]
    vectors, predictions = [], np.zeros((2, height, width), int)
    for top in range(0, height, block):
        for left in range(0, width, block):
            rows = np.arange(top, min(top + block, height))
            columns = np.arange(left, min(left + block, width))
            if starts is None:
                vector = best(rows, columns, (0, 0), 8, reach)
            else:
                units = units or [8]
                motion = starts[top // block, left // block].tolist()
                vector = [_rounded(v / (1 + share), units[0]) for v in motion]
            for unit in units:
                vector = best(rows, columns, vector, unit, 1)
            vectors.append([opposite(vector, int(8 * step)), vector])
            for prediction, plane, moved in zip(predictions, (near, far), vectors[-1], strict=True):
                prediction[np.ix_(rows, columns)] = displaced_block(plane, rows, columns, moved)
    return np.array(vectors), predictions


def overlapped_blocks(plane, vectors, block):
    """Each block's prediction of the whole plane, under a tent round the block's centre."""
    rows, columns = map(np.arange, plane.shape)
    mixed = np.zeros(plane.shape)
    for row, column in np.ndindex(vectors.shape[0] + 2, vectors.shape[1] + 2):
        nearest = np.clip((row - 1, column - 1), 0, np.subtract(vectors.shape[:2], 1))
        tents = (
            np.maximum(1 - np.abs((places + 0.5) / block - (index - 0.5)), 0)
            for places, index in ((rows, row), (columns, column))
        )
        mixed += np.outer(*tents) * displaced_block(plane, rows, columns, vectors[*nearest])
    return mixed
