"""Names for the array types that pass between layers."""

import numpy as np
from numpy.typing import NDArray

Plane = NDArray[np.uint8]
"""One 8-bit picture plane, indexed [row, column]."""

Picture = tuple[Plane, ...]
"""Luma, then the two chroma planes if there are any. Subsampled sizes round up."""

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
