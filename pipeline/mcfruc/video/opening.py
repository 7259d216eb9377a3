"""Opening any video: a file, a folder of images, a pipe or arrays."""

import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mcfruc.common import values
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
from mcfruc.video.pixels import SUBSAMPLING, PixelFormat
from mcfruc.video.raw import open_raw
from mcfruc.video.storage import Storage, plain_name
from mcfruc.video.video_file import VideoFile
from mcfruc.video.y4m import SAVED_FRAMES, SIGNATURE, open_y4m, open_y4m_pipe, read_signature

Frames = Iterable[Any]
"""Frames in memory: [frame, row, column], or any iterable of 2-D lumas or of (Y, Cb, Cr)."""

Video = str | PathLike[str] | Frames
"""A video as the Python functions take it: a path, or frames in memory."""

NAME = "frames"
"""The name of a video that is given as frames in memory."""
PIPE_NAME = "stdin"
"""The name of a video that comes from standard input."""

RAW_ENDINGS: dict[str, dict[str, Any]] = {
    ".yuv": {},
    ".raw": {},
    ".i420": {"pix_fmt": "yuv420p"},
    ".nv12": {"pix_fmt": "nv12"},
    **{f".{word}": {"size": size} for word, size in NAMED_SIZES.items() if "if" in word},
}
"""The endings of raw files, with what each implies."""
_NO_HINTS = Hints()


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
        head = storage.peek(0, 512)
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
                    f"Its frame rate is unknown; {sequence.fps} fps is assumed, which "
                    f"affects kbps and seconds. Set it with {name('fps')}, or with fps in a "
                    f"sidecar {stem_of(sequence.path)}.toml."
                )
            )
        )
    if sequence.bit_depth > sequence.depth:
        rounded = f"Its {sequence.bit_depth}-bit samples are rounded to {sequence.depth} bits."
        if sequence.depth == 8:
            warnings.append(
                saved_notice(lambda name: f"{rounded} {name('depth', 10)} keeps 10 bits.")
            )
        else:
            warnings.append(rounded)
    return warnings


def is_piped(path: Path) -> bool:
    """Return whether the path is `-` for standard input, or a named pipe such as /dev/stdin."""
    return (str(path) == "-" and not path.exists()) or path.is_fifo()


def _open_pipe(source: Path) -> AbstractContextManager[BinaryIO]:
    if str(source) != "-":
        return source.open("rb")
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("'-' reads Y4M from a pipe, but nothing is piped in.")
    return nullcontext(sys.stdin.buffer)


def save_piped(source: Path, folder: Path) -> Path:
    """Copy piped Y4M into a file, since measuring reads a video more than once."""
    path = folder / f"{PIPE_NAME}.y4m"
    with _open_pipe(source) as pipe:
        start = read_signature(pipe)
        with path.open("wb") as file:
            file.write(start)
            shutil.copyfileobj(pipe, file)
    return path


@contextmanager
def open_for_one_pass(source: Path, options: VideoOptions) -> Iterator[VideoFile]:
    """Open a video for one pass over its frames, for which a pipe need not be saved."""
    if not is_piped(source):
        yield open_video(source, options)
        return
    with _open_pipe(source) as pipe:
        name = Path(PIPE_NAME) if str(source) == "-" else source
        yield open_piped(name, pipe, Hints.of(options), options.depth)


def save_frames(frames: Frames, path: Path, options: VideoOptions, colour: bool = False) -> None:
    """Check frames in memory, and write their luma, or with `colour` all planes, as a Y4M file."""
    if options.fps is None:
        raise InputError("Arrays have no frame rate. Give one, as in fps=30.")
    if not isinstance(frames, Iterable):
        raise InputError(f"A video is a path or a sequence of frames, not {type(frames).__name__}.")
    first = None
    with path.open("wb") as file:
        for index, frame in enumerate(frames):
            is_picture = isinstance(frame, tuple | list) and len(frame) in (1, 3)
            luma, *chroma = frame if is_picture else [frame]
            if not colour:
                chroma = []
            _check_luma(index, luma, luma if first is None else first)
            subsampling = _array_chroma(index, luma, chroma)
            if first is None:
                first = luma
                pixels = PixelFormat(subsampling, _array_depth(luma, options))
                file.write(_saved_header(luma, pixels, options.fps))
            if subsampling != pixels.chroma:
                raise InputError(f"Frame {index} differs from frame 0 in its chroma planes.")
            file.write(b"FRAME\n")
            for plane in (luma, *chroma):
                if int(plane.max()) >> pixels.bit_depth:
                    raise InputError(
                        f"Frame {index} has values above {pixels.bit_depth} bits. Correct pix_fmt."
                    )
                file.write(plane.astype(pixels.sample_type).tobytes())
    if first is None:
        raise InputError("There are no frames in the array.")


