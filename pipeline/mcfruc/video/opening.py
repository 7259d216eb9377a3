"""Any video file as a Sequence, or a refusal that says why not."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from mcfruc.common.errors import InputError
from mcfruc.video.formats.hints import Hints, name_hints, sidecar_hints
from mcfruc.video.formats.raw import open_raw
from mcfruc.video.formats.y4m import SIGNATURE, open_y4m
from mcfruc.video.sequence import KEEP_DEPTH, Sequence

RAW_ENDINGS = {".yuv": None, ".raw": None, ".i420": "yuv420p", ".nv12": "nv12"}
"""The endings of raw files, with the pixel format that each implies."""
_NO_HINTS = Hints()


def open_sequence(path: Path, flags: Hints = _NO_HINTS, depth: int | str = 8) -> Sequence:
    """Flags override the sidecar, and the sidecar the name. A header yields only its frame rate."""
    head = _first_bytes(path)
    facts: dict[str, Any] = {}
    origins: dict[str, str] = {}

    def learn(hints: Hints, origin: str) -> None:
        for field in fields(hints):
            if (value := getattr(hints, field.name)) is not None and field.name not in facts:
                facts[field.name], origins[field.name] = value, origin

    learn(flags, "flag")
    learn(sidecar_hints(path), "sidecar")
    if head.startswith(SIGNATURE):
        sequence = _overridden(open_y4m(path), facts, origins)
    elif path.suffix.lower() == ".y4m":
        raise InputError(
            f"{path}: it does not start with YUV4MPEG2, so it is not a Y4M file. Fetch it again, "
            "or give it the ending of what it holds."
        )
    elif path.suffix.lower() in RAW_ENDINGS:
        if head[4:8] == b"ftyp" or head.startswith(b"\x1a\x45\xdf\xa3"):
            raise InputError(f"{path}: it is MP4 or Matroska, not raw YUV. Correct its ending.")
        learn(Hints.parse(pix_fmt=RAW_ENDINGS[path.suffix.lower()]), "name")
        learn(name_hints(path, facts), "name")
        sequence = open_raw(path, facts, origins)
    else:
        # PyAV takes a while to import, and uncompressed files do not need it.
        from mcfruc.video.formats.container import open_container

        sequence = _overridden(open_container(path), facts, origins)
    if isinstance(depth, str):  # That of the source, as far as 10 bits hold it.
        depth = 8 if sequence.bit_depth == 8 else 10
    sequence = replace(sequence, depth=depth)
    return replace(sequence, warnings=(*sequence.warnings, *_common_warnings(sequence)))


def _first_bytes(path: Path) -> bytes:
    try:
        if not path.exists():
            cause = "it is a link to a missing file" if path.is_symlink() else "no such file"
            raise InputError(f"{path}: {cause}. Check the path.")
        if not path.is_file():
            raise InputError(f"{path}: it is not a regular file. Choose a video file.")
        with path.open("rb") as file:
            head = file.read(512)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    if not head:
        raise InputError(f"{path}: the file is empty. Fetch or export it again.")
    if head.startswith(b"version https://git-lfs"):
        raise InputError(f"{path}: it is a Git LFS pointer, not the video. Run `git lfs pull`.")
    text = head.lstrip(b"\xef\xbb\xbf \t\r\n").lower()
    if text.startswith((b"<!doctype", b"<html", b"<head", b"<?xml", b"<!--")):
        raise InputError(f"{path}: it is an HTML page, not a video. Download the video itself.")
    return head


def _overridden(sequence: Sequence, facts: dict[str, Any], origins: dict[str, str]) -> Sequence:
    """Apply hints to a file that describes itself."""
    size_differs = "size" in facts and facts["size"] != (sequence.width, sequence.height)
    if size_differs or ("pix_fmt" in facts and facts["pix_fmt"].name != sequence.pix_fmt):
        warning = (
            f"The given size or pixel format is ignored: its header says {sequence.width}x"
            f"{sequence.height} {sequence.pix_fmt}. To use part of the picture, give --crop."
        )
        sequence = replace(sequence, warnings=(*sequence.warnings, warning))
    if "fps" in facts:
        return replace(
            sequence, fps=facts["fps"], origins={**sequence.origins, "fps": origins["fps"]}
        )
    return sequence


def _common_warnings(sequence: Sequence) -> list[str]:
    warnings = []
    if sequence.origins["fps"] == "assumed":
        warnings.append(
            f"Its frame rate is unknown; {sequence.fps} fps is assumed, which affects kbps and "
            f"seconds. Set it with --fps, or with fps in a sidecar {sequence.path.stem}.toml."
        )
    if sequence.bit_depth > sequence.depth:
        rounded = f"Its {sequence.bit_depth}-bit samples are rounded to {sequence.depth} bits."
        warnings.append(rounded + KEEP_DEPTH * (sequence.depth == 8))
    return warnings
