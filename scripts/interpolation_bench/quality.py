"""Luma PSNR of centre frames: the MSE is pooled over a clip, for each factor."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import islice
from pathlib import Path

import numpy as np

from interpolation_bench.contenders import KEY_RATE, OURS, SHARED, Command, run
from mcfruc.common.arrays import Picture, Plane
from mcfruc.common.errors import McfrucError
from mcfruc.fruc.methods import Method
from mcfruc.fruc.protocol import key_frame_windows
from mcfruc.video.opening import open_with_hints
from mcfruc.video.scene.cuts import mark_cuts
from mcfruc.video.video_file import Selection
from mcfruc.video.y4m import write_y4m

FRAMES = 49
FACTORS = (2, 4, 6)


def common_pictures(clip: Path) -> Iterator[Picture]:
    """4:2:0 at an even size, which every peer can read."""
    sequence = open_with_hints(clip)
    height, width = sequence.height // 2, sequence.width // 2
    for luma, *chroma in sequence.pictures():
        if sequence.chroma != "420":
            chroma = [np.full((height, width), 128, np.uint8)] * 2
        yield luma[: 2 * height, : 2 * width], *(plane[:height, :width] for plane in chroma)


def save(pictures: Iterable[Picture], path: Path) -> int:
    with path.open("wb") as file:
        return write_y4m(file, pictures, Fraction(KEY_RATE), "420")


def _our_centres(method: str, keys: list[Picture], scenes: Sequence[int]) -> list[Plane]:
    """Not through the command, which looks for cuts: they are given here."""
    chosen = Method(method)
    loaded = chosen.load()
    prepared = zip(scenes, (loaded.prepare(key[:1]) for key in keys), strict=True)
    return [
        next(iter(chosen.between(loaded, [key and key[1] for key in window], 2, [1])))[0]
        for window in key_frame_windows(prepared, lambda one, other: one[0] != other[0])
    ]


def _peer_centres(command: Command, keys: list[Picture], folder: Path) -> list[Plane]:
    source, target = folder / "keys.y4m", folder / "doubled.y4m"
    save(keys, source)
    target.unlink(missing_ok=True)
    run(command(source, target))
    lumas = list(open_with_hints(target).lumas(Selection(frames=2 * len(keys) - 1)))
    if not np.array_equal(lumas[:-1:2], [key[0] for key in keys[:-1]]):
        raise McfrucError(f"{' '.join(command(source, target))} lost or moved a frame.")
    return lumas[1::2]


def score(
    clip: Path, commands: dict[str, Command], folder: Path
) -> Iterator[tuple[int, str, float]]:
    """Each factor, contender and PSNR."""
    marked = list(mark_cuts(islice(common_pictures(clip), FRAMES)))
    pictures, scenes = [picture for picture, _ in marked], np.cumsum([cut for _, cut in marked])
    for factor in FACTORS:
        keys = pictures[::factor]
        # Nothing can be interpolated across a cut, and its error would drown all the others.
        pairs = np.flatnonzero(np.diff(scenes[::factor]) == 0)
        if len(keys) < 3 or not pairs.size:
            continue
        truths = np.array([pictures[pair * factor + factor // 2][0] for pair in pairs], np.int32)
        for name, command in commands.items():
            if name in (*OURS, *SHARED):
                made = _our_centres(SHARED.get(name, name), keys, scenes[::factor])
            else:
                made = _peer_centres(command, keys, folder)
            mse = np.mean((np.array(made)[pairs] - truths) ** 2)
            yield factor, name, 10 * np.log10(255**2 / mse) if mse else np.inf