def _saved_header(luma: Any, pixels: PixelFormat, fps: Fraction) -> bytes:
    width, height = values.size(luma.shape[::-1], "The frame size")
    tags = f"W{width} H{height} F{fps.numerator}:{fps.denominator} C{pixels.chroma}"
    if pixels.bit_depth > 8:
        separator = "" if pixels.chroma == "mono" else "p"  # As in Cmono10 and C420p10.
        tags += f"{separator}{pixels.bit_depth}{SAVED_FRAMES}"
    return f"YUV4MPEG2 {tags}\n".encode()


def _array_chroma(index: int, luma: Any, chroma: list[Any]) -> str:
    """Return the subsampling that the shapes of a frame's chroma planes show."""
    if not chroma:
        return "mono"
    for name in SUBSAMPLING:
        wanted = PixelFormat(name).chroma_shape(*luma.shape[::-1]), luma.dtype
        if all(isinstance(p, np.ndarray) and (p.shape, p.dtype) == wanted for p in chroma):
            return name
    raise InputError(
        f"Cb and Cr of frame {index} must have the luma's type, and its size or half of that, "
        "rounded up."
    )


def _check_luma(index: int, luma: Any, first: Any) -> None:
    is_plane = isinstance(luma, np.ndarray) and luma.ndim == 2 and luma.shape[1] != 3
    if not is_plane or luma.dtype.kind != "u" or luma.itemsize > 2:
        raise InputError(
            f"Frame {index} must be a 2-D array of luma, of uint8 or uint16. Convert RGB to luma, "
            "and round other types."
        )
    if (luma.shape, luma.dtype) != (first.shape, first.dtype):
        raise InputError(f"Frame {index} differs from frame 0 in its size or type.")


def _array_depth(luma: Any, options: VideoOptions) -> int:
    """Return the bits of a luma array. Its type tells 8; more must be stated in the options."""
    stated = options.pix_fmt.bit_depth if options.pix_fmt else None
    if luma.itemsize == 1 and stated in (None, 8):
        return 8
    if luma.itemsize == 2 and (stated or options.depth) not in (8, "source"):
        return stated or 10
    raise InputError(
        f"The bits of these {luma.dtype} frames are in doubt. Give uint8 for 8 bits, and uint16 "
        "with depth=10, or with a pix_fmt such as gray12le."
    )


def split_paths(videos: Any) -> tuple[list[Any], dict[str, Frames]]:
    """Split the videos that `run_experiment` is given into paths and named frames."""
    if isinstance(videos, str | PathLike):
        return [videos], {}
    if isinstance(videos, dict):
        for name, frames in videos.items():
            if isinstance(frames, str | PathLike):
                raise InputError(
                    f"'{name}' is the path {frames}, but a dict takes frames only. Give files as "
                    "a list of paths, or read them with read_video."
                )
        return [], {str(name): frames for name, frames in videos.items()}
    rest = iter(videos)
    for first in rest:
        if isinstance(first, str | PathLike):
            return [first, *rest], {}
        return [], {NAME: chain([first], rest)}
    # No frames must not be taken for no paths, which would run on data/.
    return [], {NAME: videos} if isinstance(videos, np.ndarray) else {}


@contextmanager
def as_file(video: Video, options: VideoOptions, colour: bool = False) -> Iterator[Path]:
    """Yield a path for any video. A pipe or frames in memory are saved to a temporary file."""
    if isinstance(video, str | PathLike) and not is_piped(Path(video)):
        yield Path(video)
        return
    with tempfile.TemporaryDirectory(prefix="mcfruc-") as folder:
        if isinstance(video, str | PathLike):
            yield save_piped(Path(video), Path(folder))
        else:
            path = Path(folder) / f"{NAME}.y4m"
            save_frames(video, path, options, colour)
            yield path
