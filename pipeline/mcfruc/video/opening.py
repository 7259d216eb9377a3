"""Opening a video, and settling its size, format and rate from its header and from hints."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO

from mcfruc.common.errors import InputError
from mcfruc.common.spelling import saved_notice
from mcfruc.video.hints import (
    NAMED_SIZES,
    Hints,
    cfg_hints,
    cfg_of,
    name_hints,
    sidecar_hints,
    stem_of,
    unusual_rate,
    video_of,
)
from mcfruc.video.image_names import TIFF_SIGNATURES
from mcfruc.video.options import VideoOptions
from mcfruc.video.raw import open_raw
from mcfruc.video.storage import Storage, plain_name
from mcfruc.video.video_file import VideoFile
from mcfruc.video.y4m import SIGNATURE, open_y4m, open_y4m_pipe

RAW_ENDINGS: dict[str, dict[str, Any]] = {
    ".yuv": {},
    ".raw": {},
    ".i420": {"pix_fmt": "yuv420p"},
    ".nv12": {"pix_fmt": "nv12"},
    **{f".{word}": {"size": size} for word, size in NAMED_SIZES.items() if "if" in word},
}
"""The endings of raw files, with what each implies."""
_NO_HINTS = Hints()
_HEAD_BYTES = 512
"""So much of a file's start tells its kind, even an HTML page that begins with blank lines."""


@dataclass
class _KnownFacts:
    """The facts that hints have given so far. The first hint to give a fact counts."""

    facts: dict[str, Any] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def learn(self, hints: Hints, origin: str) -> None:
        for name, value in vars(hints).items():
            if value is not None and name not in self.facts:
                self.facts[name] = value
                self.origins[name] = origin


def open_video(path: Path, options: VideoOptions) -> VideoFile:
    """Open a video as a command's options describe it."""
    return open_with_hints(path, Hints.of(options), options.depth)


def open_with_hints(path: Path, flags: Hints = _NO_HINTS, depth: int | str = 8) -> VideoFile:
    """Open a file or a folder of images, to be read at `depth` bits.

    Flags override a sidecar, and a sidecar overrides the name. Of what a header states, only the
    frame rate and the depth of 16-bit images can be overridden.
    """
    _check_path(path)
    given_cfg = path if path.suffix.lower() == ".cfg" and path.is_file() else None
    if given_cfg:
        path = video_of(given_cfg)
    known = _KnownFacts()
    known.learn(flags, "flag")
    known.learn(sidecar_hints(path), "sidecar")
    sequence = _open_images(path, known) if path.is_dir() else _open_file(path, known, given_cfg)
    return _add_defaults(sequence, known, depth)


def open_piped(path: Path, pipe: BinaryIO, flags: Hints, depth: int | str) -> VideoFile:
    """Open Y4M that can be read once, as it arrives. `path` names it in messages."""
    known = _KnownFacts()
    known.learn(flags, "flag")
    return _add_defaults(open_y4m_pipe(path, pipe), known, depth)


def _add_defaults(sequence: VideoFile, known: _KnownFacts, depth: int | str) -> VideoFile:
    """Settle the working depth, apply the hints, and add the warnings that any video may get."""
    if isinstance(depth, str):  # That of the source, as far as 10 bits hold it.
        depth = 8 if sequence.bit_depth == 8 else 10
    sequence = _apply_hints(replace(sequence, depth=depth), known)
    warnings = (*sequence.general_warnings, *known.warnings, *_common_warnings(sequence))
    return replace(sequence, general_warnings=warnings)


def _open_images(path: Path, known: _KnownFacts) -> VideoFile:
    # The decoders take a while to import, and uncompressed files do not need them.
    from mcfruc.video.images import open_images

    _learn_name(path, known, ("size", "pix_fmt"))
    return open_images(path, known.facts.get("pix_fmt"), known.origins.get("pix_fmt", ""))


