"""A field of block vectors, and how well one vector agrees with those around it."""

import numpy as np
from numpy.typing import NDArray

from mcfruc.motion.simd import absolute, fill, minimum, reinterpret, total
from mcfruc.motion.vector_type import Lanes, Pointer, inline

Field = NDArray[np.int32]
"""[block row, block column]: the packed motion from the first frame to the second."""

EDGE = 16
"""Quarter pels beyond which a neighbour is another object, and disagreeing costs no more."""


@inline
def neighbours(vectors: Pointer, rows: int, columns: int, row: int, column: int) -> tuple[int, ...]:
    """The eight vectors round a block; the field's edge repeats."""
    middle = row * columns + column
    above = middle - columns if row > 0 else middle
    below = middle + columns if row < rows - 1 else middle
    left = -1 if column > 0 else 0
    right = 1 if column < columns - 1 else 0
    return (
        vectors[middle + left],
        vectors[middle + right],
        vectors[above],
        vectors[below],
        vectors[above + left],
        vectors[above + right],
        vectors[below + left],
        vectors[below + right],
    )


@inline
def roughness(around: Lanes, vector: int) -> int:
    """The summed, capped distance from a vector to eight others, in quarter pels."""
    own = reinterpret(fill(vector, np.int32, 8), np.int16)
    distance: int = total(minimum(absolute(reinterpret(around, np.int16) - own), EDGE))
    return distance


@inline
def compass(direction: int) -> tuple[int, int]:
    """One step (x, y): directions 0 to 3 run along the axes, and 4 to 7 between them."""
    shift = 4 * direction
    return (0x20021102 >> shift & 3) - 1, (0x02020211 >> shift & 3) - 1
