"""Facts about a video that come from outside its bytes: its name, its sidecar, or flags."""

import os
from collections.abc import Container
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from mcfruc.common import values
from mcfruc.common.errors import InputError
from mcfruc.common.files import checked_keys, read_toml
from mcfruc.common.options import flag
from mcfruc.common.values import Size
from mcfruc.video.formats import names
from mcfruc.video.formats.pixels import PixelFormat, pixel_format
from mcfruc.video.formats.storage import plain_name
from mcfruc.video.options import VideoOptions


@dataclass(frozen=True)
class Hints:
    size: Size | None = None
    pix_fmt: PixelFormat | None = None
    fps: Fraction | None = None

    @classmethod
    def of(cls, options: VideoOptions) -> "Hints":
        return cls(options.size, options.pix_fmt, options.fps)

    @classmethod
    def parse(
        cls, size: Any = None, pix_fmt: Any = None, fps: Any = None, where: str = ""
    ) -> "Hints":
        """From text as typed. `where` names the file it was typed in, if not on a command line."""

        def label(key: str) -> str:
            return f"{where}: {key}" if where else flag(key)

        return cls(
            None if size is None else values.size(size, label("size")),
            None if pix_fmt is None else pixel_format(pix_fmt, label("pix_fmt")),
            None if fps is None else values.frame_rate(fps, label("fps")),
        )


def stem_of(video: Path) -> str:
    """Its name without any ending. A folder has none."""
    return Path(os.path.abspath(video)).name if video.is_dir() else plain_name(video).stem  # noqa: PTH100


def sidecar_hints(video: Path) -> Hints:
    """From `NAME.toml` beside the video."""
    folder = video.parent if video.name else video / ".."
    for name in dict.fromkeys(filter(None, (video.name, plain_name(video).name, stem_of(video)))):
        path = folder / f"{name}.toml"
        if path != video and path.is_file():
            keys = ("size", "width", "height", "pix_fmt", "fps")
            table = checked_keys(read_toml(path), keys, f"{path}, the sidecar of {video.name}")
            if "width" in table or "height" in table:
                if "size" in table or "width" not in table or "height" not in table:
                    raise InputError(f"{path}: give either size, or both width and height.")
                table["size"] = (table.pop("width"), table.pop("height"))
            return Hints.parse(**table, where=str(path))
    return Hints()


def name_hints(video: Path, settled: Container[str]) -> Hints:
    """From a name such as `Beauty_1920x1080_120fps_420_8bit`; what is `settled` is not read."""
    name = stem_of(video).lower()
    readers = {
        "size": names.sizes_in_name,
        "pix_fmt": names.pixel_formats_in_name,
        "fps": names.rates_in_name,
    }
    found = {}
    for key, read in readers.items():
        stated = [] if key in settled else sorted(read(name))
        if len(stated) > 1:
            raise InputError(
                f"{video}: its name could mean {' or '.join(stated)}. Settle it with "
                f"{flag(key)}, or in a sidecar {stem_of(video)}.toml."
            )
        if stated:
            found[key] = stated[0]
    return Hints.parse(**found, where=f"{video}: in its name")
