"""Reading and writing Y4M, in files and pipes.

FFmpeg is not used, since it drops frames of a damaged file and still exits with 0.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from mcfruc.common import values
from mcfruc.common.arrays import Picture, at_depth, depth_of
from mcfruc.common.errors import InputError, Notify
from mcfruc.common.values import Size
from mcfruc.video.pixels import PixelFormat
from mcfruc.video.raw import check_sample_depth
from mcfruc.video.storage import Storage, StoredFrames, check_depth
from mcfruc.video.video_file import ASSUMED_FPS, INTERLACED, Reader, VideoFile

SIGNATURE = b"YUV4MPEG2"
SAVED_FRAMES = "XMCFRUC=frames"
"""The tag on saved arrays of more than 8 bits, whose header is not the user's to correct."""
_CHECK_THE_TAG = "Check the C tag of its header."
_STATE_THE_BITS = (
    "Unless it is that dark, give 8-bit values as uint8, and others with their own pix_fmt, such "
    "as gray10le."
)
LONGEST_LINE = 1 << 20
"""A header is read only this far, since a damaged file may have no end of line."""
_COLOUR_TAG = re.compile(
    r"420(?P<siting>jpeg|mpeg2|paldv)|(?P<alpha>444alpha)"
    r"|(?P<chroma>420|422|444|411)(?:p(?P<depth>9|1[0-6]))?|(?P<mono>mono)p?(?P<bits>9|1[0-6])?"
)

Tags = dict[str, str]
"""The values of a Y4M header by their key, such as `W` or `XCOLORRANGE`."""


class Layout(NamedTuple):
    """What a Y4M header says about the frames."""

    size: Size
    pixels: PixelFormat
    chroma_siting: str
    fps: Fraction | None
    """None if the header does not state a rate."""

    @property
    def frame_bytes(self) -> int:
        return self.pixels.frame_bytes(*self.size)


@dataclass(frozen=True)
class PipedFrames:
    """The reader of Y4M from a pipe, which can be read only once."""

    path: Path
    pipe: BinaryIO
    tags: Tags
    count = None

    def read(self, start: int, colour: bool, depth: int, notify: Notify) -> Iterator[Picture]:
        layout = parse_layout(self.path, self.tags)
        width, height = layout.size
        pixels = layout.pixels
        whole_frames = 0
        is_truncated = False
        for index in frame_starts(self.path, self.pipe, self.tags, notify):
            data = self.pipe.read(layout.frame_bytes)
            is_truncated = len(data) < layout.frame_bytes
            if is_truncated:
                break
            whole_frames += 1
            if index >= start:
                planes = pixels.unpack(data, width, height, colour)
                check_depth(self.path, index, planes[0], pixels.stored_depth)
                yield tuple(at_depth(plane, depth, pixels.stored_depth) for plane in planes)
        check_ending(self.path, whole_frames, is_truncated, notify)


def open_y4m(storage: Storage) -> VideoFile:
    path = storage.path
    with storage.open() as file:
        header = file.readline(LONGEST_LINE)
        tags = parse_header(path, header)
        layout = parse_layout(path, tags)
        offsets, warnings = _find_frames(storage, file, tags, layout.frame_bytes)
    width, height = layout.size
    frames = StoredFrames(storage, width, height, layout.pixels, offsets, depth_is_binding=True)
    problem = check_sample_depth(frames)
    if problem:
        if problem.certain:
            raise InputError(
                f"{path}: {problem.reason} Correct the C tag, or export the file again."
            )
        is_saved = SAVED_FRAMES.encode() in header
        warnings.append(f"{problem.reason} {_STATE_THE_BITS if is_saved else _CHECK_THE_TAG}")
    return make_y4m_video(path, "y4m", tags, frames.without_start(), warnings)


def open_y4m_pipe(path: Path, pipe: BinaryIO) -> VideoFile:
    tags = parse_header(path, read_signature(pipe) + pipe.readline(LONGEST_LINE))
    return make_y4m_video(path, "pipe", tags, PipedFrames(path, pipe, tags), [])


