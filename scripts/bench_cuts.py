"""Missed and invented scene cuts: on splices of real clips, under flashes, and on whole clips.

Clips go by turns, in the order of their names, to a half for tuning and a half that is held out.
"""

import argparse
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path

import numpy as np

from mcfruc.cli.console import notify
from mcfruc.common.arrays import Plane
from mcfruc.common.errors import InputError, McfrucError
from mcfruc.video.discovery import find_videos, sequence_names
from mcfruc.video.opening import open_with_hints
from mcfruc.video.scene.cuts import mark_cuts
from mcfruc.video.video_file import Selection

SHOT = 6
"""The frames of each shot."""
FLASHES_PER_CLIP = 4
LONGEST_STRIDE = 6
BLACK = 16
WHITE = 235
HALVES = ("tuning", "held-out")


@dataclass(frozen=True)
class Clip:
    name: str
    lumas: Plane
    cuts: list[int]

    def excerpt(self, length: int, random: np.random.Generator) -> tuple[str, Plane]:
        """Frames of one scene, and where they are from."""
        starts = [
            start
            for start in range(len(self.lumas) - length + 1)
            if not any(start < cut < start + length for cut in self.cuts)
        ]
        if not starts:
            raise InputError(f"{self.name}: it has no scene of {length} frames. Leave it out.")
        start = random.choice(starts)
        return f"{self.name}@{start}", self.lumas[start : start + length]


Trial = tuple[str, str, Plane, set[int]]
"""Its row in the table, its name, its frames and their true cuts."""


def with_bars(lumas: Plane, axis: int, share: float) -> Plane:
    widths = [(0, 0)] * 3
    widths[axis] = (round(lumas.shape[axis] * share),) * 2
    return np.pad(lumas, widths, constant_values=BLACK)


def graded(lumas: Plane, gain: float, offset: float) -> Plane:
    return (np.arange(256) * gain + offset).round().clip(0, WHITE).astype(np.uint8)[lumas]


LOOKS: dict[str, Callable[[Plane], Plane]] = {
    "plain": lambda lumas: lumas,
    "letterbox": lambda lumas: with_bars(lumas, 1, 0.17),
    "pillarbox": lambda lumas: with_bars(lumas, 2, 0.3),
    "contrast 1/4": lambda lumas: graded(lumas, 1 / 4, 96),
    "contrast 1/8, letterbox": lambda lumas: with_bars(graded(lumas, 1 / 8, 112), 1, 0.17),
}
FLASHES = {"added": (1, 90), "clipped": (3, 80), "white": (0, WHITE)}


def centre(lumas: Plane, height: int, width: int) -> Plane:
    top, left = (lumas.shape[1] - height) // 2, (lumas.shape[2] - width) // 2
    return lumas[:, top : top + height, left : left + width]


def splices(clips: list[Clip], random: np.random.Generator) -> Iterator[Trial]:
    for pair in permutations(clips, 2):
        names, shots = zip(*(clip.excerpt(SHOT, random) for clip in pair), strict=True)
        size = np.minimum(*(shot.shape[1:] for shot in shots))
        lumas = np.concatenate([centre(shot, *size) for shot in shots])
        for look, apply in LOOKS.items():
            yield f"splice, {look}", " + ".join(names), apply(lumas), {SHOT}


def flashes(clips: list[Clip], random: np.random.Generator) -> Iterator[Trial]:
    for clip in clips:
        for index in range(FLASHES_PER_CLIP):
            name, unlit = clip.excerpt(2 * SHOT, random)
            lit = slice(SHOT, SHOT + 1 + index % 2)
            for kind, grade in FLASHES.items():
                lumas = np.array(unlit)
                lumas[lit] = graded(unlit[lit], *grade)
                yield f"flash, {kind}", name, lumas, set()


def whole_clips(clips: list[Clip]) -> Iterator[Trial]:
    for clip in clips:
        for stride in range(1, LONGEST_STRIDE + 1):
            lumas = clip.lumas[::stride]
            cuts = {-(-cut // stride) for cut in clip.cuts} & set(range(len(lumas)))
            yield f"whole, stride {stride}", clip.name, lumas, cuts


def report(half: str, trials: Iterable[Trial]) -> None:
    rows: dict[str, Counter[str]] = {}
    for row, name, lumas, cuts in trials:
        marks = mark_cuts((luma,) for luma in lumas)
        found = {index for index, (_, is_cut) in enumerate(marks) if is_cut}
        rows.setdefault(row, Counter()).update(
            videos=1, cuts=len(cuts), missed=len(cuts - found), invented=len(found - cuts)
        )
        if found != cuts:
            notify(f"{half}, {row}, {name}: found {sorted(found)}, not {sorted(cuts)}")
    for row, counts in rows.items():
        print(f"{half:10}{row:34}", *(f"{count:5} {what}" for what, count in counts.items()))


def decoded(path: Path, store: Path) -> Plane:
    """On disk, since all clips are needed at once."""
    with store.open("wb") as file:
        sequence = open_with_hints(path)
        file.writelines(luma.tobytes() for luma in sequence.lumas(Selection(), notify))
    return np.asarray(np.memmap(store, mode="r")).reshape(-1, sequence.height, sequence.width)


def known_cuts(text: str) -> tuple[str, list[int]]:
    name, frames = text.rsplit("=", 1)
    return name, [int(frame) for frame in frames.split(",")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument(
        "--cuts", action="append", default=[], type=known_cuts, metavar="CLIP=FRAME,FRAME",
        help="the true cuts of a clip, named without its ending",
    )  # fmt: skip
    parser.add_argument("--only", choices=HALVES)
    parser.add_argument("--seed", type=int, default=0, help="chooses the excerpts")
    options = parser.parse_args()
    paths = {
        name: path for path, name in sequence_names(find_videos(options.folders, notify)).items()
    }
    cuts = dict(options.cuts)
    if unknown := sorted(cuts.keys() - paths.keys()):
        raise InputError(f"--cuts names no clip in these folders: {', '.join(unknown)}.")
    if len(paths) < 4:
        raise InputError("Each half needs two clips to splice. Give at least four.")
    with tempfile.TemporaryDirectory() as folder:
        for parity, half in enumerate(HALVES):
            if options.only in (None, half):
                clips = [
                    Clip(
                        name, decoded(paths[name], Path(folder, f"{half}{at}")), cuts.get(name, [])
                    )
                    for at, name in enumerate(sorted(paths)[parity::2])
                ]
                random = np.random.default_rng(options.seed)
                for trials in (splices(clips, random), flashes(clips, random), whole_clips(clips)):
                    report(half, trials)


if __name__ == "__main__":
    try:
        main()
    except McfrucError as error:
        sys.exit(str(error))
