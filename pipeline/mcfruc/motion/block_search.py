"""The paper's coding setting: 16x16 blocks, each predicted from the reference at half-pel."""

from dataclasses import dataclass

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
from mcfruc.motion.surface import Pyramid, Surface, make_pyramid, visible

SEARCH_VERSION = 1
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


@dataclass(frozen=True)
class SearchTarget:
    """A frame to be predicted. It is prepared once, for any number of references."""

    shape: tuple[int, ...]
    pyramid: Pyramid

    @classmethod
    def of(cls, plane: Plane) -> "SearchTarget":
        # The blocks sit on this frame's grid, so it is never read between its pixels.
        return cls(plane.shape, make_pyramid(plane, half_pel=False))

    def _field(self, reference: Pyramid) -> Field:
        if (shape := visible(reference[0]).shape) != self.shape:
            raise InputError(f"Cannot predict a {self.shape} plane from a {shape} one.")
        return search(self.pyramid, reference, 0, SEARCH)

    def blocks(self, reference: Pyramid) -> NDArray[np.int32]:
        """The vectors, as `as_blocks` lists them."""
        return as_blocks(self._field(reference), BLOCK)

    def prediction(self, reference: Pyramid, samples: Surface) -> Plane:
        """With no intra blocks. `samples` is the reference at its full depth."""
        field = self._field(reference)
        prediction = np.empty((field.shape[0] * BLOCK, field.shape[1] * BLOCK), samples.dtype)
        _compensate(samples, field, prediction)
        return np.ascontiguousarray(prediction[: self.shape[0], : self.shape[1]])
