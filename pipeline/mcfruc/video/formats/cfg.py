"""The per-sequence `.cfg` files of HM and VTM, the reference encoders."""

import re
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from mcfruc.common.errors import InputError
from mcfruc.common.files import read_text
from mcfruc.video.formats import names
from mcfruc.video.formats.hints import Hints, name_hints
from mcfruc.video.formats.storage import plain_name

_LARGEST_BYTES = 1 << 20


def _entries(path: Path) -> dict[str, str]:
    """By their keys in lower case. As in HM, the last of two counts."""
    if path.stat().st_size > _LARGEST_BYTES:
        raise InputError(f"{path}: it is too large to be a .cfg file.")
    try:
        text = read_text(path)
    except InputError:  # The keys are ASCII, and a comment's code page does not matter.
        text = path.read_bytes().decode("latin-1")
    found = re.findall(r"^[ \t]*(\w+)[ \t]*:([^#\r\n]*)", text, re.MULTILINE)
    return {key.lower(): value.strip() for key, value in found if value.strip()}


def _input_file(entries: dict[str, str]) -> PureWindowsPath:
    """That class takes both kinds of slash."""
    return PureWindowsPath(entries.get("inputfile", "").strip("\"'"))


def video_of(cfg: Path) -> Path:
    """The file that it names, from its own folder; or one of that name beside it."""
    named = _input_file(_entries(cfg))
    for path in (named.as_posix(), named.name) if named.name else (f"{cfg.stem}.yuv",):
        with suppress(OSError, ValueError):
            if (cfg.parent / path).is_file() and not path.lower().endswith(".cfg"):
                return cfg.parent / path
    raise InputError(f"{cfg}: its InputFile '{named.as_posix()}' is not there. Put it beside it.")


def cfg_of(video: Path) -> Path | None:
    """The one with the video's name, or else the one beside it whose InputFile is the video."""
    plain = plain_name(video)
    for path in (plain.with_name(f"{plain.name}.cfg"), plain.with_suffix(".cfg")):
        if path.is_file():
            return path
    naming = []
    for path in sorted(video.parent.glob("*.cfg")):
        with suppress(OSError, InputError):
            naming += [path] if _input_file(_entries(path)).name == plain.name else []
    if len({cfg_hints(path, video) for path in naming}) > 1:
        listed = " and ".join(path.name for path in naming)
        raise InputError(
            f"{video}: {listed} describe it differently. Name one of them in its place."
        )
    return naming[0] if naming else None


def cfg_hints(cfg: Path, video: Path) -> Hints:
    entries = _entries(cfg)
    sides = entries.get("sourcewidth"), entries.get("sourceheight")
    if any(sides) and not all(sides):
        raise InputError(f"{cfg}: it needs both SourceWidth and SourceHeight.")
    chroma, depth, pix_fmt = entries.get("inputchromaformat"), entries.get("inputbitdepth"), None
    if chroma and depth:
        pix_fmt = names.format_name(chroma, depth)
    elif chroma or depth:  # The name may tell the other half.
        named = name_hints(video, ("size", "fps")).pix_fmt
        own = (named.chroma.replace("mono", "400"), str(named.bit_depth)) if named else ("420", "8")
        pix_fmt = names.format_name(chroma or own[0], depth or own[1])
    return Hints.parse(sides if all(sides) else None, pix_fmt, entries.get("framerate"), str(cfg))