def read_signature(pipe: BinaryIO) -> bytes:
    """Read and return the first bytes of a pipe, which must be those of Y4M."""
    if pipe.read(len(SIGNATURE)) != SIGNATURE:
        raise InputError("What is piped in must be Y4M, as from `ffmpeg -f yuv4mpegpipe -`.")
    return SIGNATURE


def make_y4m_video(
    path: Path, kind: str, tags: Tags, reader: Reader, warnings: list[str]
) -> VideoFile:
    """Describe a video from the tags of its header."""
    (width, height), pixels, siting, fps = parse_layout(path, tags)
    if tags.get("I") in ("t", "b", "m"):  # The top field first, the bottom one, or a mix.
        warnings = [*warnings, INTERLACED]
    aspect = re.fullmatch(r"([1-9][0-9]{0,8}):([1-9][0-9]{0,8})", tags.get("A", ""))
    return VideoFile(
        path=path,
        kind=kind,
        width=width,
        height=height,
        fps=fps or ASSUMED_FPS,
        bit_depth=pixels.bit_depth,
        chroma=pixels.chroma,
        pix_fmt=pixels.name,
        reader=reader,
        origins={"size": "header", "fps": "header" if fps else "assumed", "pix_fmt": "header"},
        general_warnings=tuple(warnings),
        full_range={"FULL": True, "LIMITED": False}.get(tags.get("XCOLORRANGE", "")),
        pixel_aspect=Fraction(int(aspect[1]), int(aspect[2])) if aspect else None,
        chroma_siting=siting,
    )


def parse_header(path: Path, line: bytes) -> Tags:
    words = [word.decode("latin-1") for word in line.split()]
    if not line.endswith(b"\n") or words[:1] != [SIGNATURE.decode()]:
        raise InputError(f"{path}: its Y4M header is damaged or cut short. Fetch it again.")
    tags: Tags = {}
    for word in words[1:]:
        if word.startswith("X"):  # An extension, such as XCOLORRANGE=FULL.
            key, _, value = word.partition("=")
        else:
            key = word[0]
            value = word[1:]
        if tags.setdefault(key, value) != value and key in ("W", "H", "C", "F"):
            raise InputError(f"{path}: its Y4M header has two different {key} tags. Remove one.")
    return tags


def parse_layout(path: Path, tags: Tags) -> Layout:
    """Return the size, pixel format, chroma siting and frame rate that the tags state."""
    if "W" not in tags or "H" not in tags:
        raise InputError(f"{path}: its Y4M header has no W or no H tag. Export it again.")
    size = values.size(f"{tags['W']}x{tags['H']}", f"{path}: the size in its header")
    pixels, siting = _pixel_format(path, tags.get("C", tags.get("XYSCSS", "420")))
    return Layout(size, pixels, siting, _frame_rate(path, tags.get("F", "0:0")))


def _pixel_format(path: Path, tag: str) -> tuple[PixelFormat, str]:
    """Parse a C tag into a pixel format and a chroma siting."""
    match = _COLOUR_TAG.fullmatch(tag.lower())
    if not match:
        raise InputError(
            f"{path}: the Y4M colour tag {f'C{tag[:40]}'!r} is unknown. Convert it to 420, 411, "
            "422, 444, 444alpha or mono, with 8 to 16 bits."
        )
    if match["alpha"]:
        return PixelFormat("444", 8, "alpha"), ""
    chroma = match["chroma"] or match["mono"] or "420"
    return PixelFormat(chroma, int(match["depth"] or match["bits"] or 8)), match["siting"] or ""


def _frame_rate(path: Path, tag: str) -> Fraction | None:
    """Parse an F tag. A zero in it means that the rate is unknown, and gives None."""
    if re.fullmatch(r"0+(:[0-9]+)?|[0-9]+:0+", tag):
        return None
    return values.frame_rate(tag[:40], f"{path}: the F tag of its header")


