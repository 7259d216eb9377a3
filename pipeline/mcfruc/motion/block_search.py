"""The paper's coding setting: 16x16 blocks, each predicted from the reference at half-pel."""

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.arrays import Plane
from mcfruc.common.errors import InputError
from mcfruc.common.jit import kernel
from mcfruc.motion.blocks import as_blocks
from mcfruc.motion.field import Field
from mcfruc.motion.hierarchy import Search, search
from mcfruc.motion.sampling import locate_half, unpack, view
from mcfruc.motion.simd import address, load, store
from mcfruc.motion.surface import Pyramid, Surface, full_depth, make_pyramid

VERSION = 1
"""Part of the cache key: raise it with any change to the prediction."""

BLOCK = 16
# An encoder wants the least residual, not the true motion, so smoothness only breaks ties.
SEARCH = Search(
    block=BLOCK, smoothness=1, coarse_smoothness=4, sweeps=2, sparse=False, length_cost=0, radius=2
)


@kernel
def _compensate(reference: Surface, field: Field, prediction: Plane) -> None:
    source, target = view(reference), address(prediction)
    stride = prediction.shape[1]
    for row in range(field.shape[0]):
        for column in range(field.shape[1]):
            x, y = column * BLOCK, row * BLOCK
            across, down = unpack(field[row, column])
            index = locate_half(source, 2 * x + (across >> 1), 2 * y + (down >> 1), BLOCK)
            block = load(source[0], index, source[1], BLOCK, BLOCK)
            store(target, y * stride + x, stride, BLOCK, block)


def _search(current: Plane, reference: Pyramid) -> Field:
    # The blocks sit on the current frame's grid, so it is never read between its pixels.
    return search(make_pyramid(current, half_pel=False), reference, 0, SEARCH)


def halfpel_blocks(current: Plane, reference: Plane) -> NDArray[np.int32]:
    """The vectors of `predict_halfpel`, as `as_blocks` lists them."""
    return as_blocks(_search(current, make_pyramid(reference)), BLOCK)


def predict_halfpel(current: Plane, reference: Plane) -> Plane:
    """The motion-compensated prediction of `current` from `reference`, with no intra blocks."""
    if current.shape != reference.shape:
        raise InputError(f"Cannot predict a {current.shape} plane from a {reference.shape} one.")
    pyramid = make_pyramid(reference)
    field = _search(current, pyramid)
    prediction = np.empty((field.shape[0] * BLOCK, field.shape[1] * BLOCK), reference.dtype)
    _compensate(full_depth(reference, pyramid), field, prediction)
    return np.ascontiguousarray(prediction[: current.shape[0], : current.shape[1]])
