"""How to read a video, and which part of it: the options that every command shares."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

from mcfruc.common import values
from mcfruc.common.values import Size
from mcfruc.video.formats.hints import Hints
from mcfruc.video.formats.pixels import PixelFormat, pixel_format
from mcfruc.video.opening import open_sequence
from mcfruc.video.sequence import Selection, Sequence


def _depth(value: Any, name: str) -> int | str:
    word = values.choice(value, name, ("8", "10", "source"))
    return word if word == "source" else int(word)


PARSERS: dict[str, Callable[[Any, str], Any]] = {
    "start": partial(values.whole_number, least=0),
    "frames": partial(values.whole_number, least=1),
    "crop": values.size,
    "size": values.size,
    "pix_fmt": pixel_format,
    "fps": values.frame_rate,
    "depth": _depth,
}


@dataclass(frozen=True)
class VideoOptions:
    start: int = 0
    frames: int | None = None
    crop: Size | None = None
    size: Size | None = None
    pix_fmt: PixelFormat | None = None
    fps: Fraction | None = None
    depth: int | str = 8
    """8, 10 or `source`."""

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "VideoOptions":
        """From a function's arguments as typed; None stands for one that was not given."""
        stated = {name: arguments[name] for name in PARSERS if arguments.get(name) is not None}
        return cls(**{k: PARSERS[k](v, f"--{k.replace('_', '-')}") for k, v in stated.items()})

    @property
    def selection(self) -> Selection:
        return Selection(self.start, self.frames, self.crop)

    @property
    def hints(self) -> Hints:
        return Hints(self.size, self.pix_fmt, self.fps)

    def open(self, path: Path) -> Sequence:
        return open_sequence(path, self.hints, self.depth)