def frame_starts(path: Path, file: BinaryIO, tags: Tags, notify: Notify) -> Iterator[int]:
    """Yield each frame's number, with `file` at its samples. The caller moves past them."""
    index = 0
    is_joined = False
    while line := file.readline(LONGEST_LINE):
        if line.startswith(SIGNATURE):
            if parse_layout(path, parse_header(path, line)) != parse_layout(path, tags):
                raise InputError(
                    f"{path}: a second header at frame {index} changes its size, format or "
                    "rate. Split the file there."
                )
            if not is_joined:
                notify(f"It is several Y4M files joined, first at frame {index}.")
            is_joined = True
            continue
        is_marker = line[:6] in (b"FRAME\n", b"FRAME ")
        is_cut_marker = b"FRAME".startswith(line)
        if not is_marker and not is_cut_marker:
            raise InputError(
                f"{path}: there is no FRAME marker where frame {index} should start. The "
                "file is damaged, or its header states the wrong size or colour tag. Export it "
                "again."
            )
        yield index
        if not line.endswith(b"\n"):
            raise InputError(f"{path}: the FRAME line of frame {index} never ends.")
        index += 1


def check_ending(path: Path, whole_frames: int, is_truncated: bool, notify: Notify) -> None:
    """Refuse a video without a whole frame, and give notice of a truncated last frame."""
    if not whole_frames:
        raise InputError(
            f"{path}: it holds no whole frame of the size that its header states. The file is "
            "truncated, or the header is wrong. Fetch or export it again."
        )
    if is_truncated:
        notify(f"Its last frame is truncated; the {whole_frames} whole frames are used.")


def _find_frames(
    storage: Storage, file: BinaryIO, tags: Tags, frame_bytes: int
) -> tuple[list[int], list[str]]:
    """Return the offset of each frame's samples, and any warnings.

    Every marker is checked up front, so that a damaged file is refused before any work is done.
    """
    offsets: list[int] = []
    warnings: list[str] = []
    is_truncated = False
    for _ in frame_starts(storage.path, file, tags, warnings.append):
        is_truncated = file.tell() + frame_bytes > storage.length
        if is_truncated:
            break
        offsets.append(file.tell())
        file.seek(frame_bytes, 1)
    check_ending(storage.path, len(offsets), is_truncated, warnings.append)
    return offsets, warnings


def write_y4m(
    file: BinaryIO,
    pictures: Iterable[Picture],
    fps: Fraction,
    chroma: str,
    *,
    full_range: bool | None = None,
    pixel_aspect: Fraction | None = None,
    chroma_siting: str = "",
) -> int:
    """Write pictures as they come, and return how many there were."""
    extensions = []
    if full_range is not None:
        extensions.append("XCOLORRANGE=FULL" if full_range else "XCOLORRANGE=LIMITED")
    count = 0
    for picture in pictures:
        if count == 0:
            height, width = picture[0].shape
            pixels = PixelFormat(chroma, depth_of(picture[0]))
            layout = Layout((width, height), pixels, chroma_siting or "jpeg", fps)
            progressive = "Ip"
            write_header(file, layout, [progressive, f"A{_ratio(pixel_aspect)}"], extensions)
        write_frame(file, picture)
        count += 1
    return count


def write_header(
    file: BinaryIO,
    layout: Layout,
    display_tags: Iterable[str] = (),
    extensions: Iterable[str] = (),
) -> None:
    """Write a header. `display_tags` are whole I and A tags, and `extensions` whole X tags."""
    width, height = layout.size
    tags = [f"W{width}", f"H{height}", f"F{_ratio(layout.fps)}", *display_tags]
    tags += [f"C{_colour_tag(layout)}", *extensions]
    file.write(SIGNATURE + b" " + " ".join(tags).encode() + b"\n")


def _ratio(value: Fraction | None) -> str:
    """Spell a rate or an aspect, or that it is unknown."""
    return f"{value.numerator}:{value.denominator}" if value else "0:0"


def _colour_tag(layout: Layout) -> str:
    chroma = layout.pixels.chroma
    depth = layout.pixels.bit_depth
    if depth > 8:
        return f"mono{depth}" if chroma == "mono" else f"{chroma}p{depth}"
    return f"420{layout.chroma_siting}" if chroma == "420" else chroma


def write_frame(file: BinaryIO, picture: Picture) -> None:
    file.write(b"FRAME\n")
    for plane in picture:
        file.write(np.ascontiguousarray(plane, plane.dtype.newbyteorder("<")).data)
