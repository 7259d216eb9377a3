"""Any video as a Sequence, or a refusal that says why not."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO

from mcfruc.common.errors import InputError
from mcfruc.video.formats import cfg, names
from mcfruc.video.formats.hints import Hints, name_hints, sidecar_hints, stem_of
from mcfruc.video.formats.raw import open_raw
from mcfruc.video.formats.storage import Storage, plain_name
from mcfruc.video.formats.y4m import SIGNATURE, open_y4m
from mcfruc.video.formats.y4m_pipe import open_y4m_pipe
from mcfruc.video.options import VideoOptions
from mcfruc.video.sequence import KEEP_DEPTH, VideoFile

RAW_ENDINGS: dict[str, dict[str, Any]] = {
    ".yuv": {},
    ".raw": {},
    ".i420": {"pix_fmt": "yuv420p"},
    ".nv12": {"pix_fmt": "nv12"},
    **{f".{word}": {"size": size} for word, size in names.NAMED_SIZES.items() if "if" in word},
}
"""The endings of raw files, with what each implies."""
_NO_HINTS = Hints()


@dataclass
class _Known:
    """What hints have said so far. The first to say something counts."""

    facts: dict[str, Any] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def learn(self, hints: Hints, origin: str) -> None:
        for name, value in vars(hints).items():
            if value is not None and name not in self.facts:
                self.facts[name], self.origins[name] = value, origin


def open_video(path: Path, options: VideoOptions) -> VideoFile:
    """Open a video as a command's options describe it."""
    return open_sequence(path, Hints.of(options), options.depth)


def open_sequence(path: Path, flags: Hints = _NO_HINTS, depth: int | str = 8) -> VideoFile:
    """Flags override a sidecar, and that the name. A header yields only its frame rate."""
    _check_path(path)
    given_cfg = path if path.suffix.lower() == ".cfg" and path.is_file() else None
    path, known = cfg.video_of(path) if given_cfg else path, _Known()
    known.learn(flags, "flag")
    known.learn(sidecar_hints(path), "sidecar")
    sequence = _open_folder(path, known) if path.is_dir() else _open_file(path, known, given_cfg)
    return _completed(sequence, known, depth)


def open_piped(path: Path, pipe: BinaryIO, flags: Hints, depth: int | str) -> VideoFile:
    """Y4M that can be read once, as it arrives. `path` names it in messages."""
    known = _Known()
    known.learn(flags, "flag")
    return _completed(open_y4m_pipe(path, pipe), known, depth)


def _completed(sequence: VideoFile, known: _Known, depth: int | str) -> VideoFile:
    if isinstance(depth, str):  # That of the source, as far as 10 bits hold it.
        depth = 8 if sequence.bit_depth == 8 else 10
    sequence = _overridden(replace(sequence, depth=depth), known)
    warnings = (*sequence.general_warnings, *known.warnings, *_common_warnings(sequence))
    return replace(sequence, general_warnings=warnings)


def _open_folder(path: Path, known: _Known) -> VideoFile:
    # PyAV takes a while to import, and uncompressed files do not need it.
    from mcfruc.video.formats.images import open_images

    _learn_name(path, known, ("size", "pix_fmt"))
    return open_images(path)


def _open_file(path: Path, known: _Known, given_cfg: Path | None) -> VideoFile:
    try:
        storage = Storage.of(path)
        head, ending = storage.peek(0, 512), plain_name(path).suffix.lower()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    _check_head(path, head)
    if head.startswith(SIGNATURE):
        return open_y4m(storage)
    if ending == ".y4m":
        raise InputError(
            f"{path}: it does not start with YUV4MPEG2, so it is not a Y4M file. Fetch it again, "
            "or give it the ending of what it holds."
        )
    if ending in RAW_ENDINGS or given_cfg:
        if head[4:8] == b"ftyp" or head.startswith(b"\x1a\x45\xdf\xa3"):
            raise InputError(f"{path}: it is MP4 or Matroska, not raw YUV. Correct its ending.")
        _learn_cfg(path, given_cfg or cfg.cfg_of(path), known)
        known.learn(Hints.parse(pix_fmt=RAW_ENDINGS.get(ending, {}).get("pix_fmt")), "name")
        _learn_name(path, known)
        known.learn(Hints.parse(**RAW_ENDINGS.get(ending, {})), "name")
        return open_raw(storage, known.facts, known.origins)
    if storage.packer:
        raise InputError(f"{path}: only Y4M and YUV are read packed. Unpack it first.")
    from mcfruc.video.formats.container import open_container

    return open_container(path)


