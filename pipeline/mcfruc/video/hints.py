"""Facts about a video from outside its bytes: its name, its sidecar, or an encoder's `.cfg`."""

import os
import re
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path, PureWindowsPath
from typing import Any

from mcfruc.common import values
from mcfruc.common.errors import InputError
from mcfruc.common.files import check_keys, read_text, read_toml
from mcfruc.common.spelling import option_name
from mcfruc.common.values import Size
from mcfruc.video.options import VideoOptions
from mcfruc.video.pixels import ALIASES, PixelFormat, pixel_format
from mcfruc.video.storage import plain_name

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
_START = r"(?<![a-z0-9])"
"""The start of a word in a name. Unlike in `\\b`, an underscore separates words."""
_END = r"(?![a-z0-9])"
"""The end of such a word."""
_RATE = r"([0-9]{1,4}(?:\.[0-9]{1,3})?)"
_CHROMA = "400|411|420|422|444"
_SIZE = r"(?<![0-9])([0-9]{1,9})[x×]([0-9]{1,9})"
_LINE_COUNT = rf"{_START}(?:720|1080|1440|2160)p"
_NTSC = ("23.976", "23.98", "23.97", "29.97", "47.952", "47.95", "59.94", "119.88")
_USUAL_RATES = ("15", "20", "24", "25", "30", "48", "50", "60", "100", "120", *_NTSC)

_LARGEST_CFG_BYTES = 1 << 20
"""An encoder's configuration has a few kilobytes, so a larger file is something else."""


@dataclass(frozen=True)
class Hints:
    """What one source says about a video's size, pixel format and frame rate. None is unsaid."""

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
        """Parse values as typed. `where` names the file that holds them, if they are not flags."""

        def label(key: str) -> str:
            return f"{where}: {key}" if where else option_name(key)

        return cls(
            None if size is None else values.size(size, label("size")),
            None if pix_fmt is None else pixel_format(pix_fmt, label("pix_fmt")),
            None if fps is None else values.frame_rate(fps, label("fps")),
        )


def stem_of(video: Path) -> str:
    """Return a video's name without any ending. A folder has no ending."""
    return Path(os.path.abspath(video)).name if video.is_dir() else plain_name(video).stem  # noqa: PTH100


def sidecar_hints(video: Path) -> Hints:
    """Read the hints in `NAME.toml` beside the video."""
    folder = video.parent if video.name else video / ".."
    for name in dict.fromkeys(filter(None, (video.name, plain_name(video).name, stem_of(video)))):
        path = folder / f"{name}.toml"
        if path != video and path.is_file():
            keys = ("size", "width", "height", "pix_fmt", "fps")
            table = check_keys(read_toml(path), keys, f"{path}, the sidecar of {video.name}")
            if "width" in table or "height" in table:
                if "size" in table or "width" not in table or "height" not in table:
                    raise InputError(f"{path}: give either size, or both width and height.")
                table["size"] = (table.pop("width"), table.pop("height"))
            return Hints.parse(**table, where=str(path))
    return Hints()


def name_hints(video: Path, settled: Container[str]) -> Hints:
    """Read the hints in a name such as `Beauty_1920x1080_120fps_420_8bit`.

    The keys in `settled` are not read. A name that could mean two values is refused.
    """
    name = stem_of(video).lower()
    readers = {
        "size": sizes_in_name,
        "pix_fmt": pixel_formats_in_name,
        "fps": rates_in_name,
    }
    texts = {}
    for key, read in readers.items():
        stated = [] if key in settled else sorted(read(name))
        if len(stated) > 1:
            raise InputError(
                f"{video}: its name could mean {' or '.join(stated)}. Settle it with "
                f"{option_name(key)}, or in a sidecar {stem_of(video)}.toml."
            )
        if stated:
            texts[key] = stated[0]
    return Hints.parse(**texts, where=f"{video}: in its name")


def sizes_in_name(name: str) -> set[str]:
    """Return every size that the name could mean, so that the caller can refuse to guess."""
    return _stated_sizes(name) or {re.sub("[_-]", "x", pair) for pair in _loose_sizes(name)}