def _open_file(path: Path, known: _KnownFacts, given_cfg: Path | None) -> VideoFile:
    try:
        storage = Storage.of(path)
        head = storage.peek(0, _HEAD_BYTES)
        ending = plain_name(path).suffix.lower()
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
        _learn_cfg(path, given_cfg or cfg_of(path), known)
        known.learn(Hints.parse(pix_fmt=RAW_ENDINGS.get(ending, {}).get("pix_fmt")), "name")
        _learn_name(path, known)
        known.learn(Hints.parse(**RAW_ENDINGS.get(ending, {})), "name")
        return open_raw(storage, known.facts, known.origins)
    if storage.packer:
        raise InputError(f"{path}: only Y4M and YUV are read packed. Unpack it first.")
    if head.startswith(TIFF_SIGNATURES):
        return _open_images(path, known)
    from mcfruc.video.container import open_container

    return open_container(path)


def _learn_cfg(video: Path, file: Path | None, known: _KnownFacts) -> None:
    """Add the facts of a `.cfg` file, and warn if the video's name contradicts them."""
    if file is None:
        return
    stated = cfg_hints(file, video)
    try:
        named = name_hints(video, known.facts)
    except InputError:
        named = _NO_HINTS
    for key, in_cfg in vars(stated).items():
        in_name = getattr(named, key)
        if in_cfg is not None and in_name is not None and in_cfg != in_name:
            known.warnings.append(f"Its name and {file.name} differ in {key}; the latter counts.")
            break
    known.learn(stated, "sidecar")


def _learn_name(path: Path, known: _KnownFacts, unread: tuple[str, ...] = ()) -> None:
    """Add the facts in a video's name, but for those that are known or in `unread`."""
    rate = unusual_rate(plain_name(path).name.lower())
    if rate and "fps" not in known.facts:
        known.warnings.append(
            saved_notice(
                lambda name: (
                    f"The {rate} in its name is taken for its frame rate. If it is not, "
                    f"give {name('fps')}."
                )
            )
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
    """Refuse what a failed download leaves: an empty file, a Git LFS pointer or an HTML page."""
    if not head:
        raise InputError(f"{path}: the file is empty. Fetch or export it again.")
    if head.startswith(b"version https://git-lfs"):
        raise InputError(f"{path}: it is a Git LFS pointer, not the video. Run `git lfs pull`.")
    text = head.lstrip(b"\xef\xbb\xbf \t\r\n").lower()
    if text.startswith((b"<!doctype", b"<html", b"<head", b"<?xml", b"<!--")):
        raise InputError(f"{path}: it is an HTML page, not a video. Download the video itself.")


def _apply_hints(sequence: VideoFile, known: _KnownFacts) -> VideoFile:
    """Apply hints to a video that describes itself."""
    facts = known.facts
    size_differs = "size" in facts and facts["size"] != (sequence.width, sequence.height)
    is_unused = "pix_fmt" in facts and sequence.origins["pix_fmt"] == "header"
    if size_differs or (is_unused and facts["pix_fmt"].name != sequence.pix_fmt):
        known.warnings.append(
            saved_notice(
                lambda name: (
                    "The given size or pixel format is ignored: its header says "
                    f"{sequence.width}x{sequence.height} {sequence.pix_fmt}. To use part of the "
                    f"picture, give {name('crop')}."
                )
            )
        )
    if "fps" not in facts:
        return sequence
    origins = {**sequence.origins, "fps": known.origins["fps"]}
    stated_fps = sequence.fps if sequence.origins["fps"] in ("header", "timestamps") else None
    return replace(sequence, fps=facts["fps"], origins=origins, overridden_fps=stated_fps)


def _common_warnings(sequence: VideoFile) -> list[str]:
    warnings = []
    if sequence.origins["fps"] == "assumed":
        warnings.append(
            saved_notice(
                lambda name: (
                    f"Its frame rate is unknown; {sequence.fps} fps is assumed, and a run's "
                    f"kbps and seconds stay empty. Set it with {name('fps')}, or with fps in a "
                    f"sidecar {stem_of(sequence.path)}.toml."
                )
            )
        )
    if sequence.bit_depth > sequence.depth:
        warnings.append(
            f"Its {sequence.bit_depth}-bit samples are rounded to {sequence.depth} bits."
        )
    return warnings
