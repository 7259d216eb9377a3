"""Facts about a video that come from outside its bytes: its name, its sidecar, or flags."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from mcfruc.common import values
from mcfruc.common.errors import InputError
from mcfruc.common.files import checked_keys, read_toml
from mcfruc.common.values import Size
from mcfruc.video.formats.pixels import ALIASES, PixelFormat, pixel_format

NAMED_SIZES = {
    "sqcif": (128, 96),
    "qcif": (176, 144),
    "qvga": (320, 240),
    "sif": (352, 240),
    "cif": (352, 288),
    "wqvga": (416, 240),
    "vga": (640, 480),
    "4sif": (704, 480),
    "4cif": (704, 576),
    "720p": (1280, 720),
    "16cif": (1408, 1152),
    "1080p": (1920, 1080),
    "1080i": (1920, 1080),
    "1440p": (2560, 1440),
    "2160p": (3840, 2160),
    "uhd": (3840, 2160),
}
_START, _END = r"(?<![a-z0-9])", r"(?![a-z0-9])"
_RATE = r"([0-9]{1,4}(?:\.[0-9]{1,3})?)"
_CHROMA = "400|411|420|422|444"
_SIZE = r"(?<![0-9])([0-9]{1,9})[x×]([0-9]{1,9})"


@dataclass(frozen=True)
class Hints:
    size: Size | None = None
    pix_fmt: PixelFormat | None = None
    fps: Fraction | None = None

    @classmethod
    def parse(
        cls, size: Any = None, pix_fmt: Any = None, fps: Any = None, where: str = ""
    ) -> "Hints":
        """From text as typed. `where` names the file it was typed in, if not on a command line."""

        def label(key: str) -> str:
            return f"{where}: {key}" if where else f"--{key.replace('_', '-')}"

        return cls(
            None if size is None else values.size(size, label("size")),
            None if pix_fmt is None else pixel_format(pix_fmt, label("pix_fmt")),
            None if fps is None else values.frame_rate(fps, label("fps")),
        )


def sidecar_hints(video: Path) -> Hints:
    """From `NAME.toml` beside the video."""
    for path in (video.with_name(f"{video.name}.toml"), video.with_suffix(".toml")):
        if path != video and path.is_file():
            keys = ("size", "width", "height", "pix_fmt", "fps")
            table = checked_keys(read_toml(path), keys, f"{path}, the sidecar of {video.name}")
            if "width" in table or "height" in table:
                if "size" in table or "width" not in table or "height" not in table:
                    raise InputError(f"{path}: give either size, or both width and height.")
                table["size"] = (table.pop("width"), table.pop("height"))
            return Hints.parse(**table, where=str(path))
    return Hints()


def name_hints(video: Path, settled: Mapping[str, Any]) -> Hints:
    """From a name such as `Beauty_1920x1080_120fps_420_8bit`; what is `settled` is not read."""
    name = video.stem.lower()
    readers = {"size": _sizes, "pix_fmt": _pixel_formats, "fps": _rates}
    found = {}
    for key, read in readers.items():
        stated = [] if key in settled else sorted(read(name))
        if len(stated) > 1:
            raise InputError(
                f"{video}: its name could mean {' or '.join(stated)}. Settle it with "
                f"--{key.replace('_', '-')}, or in a sidecar {video.stem}.toml."
            )
        if stated:
            found[key] = stated[0]
    return Hints.parse(**found, where=f"{video}: in its name")


def _sizes(name: str) -> set[str]:
    spelt_out = {f"{width}x{height}" for width, height in re.findall(_SIZE, name)}
    words = re.findall(rf"{_START}({'|'.join(NAMED_SIZES)})(?:[0-9]+(?:fps|hz)?)?{_END}", name)
    return spelt_out or {"{}x{}".format(*NAMED_SIZES[word]) for word in words}


def _rates(name: str) -> set[str]:
    found = re.findall(rf"(?<![0-9]){_RATE}[_ -]?(?:fps|hz){_END}", name)
    found = found or re.findall(
        rf"(?:{_START}(?:720|1080|1440|2160)p|[0-9]x[0-9]+[p@]){_RATE}{_END}", name
    )
    # A bare number after the size is the rate, as in the JCT-VC names, unless it is a chroma
    # format, a depth, or too large to be anything but a frame count.
    bare = re.findall(rf"[0-9]x[0-9]+[_-]{_RATE}p?{_END}(?![_ -]?(?:bit|frames))", name)
    bare = [rate for rate in bare if rate not in ("8", "10")]
    found = found or [rate for rate in bare if 1 <= float(rate) <= 240 and rate[0] != "0"]
    without_point = {"2397": "23.976", "2398": "23.976", "2997": "29.97", "5994": "59.94"}
    return {without_point.get(rate, rate) for rate in found}


def _pixel_formats(name: str) -> set[str]:
    name = re.sub(_SIZE, "_", name)
    layouts = {ALIASES[word] for word in re.findall("[a-z0-9]+", name) if word in ALIASES}
    if layouts - {"yuv420p"}:
        return layouts
    formats = re.findall(
        rf"{_START}(?:(?:yuvj?|p|i|c)?({_CHROMA})p?|gr[ae]y|mono)(8|9|1[0-6])?(le|be)?{_END}", name
    )
    depths = {depth for _, depth, _ in formats if depth}
    depths |= set(re.findall(rf"{_START}(8|9|1[0-6])(?:[_ -]?bits?|b|bpp){_END}", name))
    # "grey" may just describe the scene, so a chroma format in digits comes first.
    chromas = {chroma for chroma, _, _ in formats if chroma} or ({"400"} if formats else set())
    if not chromas and not depths:
        return set()
    order = "be" if any(order == "be" for _, _, order in formats) else "le"
    return {
        ("gray" if chroma == "400" else f"yuv{chroma}p") + ("" if depth == "8" else depth + order)
        for chroma in chromas or {"420"}
        for depth in depths or {"8"}
    }