def _stated_sizes(name: str) -> set[str]:
    """Return the sizes spelt as `352x288`, or else those named by a word such as `cif`."""
    spelt_out = {f"{width}x{height}" for width, height in re.findall(_SIZE, name)}
    words = re.findall(rf"{_START}({'|'.join(NAMED_SIZES)})(?:[0-9]+(?:fps|hz)?)?{_END}", name)
    return spelt_out or {"{}x{}".format(*NAMED_SIZES[word]) for word in words}


def _loose_sizes(name: str) -> list[str]:
    """List the pairs of numbers, such as `176_144`, that could be a size."""
    side = rf"(?!(?:{_CHROMA}){_END})[1-9][0-9]{{1,3}}"
    matches = re.findall(rf"{_START}(?=(({side})[_-]({side})){_END})", name)
    return [
        pair for pair, *sides in matches if all(int(s) >= 64 and int(s) % 4 == 0 for s in sides)
    ]


def _with_plain_size(name: str) -> str:
    """Spell `176_144` as `176x144`, if the name has no other size and just one pair could be it."""
    pairs = [] if _stated_sizes(name) else _loose_sizes(name)
    return name.replace(pairs[0], re.sub("[_-]", "x", pairs[0]), 1) if len(pairs) == 1 else name


def rates_in_name(name: str) -> set[str]:
    """Return every frame rate that the name could mean."""
    name = _with_decimal_points(name)
    return _stated_rates(name) or _bare_rates(name)


def unusual_rate(name: str) -> str:
    """Return a bare number that is taken for the rate but might be a depth or a length, or ""."""
    name = _with_decimal_points(name)
    bare = set() if _stated_rates(name) else _bare_rates(name)
    return min(bare.difference(_USUAL_RATES), default="")


def _with_decimal_points(name: str) -> str:
    """Spell `29_97`, `29p97`, `29,97` and `2997` as `29.97`."""
    name = _with_plain_size(name)
    for rate in _NTSC:
        whole, part = rate.split(".")
        name = re.sub(rf"(?<![0-9x×]){whole}[_,p-]?{part}0?(?![0-9x×])", rate, name)
    return re.sub(r"(?<![0-9.])23\.97(?![0-9])", "23.976", name)


def _stated_rates(name: str) -> set[str]:
    """Return the numbers that are marked as a rate, as in `25fps`, `fps25` or `720p50`."""
    rates = re.findall(rf"(?<![0-9]){_RATE}[_ -]?(?:fps|hz){_END}", name)
    # `12_5fps` is 12.5, or the twelfth clip at 5.
    halves = re.findall(rf"{_START}([1-9][0-9]?)[_,p-]5[_ -]?(?:fps|hz){_END}", name)
    rates += [f"{whole}.5" for whole in halves]
    rates = rates or re.findall(rf"{_START}fps[_ -]?{_RATE}{_END}", name)
    rates = rates or re.findall(rf"(?:{_LINE_COUNT}|[0-9]x[0-9]+[p@]){_RATE}p?{_END}", name)
    return set(rates)


def _bare_rates(name: str) -> set[str]:
    """Return the numbers that may be a rate: after the size, as in JCT-VC's names, or `24p`."""
    bare = re.findall(rf"[0-9]x[0-9]+p?[_-]{_RATE}p?{_END}(?![_ -]?(?:bit|frames))", name)
    bare = bare or re.findall(rf"{_START}{_RATE}p{_END}", name)
    return set(filter(_could_be_rate, bare))


def _could_be_rate(number: str) -> bool:
    could_be_depth = number in ("8", "10")
    is_counter = number.startswith("0")
    return 1 <= float(number) <= 240 and not could_be_depth and not is_counter


