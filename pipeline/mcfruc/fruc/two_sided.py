"""The two predictions of a square of the missing frame along one vector, and their mean."""

from collections.abc import Callable

import numpy as np

from mcfruc.motion.sampling import WHOLE_TIME, View, sampler, unpack
from mcfruc.motion.simd import address, convert, extra_bits, load, maximum, minimum, widen
from mcfruc.motion.surface import MARGIN
from mcfruc.motion.vector_type import Lanes, inline

MIX = 128
"""The weights of the two predictions add up to this. Times a sample, it fits twice its bits."""

Offsets = tuple[int, int, int, int]
"""Quarter pels from the missing frame to the first (x, y), and to the second."""

_RIM = 1
"""The outermost pixels are often a border that does not move, so they count as outside."""
_UNSEEN = 30
"""Code values. Outside a picture nothing can match, so predictions differ by no more there."""


@inline
def offsets_of(vector: int, time: int, halvings: tuple[int, int], bend: tuple[int, int]) -> Offsets:
    """`bend` is how far the path lies beside the straight one, in quarter pels times WHOLE_TIME."""
    across, down = unpack(vector)
    first_x, second_x = _split(across, time, halvings[0], bend[0])
    first_y, second_y = _split(down, time, halvings[1], bend[1])
    return first_x, first_y, second_x, second_y


@inline
def _split(length: int, time: int, halvings: int, bend: int) -> tuple[int, int]:
    # Ties shorten both sides. Giving one side the rest would shift the whole frame.
    back, on = length * time + bend, length * (WHOLE_TIME - time) - bend
    nearly_half = (WHOLE_TIME >> 1 << halvings) - 1
    exact = back
    back = back + nearly_half - (back >> 63) >> 16 + halvings
    if bend:  # Both sides would round a bend the same way. So the second makes up for the first.
        on += (back << 16 + halvings) - exact
    return -back, on + nearly_half - (on >> 63) >> 16 + halvings


def predictor(
    size: int,
) -> Callable[[View, View, int, int, Offsets, int], tuple[Lanes, Lanes, Lanes]]:
    """Make the prediction for squares of one size."""
    sample, area = sampler(size), size * size
    rows, columns = np.indices((size, size), np.int16).reshape(2, area)

    @inline
    def room(surface: View, x: int, y: int) -> tuple[int, int, int, int]:
        """How far inside the picture a square's first pixel is: left, right, top and bottom."""
        width, height = surface[1] - 2 * MARGIN, surface[2] - 2 * MARGIN
        right, bottom = width - 1 - _RIM + (-x >> 2), height - 1 - _RIM + (-y >> 2)
        return (x >> 2) - _RIM, right, (y >> 2) - _RIM, bottom

    @inline
    def inside(left: int, right: int, top: int, bottom: int) -> Lanes:
        """1 on the pixels that are in the picture, and 0 on the others."""
        x, y = load(address(columns), 0, 0, area, 1), load(address(rows), 0, 0, area, 1)
        least = minimum(minimum(x + left, right - x), minimum(y + top, bottom - y))
        return minimum(maximum(least + 1, 0), 1)

    @inline
    def predict(
        before: View, after: View, x: int, y: int, offsets: Offsets, time: int
    ) -> tuple[Lanes, Lanes, Lanes]:
        """MIX times the weighted mean of the two predictions, and the two themselves."""
        first_x, first_y = 4 * x + offsets[0], 4 * y + offsets[1]
        second_x, second_y = 4 * x + offsets[2], 4 * y + offsets[3]
        earlier, later = sample(before, first_x, first_y), sample(after, second_x, second_y)
        start = widen(earlier)
        change = widen(later) - start
        lateness = time * MIX + WHOLE_TIME // 2 >> 16
        mean = start * MIX + change * lateness
        one, other = room(before, first_x, first_y), room(after, second_x, second_y)
        near = min(one[0], one[2], other[0], other[2])
        far = min(one[1], one[3], other[1], other[3])
        if near < 0 or far < size - 1:
            # What enters or leaves the picture is taken from the one frame that shows it.
            in_first, in_second = convert(inside(*one), change), convert(inside(*other), change)
            lean = in_second - in_first
            mean += change * (maximum(lean, 0) * (MIX - lateness) + minimum(lean, 0) * lateness)
            limit = (in_first * in_second * 255 + _UNSEEN) * (1 << extra_bits(earlier))
            later = convert(start + minimum(maximum(change, 0 - limit), limit), later)
        return mean, earlier, later

    return predict
