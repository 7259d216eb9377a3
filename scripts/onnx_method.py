"""An interpolation network as a method. Copy this file, and fit it to your network's inputs.

    NETWORK=net.onnx mcfruc run --colour --methods scripts/onnx_method.py:network

The network takes two RGB pictures [1, 3, height, width] from 0 to 1, and the time [1]. Without
--colour it is shown grey pictures.
"""

import hashlib
import os
from pathlib import Path

import numpy as np
import onnxruntime

WEIGHTS = Path(os.environ["NETWORK"])
MULTIPLE = 32  # Most networks halve the picture several times.

# BT.709 in limited range, in 8-bit code values. For SD video, BT.601 has 0.299 and 0.114.
RED = 0.2126
BLUE = 0.0722
LUMA = np.array([RED, 1 - RED - BLUE, BLUE])
FROM_RGB = np.array(
    [219 * LUMA, 112 * ([0, 0, 1] - LUMA) / (1 - BLUE), 112 * ([1, 0, 0] - LUMA) / (1 - RED)]
)
BLACK = np.array([16, 128, 128]).reshape(3, 1, 1)

Picture = tuple[np.ndarray, ...]


def steps(luma: np.ndarray, plane: np.ndarray) -> list[int]:
    """Return how many luma samples one sample of a plane covers, down and across."""
    return [-(-whole // part) for whole, part in zip(luma.shape, plane.shape, strict=True)]


def to_rgb(picture: Picture) -> np.ndarray:
    """Convert (Y,) or (Y, Cb, Cr) to RGB, padded to a multiple of MULTIPLE."""
    luma = picture[0]
    height, width = luma.shape
    planes = np.broadcast_to(BLACK, (3, height, width)).astype(float)
    for index, plane in enumerate(picture):
        planes[index] = np.kron(plane, np.ones(steps(luma, plane)))[:height, :width]
        planes[index] /= 1 if luma.dtype == np.uint8 else 4
    rgb = np.tensordot(np.linalg.inv(FROM_RGB), planes - BLACK, 1)
    margins = (0, 0), (0, -height % MULTIPLE), (0, -width % MULTIPLE)
    return np.pad(rgb, margins, "edge")[None].astype(np.float32)


def from_rgb(rgb: np.ndarray, like: Picture) -> Picture:
    """Convert back to the planes, sizes and depth of `like`."""
    scale, picture = 1 if like[0].dtype == np.uint8 else 4, []
    for values, plane in zip(np.tensordot(FROM_RGB, rgb[0], 1) + BLACK, like, strict=False):
        (rows, columns), (down, across) = plane.shape, steps(like[0], plane)
        blocks = values[: rows * down, : columns * across].reshape(rows, down, columns, across)
        mean = np.rint(blocks.mean(axis=(1, 3)) * scale)
        picture.append(np.clip(mean, 0, 256 * scale - 1).astype(plane.dtype))
    return tuple(picture)


class Network:
    # mcfruc notices a change to this file by itself, but not one to the weights.
    version = hashlib.sha256(WEIGHTS.read_bytes()).hexdigest()

    def __init__(self) -> None:
        self.session = onnxruntime.InferenceSession(WEIGHTS)

    def prepare(self, picture: Picture) -> tuple[Picture, np.ndarray]:
        return picture, to_rgb(picture)

    def between(self, first: tuple, second: tuple, factor: int, positions: list[int]) -> list:
        names, pictures = [argument.name for argument in self.session.get_inputs()], []
        for position in positions:
            given = first[1], second[1], np.array([position / factor], np.float32)
            rgb = self.session.run(None, dict(zip(names, given, strict=True)))[0]
            pictures.append(from_rgb(rgb, first[0]))
        return pictures


network = Network