def pixel_formats_in_name(name: str) -> set[str]:
    """Return every pixel format that the name could mean."""
    name = re.sub(_SIZE, "_", _with_plain_size(name))
    layouts = {ALIASES[word] for word in re.findall("[a-z0-9]+", name) if word in ALIASES}
    if layouts - {"yuv420p"}:
        return layouts
    formats = re.findall(
        rf"{_START}(?:(?:yuvj?|p|i|c)?({_CHROMA})p?|gr[ae]y|mono)(8|9|1[0-6])?(le|be)?{_END}", name
    )
    depths = {depth for _, depth, _ in formats if depth}
    depths |= set(re.findall(rf"{_START}(8|9|1[0-6])(?:[_ -]?bits?|b|bpp){_END}", name))
    depths = depths or set(re.findall(rf"{_START}(?:hdr|hlg|pq|main)(10){_END}", name))
    # "grey" may just describe the scene, so a chroma format in digits comes first.
    chromas = {chroma for chroma, _, _ in formats if chroma}
    if formats and not chromas:
        chromas = {"400"}
    if not chromas and not depths:
        return set()
    order = "be" if any(order == "be" for _, _, order in formats) else "le"
    return {
        format_name(chroma, depth, order)
        for chroma in chromas or {"420"}
        for depth in depths or {"8"}
    }


def format_name(chroma: str, depth: str, order: str = "le") -> str:
    """Return FFmpeg's name for a planar format: `420` and `10` give `yuv420p10le`."""
    base = "gray" if chroma == "400" else f"yuv{chroma}p"
    return base if depth == "8" else base + depth + order


def _read_cfg(path: Path) -> dict[str, str]:
    """Return the values of a `.cfg` file by lower-case key. As in HM, the last of two counts."""
    if path.stat().st_size > _LARGEST_CFG_BYTES:
        raise InputError(f"{path}: it is too large to be a .cfg file.")
    try:
        text = read_text(path)
    except InputError:  # The keys are ASCII, and a comment's code page does not matter.
        text = path.read_bytes().decode("latin-1")
    pairs = re.findall(r"^[ \t]*(\w+)[ \t]*:([^#\r\n]*)", text, re.MULTILINE)
    return {key.lower(): value.strip() for key, value in pairs if value.strip()}


def _input_file(entries: dict[str, str]) -> PureWindowsPath:
    """Return a `.cfg` file's InputFile as a Windows path, which takes both kinds of slash."""
    return PureWindowsPath(entries.get("inputfile", "").strip("\"'"))


def video_of(cfg: Path) -> Path:
    """Return the video that a `.cfg` file names, from its folder, or one of that name beside it."""
    named = _input_file(_read_cfg(cfg))
    candidates = [named.as_posix(), named.name] if named.name else [f"{cfg.stem}.yuv"]
    for path in candidates:
        with suppress(OSError, ValueError):
            if (cfg.parent / path).is_file() and not path.lower().endswith(".cfg"):
                return cfg.parent / path
    raise InputError(f"{cfg}: its InputFile '{named.as_posix()}' is not there. Put it beside it.")


def cfg_of(video: Path) -> Path | None:
    """Return the `.cfg` file with the video's name, or else one beside it that names the video."""
    plain = plain_name(video)
    for path in (plain.with_name(f"{plain.name}.cfg"), plain.with_suffix(".cfg")):
        if path.is_file():
            return path
    candidates = []
    for path in sorted(video.parent.glob("*.cfg")):
        with suppress(OSError, InputError):
            if _input_file(_read_cfg(path)).name == plain.name:
                candidates.append(path)
    if len({cfg_hints(path, video) for path in candidates}) > 1:
        names = " and ".join(path.name for path in candidates)
        raise InputError(
            f"{video}: {names} describe it differently. Name one of them in its place."
        )
    return candidates[0] if candidates else None


def cfg_hints(cfg: Path, video: Path) -> Hints:
    """Read the hints in a `.cfg` file of the HM reference encoder."""
    entries = _read_cfg(cfg)
    sides = entries.get("sourcewidth"), entries.get("sourceheight")
    if any(sides) and not all(sides):
        raise InputError(f"{cfg}: it needs both SourceWidth and SourceHeight.")
    chroma = entries.get("inputchromaformat")
    depth = entries.get("inputbitdepth")
    pix_fmt = None
    if chroma and depth:
        pix_fmt = format_name(chroma, depth)
    elif chroma or depth:  # The name may tell the other half.
        named = name_hints(video, ("size", "fps")).pix_fmt
        implied = named or PixelFormat()
        implied_chroma = implied.chroma.replace("mono", "400")
        pix_fmt = format_name(chroma or implied_chroma, depth or str(implied.bit_depth))
    return Hints.parse(sides if all(sides) else None, pix_fmt, entries.get("framerate"), str(cfg))
