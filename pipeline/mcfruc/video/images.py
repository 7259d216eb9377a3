"""Reading a folder of numbered PNG, JPEG or TIFF frames, decoded as a container's frames are."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import av

from mcfruc.common import values
from mcfruc.common.arrays import Picture
from mcfruc.common.errors import InputError, Notify
from mcfruc.video.av_frames import Conversion, make_decoded_video, plane_array
from mcfruc.video.image_names import numbered_frames
from mcfruc.video.raw import check_peak
from mcfruc.video.video_file import VideoFile

_CODECS = {b"\x89PNG": "png", b"\xff\xd8": "mjpeg", b"II*\0": "tiff", b"MM\0*": "tiff"}

_TIFF_ENTRY_BYTES = 12
_SAMPLE_FORMAT, _UNSIGNED = 339, 1
_LAYOUT_TAGS = frozenset(
    (256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 292, 293, 317, 320, 530)
) | frozenset(range(322, 326))
"""The TIFF tags for size, depth, compression, palette, strips and tiles."""


@dataclass(frozen=True)
class ImageFrames:
    """The reader of a folder of images, which must all have the same size and pixel format."""

    files: tuple[Path, ...]
    width: int
    height: int
    conversion: Conversion

    @property
    def count(self) -> int:
        return len(self.files)

    def read(self, start: int, colour: bool, depth: int, notify: Notify) -> Iterator[Picture]:
        for path in self.files[start:]:
            frame, _ = _decode_file(path)
            conversion = Conversion.of(frame)
            if (frame.width, frame.height, conversion) != (
                self.width,
                self.height,
                self.conversion,
            ):
                raise InputError(
                    f"{path}: its size or pixel format, {frame.width}x{frame.height} "
                    f"{frame.format.name}, is not that of {self.files[0].name}. Export them alike."
                )
            yield conversion.picture(frame, colour, depth)


def open_images(folder: Path) -> VideoFile:
    numbered = numbered_frames(folder)
    first, codec = _decode_file(numbered.files[0])
    values.size((first.width, first.height), f"{folder}: its frame size")
    reader = ImageFrames(numbered.files, first.width, first.height, Conversion.of(first))
    warnings = _depth_warnings(first, numbered.files[len(numbered.files) // 2])
    return make_decoded_video(
        folder, "images", first, codec, reader, (*numbered.warnings, *warnings)
    )


def _decode_file(path: Path) -> tuple[av.VideoFrame, str]:
    """Decode an image file, and return its frame and the name of its codec."""
    try:
        data = path.read_bytes()
        name = next(name for magic, name in _CODECS.items() if data.startswith(magic))
        # Only the strict mode reports a damaged strip, and only the whole file has the orientation.
        checked = _tiff_without_metadata(data) if name == "tiff" else data
        frame = _decode_bytes(checked, name, strict=True)
        return frame if checked == data else _decode_bytes(data, name, strict=False), name
    except (OSError, StopIteration, ValueError, av.FFmpegError) as error:
        raise InputError(f"{path}: it cannot be read as a whole image. Export it again.") from error


def _decode_bytes(data: bytes, codec: str, strict: bool) -> av.VideoFrame:
    decoder: Any = av.CodecContext.create(codec, "r")
    decoder.thread_count = 1
    decoder.options = {
        "err_detect": "crccheck+explode" if strict else "crccheck",
        "max_pixels": str(values.LARGEST_SIDE**2),
    }
    frames: list[av.VideoFrame] = [*decoder.decode(av.Packet(data)), *decoder.decode(None)]
    return next(frame for frame in frames if not frame.is_corrupt)


def _tiff_without_metadata(data: bytes) -> bytes:
    """Return a TIFF file with only the tags that describe its layout.

    Raises ValueError if its directory is cut short, or its samples are not unsigned.
    """
    order = "<" if data.startswith(b"II") else ">"
    kept = []
    try:
        (start,) = struct.unpack_from(f"{order}I", data, 4)
        (count,) = struct.unpack_from(f"{order}H", data, start)
        end = start + 2 + count * _TIFF_ENTRY_BYTES
        for at in range(start + 2, end, _TIFF_ENTRY_BYTES):
            tag, _, length, offset = struct.unpack_from(f"{order}HHII", data, at)
            if tag in _LAYOUT_TAGS:
                kept.append(data[at : at + _TIFF_ENTRY_BYTES])
            elif tag == _SAMPLE_FORMAT:
                (kind,) = struct.unpack_from(f"{order}H", data, offset if length > 2 else at + 8)
                if kind != _UNSIGNED:  # FFmpeg would read them as if they were.
                    raise ValueError("signed or floating-point samples")
    except struct.error as error:
        raise ValueError("a truncated directory") from error
    directory = struct.pack(f"{order}H", len(kept)) + b"".join(kept)
    return data[:start] + directory.ljust(end - start, b"\0") + data[end:]


def _depth_warnings(first: av.VideoFrame, middle: Path) -> list[str]:
    """Warn if 16-bit images seem to hold fewer bits.

    The middle frame counts too: clips often start on black.
    """
    if Conversion.of(first).bit_depth != 16:
        return []
    peak = _peak(first)
    with suppress(InputError):  # Damage counts only if the frames that are used reach it.
        peak = max(peak, _peak(_decode_file(middle)[0]))
    remedy = (
        "Unless it is that dark, every error comes out too small. Scale the values to 16 bits: "
        "multiply 10-bit ones by 64, and 12-bit ones by 16."
    )
    return [f"{problem.reason} {remedy}"] if (problem := check_peak(peak, 16)) else []


def _peak(frame: av.VideoFrame) -> int:
    """Return the largest 16-bit sample but for alpha. RGB is taken as it is: luma has an offset."""
    if frame.format.is_rgb:
        return int(frame.to_ndarray(format="rgb48le").max())
    grey = frame.reformat(
        format="gray16le", src_color_range=frame.color_range, dst_color_range=frame.color_range
    )
    return int(plane_array(grey, 0, "<u2").max())
