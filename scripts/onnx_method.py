"""An interpolation network as a method. Copy this file, and fit it to your network's inputs.

    NETWORK=net.onnx mcfruc run --methods scripts/onnx_method.py:network

The network takes two RGB pictures [1, 3, height, width] from 0 to 1, and the time [1].
"""

import hashlib
import os
from pathlib import Path

import numpy as np
import onnxruntime

WEIGHTS = Path(os.environ["NETWORK"])
SESSION = onnxruntime.InferenceSession(WEIGHTS)
MULTIPLE = 32  # Most networks halve the picture several times.


def network(first: np.ndarray, second: np.ndarray, t: float) -> np.ndarray:
    peak, (height, width) = 255 if first.dtype == np.uint8 else 1023, first.shape

    def as_grey_rgb(luma: np.ndarray) -> np.ndarray:
        padded = np.pad(luma, [(0, -side % MULTIPLE) for side in luma.shape], "edge")
        return np.tile(padded.astype(np.float32) / peak, (1, 3, 1, 1))

    given = as_grey_rgb(first), as_grey_rgb(second), np.array([t], np.float32)
    names = (argument.name for argument in SESSION.get_inputs())
    made = SESSION.run(None, dict(zip(names, given, strict=True)))[0]
    luma = made[0].mean(axis=0)[:height, :width] * peak
    return np.clip(np.rint(luma), 0, peak).astype(first.dtype)


# mcfruc notices a change to this file by itself, but not one to the weights.
network.version = hashlib.sha256(WEIGHTS.read_bytes()).hexdigest()
