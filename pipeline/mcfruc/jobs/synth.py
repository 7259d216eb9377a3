"""Writing a synthetic video to a file, with its true parameters beside it."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from mcfruc.common import values
from mcfruc.common.arrays import Picture
from mcfruc.common.errors import InputError, Notify
from mcfruc.common.files import (
    file_sha256,
    free_bytes,
    json_bytes,
    make_folder,
    replacing,
    size_text,
    write_bytes,
)
from mcfruc.common.spelling import option_name
from mcfruc.model import Signal, synthesize
from mcfruc.model.synthetic import CANVAS_MARGIN, displacements
from mcfruc.video.truth import GENERATOR
from mcfruc.video.y4m import write_y4m

_MOST_CLIPPED_SHARE = 0.01
"""The share of clipped samples above which the user is warned."""
_MOST_MEMORY_BYTES = 8e9
"""A video that needs more is refused, since a common machine would run out of memory."""
_WORKING_CANVASES = 8
"""The image and its transforms take about this many canvases, beside one for each innovation."""


def write_synthetic(
    out: Path,
    *,
    size: str,
    frames: int,
    fps: str,
    velocity: str,
    acceleration: str,
    shake: float,
    innovation_rho: float,
    basic_noise: float,
    seed: int,
    notify: Notify,
    **signal_fields: float,
) -> Path:
    """Write 4:2:0 Y4M with grey chroma, and return the path of the JSON file beside it."""
    truth = out.with_suffix(".json") if out.name else out
    _check_target(out, truth)
    width, height = values.size(size, option_name("size"))
    rate = values.frame_rate(fps, option_name("fps"))
    speed = _parse_pair(velocity, option_name("velocity"))
    gain = _parse_pair(acceleration, option_name("acceleration"))
    signal = Signal(**signal_fields)
    _check_room(out, width, height, frames, int(signal.memory))
    lumas = synthesize(
        signal,
        local_noise=values.number(basic_noise, option_name("basic_noise"), zero=True),
        size=(width, height),
        frames=frames,
        velocity=speed,
        acceleration=gain,
        shake=values.number(shake, option_name("shake"), zero=True),
        innovation_rho=innovation_rho,
        seed=seed,
    )
    grey = np.full(((height + 1) // 2, (width + 1) // 2), 128, np.uint8)
    clipped = []

    def pictures() -> Iterator[Picture]:
        for luma in lumas:
            clipped.append(np.mean((luma == 0) | (luma == 255)))
            yield luma, grey, grey

    make_folder(out.parent)
    with replacing(out) as partial, partial.open("wb") as file:
        write_y4m(file, pictures(), rate, "420", full_range=True)
    share = float(np.mean(clipped))
    record = {
        "generator": GENERATOR,
        "sha256": file_sha256(out),
        **vars(signal),
        "basic_noise": basic_noise,
        "size": [width, height],
        "frames": frames,
        "fps": str(rate),
        "seed": seed,
        "clipped_share": share,
        "velocity": speed,
        "acceleration": gain,
        "shake": shake,
        "innovation_rho": innovation_rho,
        "displacements": [list(shift) for shift in displacements(frames, speed, gain, shake, seed)],
    }
    write_bytes(truth, json_bytes(record))
    if share > _MOST_CLIPPED_SHARE:
        notify(
            f"{share:.1%} of the samples are clipped, which lowers the variances. "
            f"Lower {option_name('image_variance')} to avoid that."
        )
    return truth


def _parse_pair(text: str, name: str) -> tuple[float, float]:
    try:
        right, down = map(float, text.split(","))
    except ValueError as error:
        raise InputError(f"{name} must be X,Y, such as 1.5,0, not '{text}'.") from error
    if not (abs(right) <= values.LARGEST_SIDE and abs(down) <= values.LARGEST_SIDE):
        raise InputError(f"{name} must be within ±{values.LARGEST_SIDE} pixels, not '{text}'.")
    return right, down


def _check_room(out: Path, width: int, height: int, frames: int, memory: int) -> None:
    """Refuse a video that would exhaust the memory or the disk."""
    canvas_pixels = (width + CANVAS_MARGIN) * (height + CANVAS_MARGIN)
    needed = (memory + _WORKING_CANVASES) * canvas_pixels * np.dtype(np.float64).itemsize
    if needed > _MOST_MEMORY_BYTES:
        raise InputError(
            f"This video needs {size_text(needed)} of memory, and the limit is "
            f"{size_text(_MOST_MEMORY_BYTES)}. "
            f"Lower {option_name('size')} or {option_name('memory')}."
        )
    length = 1.5 * width * height * frames  # The two chroma planes add half to the luma.
    free = free_bytes(out.parent)
    if length > free:
        raise InputError(
            f"{out}: it needs {size_text(length)}, and the disk has {size_text(free)} free. "
            f"Lower {option_name('size')} or {option_name('frames')}."
        )


def _check_target(out: Path, truth: Path) -> None:
    """Refuse to replace any file but an earlier synthetic video.

    data/ holds sequences that are hard to get.
    """
    if out.suffix.lower() != ".y4m":
        raise InputError(f"{out}: the name of a synthetic video must end in .y4m.")
    with suppress(OSError, ValueError, KeyError, TypeError):
        if json.loads(truth.read_bytes())["generator"] == GENERATOR:
            return
    for path in (out, truth):
        if path.exists():
            raise InputError(f"{path}: it exists, and synth did not write it. Choose another name.")
