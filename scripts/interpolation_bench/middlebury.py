"""The interpolation error on the "other" set of Baker et al.'s Middlebury benchmark (IJCV 2011).

It is a test set: report on it, and never tune to it.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from mcfruc.common.arrays import Plane
from mcfruc.common.errors import InputError
from mcfruc.fruc.methods import Method

METHODS = ("blend", "halfpel", "overlapped", "curved", "dis")


def _rgb(path: Path) -> Plane:
    with Image.open(path) as image:
        return np.asarray(image.convert("RGB"))


def _centre(name: str, frames: list[Plane]) -> Plane:
    """Motion is searched in luma. Red, green and blue follow it as chroma would."""
    method, made = Method(name).load(), []
    lumas = [np.rint(frame @ [0.299, 0.587, 0.114]).astype(np.uint8) for frame in frames]
    for pair in ((0, 1), (2, 2)):
        keys = (
            method.prepare((luma, *(frame[..., channel].copy() for channel in pair)))
            for luma, frame in zip(lumas, frames, strict=True)
        )
        made += next(iter(method.between(*keys, 2, [1])))[1:]
    return np.dstack(made[:3])


def scores(folder: Path) -> Iterator[tuple[str, str, float]]:
    """Each scene, method and mean absolute error. Scenes may lie at any depth in the folder."""
    truths = {path.parent.name: path for path in sorted(folder.rglob("frame10i11.png"))}
    inputs = {path.parent.name: path for path in folder.rglob("frame10.png")}
    if not truths or not truths.keys() <= inputs.keys():
        raise InputError(f"{folder}: each scene needs frame10.png, frame11.png and frame10i11.png.")
    for scene, truth in truths.items():
        frames = [_rgb(inputs[scene].with_name(f"frame{number}.png")) for number in (10, 11)]
        for name in METHODS:
            yield scene, name, float(np.abs(_centre(name, frames) - _rgb(truth).astype(int)).mean())