def _learn_cfg(video: Path, file: Path | None, known: _Known) -> None:
    if file is None:
        return
    stated = cfg.cfg_hints(file, video)
    try:
        named = name_hints(video, known.facts)
    except InputError:
        named = _NO_HINTS
    pairs = {key: (value, getattr(named, key)) for key, value in vars(stated).items()}
    if differing := [key for key, both in pairs.items() if None not in both and len(set(both)) > 1]:
        known.warnings.append(
            f"Its name and {file.name} differ in {differing[0]}; the latter counts."
        )
    known.learn(stated, "sidecar")


def _learn_name(path: Path, known: _Known, unread: tuple[str, ...] = ()) -> None:
    if "fps" not in known.facts and (rate := names.unusual_rate(plain_name(path).name.lower())):
        known.warnings.append(
            f"The {rate} in its name is taken for its frame rate. If it is not, give --fps."
        )
    known.learn(name_hints(path, (*known.facts, *unread)), "name")


def _check_path(path: Path) -> None:
    try:
        if not path.exists():
            cause = "it is a link to a missing file" if path.is_symlink() else "no such file"
            raise InputError(f"{path}: {cause}. Check the path.")
        if not path.is_file() and not path.is_dir():
            raise InputError(f"{path}: it is not a regular file. Choose a video file.")
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error


def _check_head(path: Path, head: bytes) -> None:
    if not head:
        raise InputError(f"{path}: the file is empty. Fetch or export it again.")
    if head.startswith(b"version https://git-lfs"):
        raise InputError(f"{path}: it is a Git LFS pointer, not the video. Run `git lfs pull`.")
    text = head.lstrip(b"\xef\xbb\xbf \t\r\n").lower()
    if text.startswith((b"<!doctype", b"<html", b"<head", b"<?xml", b"<!--")):
        raise InputError(f"{path}: it is an HTML page, not a video. Download the video itself.")


def _overridden(sequence: VideoFile, known: _Known) -> VideoFile:
    """Apply hints to a video that describes itself."""
    facts = known.facts
    size_differs = "size" in facts and facts["size"] != (sequence.width, sequence.height)
    if size_differs or ("pix_fmt" in facts and facts["pix_fmt"].name != sequence.pix_fmt):
        known.warnings.append(
            f"The given size or pixel format is ignored: its header says {sequence.width}x"
            f"{sequence.height} {sequence.pix_fmt}. To use part of the picture, give --crop."
        )
    if "fps" not in facts:
        return sequence
    origins = {**sequence.origins, "fps": known.origins["fps"]}
    own = sequence.fps if sequence.origins["fps"] in ("header", "timestamps") else None
    return replace(sequence, fps=facts["fps"], origins=origins, overridden_fps=own)


def _common_warnings(sequence: VideoFile) -> list[str]:
    warnings = []
    if sequence.origins["fps"] == "assumed":
        warnings.append(
            f"Its frame rate is unknown; {sequence.fps} fps is assumed, which affects kbps and "
            f"seconds. Set it with --fps, or with fps in a sidecar {stem_of(sequence.path)}.toml."
        )
    if sequence.bit_depth > sequence.depth:
        rounded = f"Its {sequence.bit_depth}-bit samples are rounded to {sequence.depth} bits."
        warnings.append(rounded + KEEP_DEPTH * (sequence.depth == 8))
    return warnings
