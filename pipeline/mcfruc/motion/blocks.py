"""A field of vectors as a list of blocks, for drawing."""

import numpy as np
from numpy.typing import NDArray

from mcfruc.motion.field import Field


def as_blocks(field: Field, size: int, scale: float = 1) -> NDArray[np.int32]:
    """A row per block: left, top, width, height, and `scale` times its vector in quarter pels."""
    tops, lefts = size * np.indices(field.shape).reshape(2, -1)
    vectors = np.ascontiguousarray(field).view(np.int16).reshape(-1, 2)
    sizes = np.full(vectors.shape, size)
    return np.column_stack([lefts, tops, sizes, np.rint(scale * vectors)]).astype(np.int32)
