"""Reading a folder of numbered images, or a TIFF stack, as a video."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.arrays import Picture
from mcfruc.common.errors import InputError, Notify
from mcfruc.common.spelling import option_name
from mcfruc.video.av_frames import Conversion, make_decoded_video
from mcfruc.video.image_names import NumberedFrames, is_tiff, numbered_frames
from mcfruc.video.pixels import PixelFormat
from mcfruc.video.raw import check_peak
from mcfruc.video.stills import Still, packed_frame, read_still, resolve_grey_palette
from mcfruc.video.tiff import count_pages, read_pages
from mcfruc.video.video_file import VideoFile


@dataclass(frozen=True)
class ImageFrames:
    """The reader of image files, whose pictures must all have the same size and pixel format."""

    files: tuple[Path, ...]
    page_counts: tuple[int, ...]
    conversion: Conversion
    description: str
    """What the pictures have in common, as `_describe` puts it."""
    used_bits: int
    """The bits that are in use, if the samples are stored in 16."""

    @property
    def count(self) -> int:
        return sum(self.page_counts)

    def stills(self, start: int) -> Iterator[tuple[Path, Still]]:
        """Yield each picture from frame `start` on, with its file."""
        for path, count in zip(self.files, self.page_counts, strict=True):
            if start < count:
                for still in _read_file(path, start):
                    yield path, still if self.conversion.from_rgb else resolve_grey_palette(still)
            start = max(start - count, 0)

    def read(self, start: int, colour: bool, depth: int, notify: Notify) -> Iterator[Picture]:
        for index, (path, still) in enumerate(self.stills(start), start):
            if (description := _describe(still)) != self.description:
                raise InputError(
                    f"{path}: its size or pixel format at frame {index}, {description}, is not "
                    f"that of the first frame, {self.description}. Export them alike."
                )
            frame = still.frame
            if self.used_bits < 16:
                samples = _deep_samples(still)
                peak = int(samples.max())
                if peak >= 1 << self.used_bits:
                    raise InputError(
                        f"{path}: its samples reach {peak}, too large for a depth of "
                        f"{self.used_bits} bits. State a greater depth with "
                        f"{option_name('pix_fmt')}."
                    )
                frame = packed_frame(samples << (16 - self.used_bits))
            yield Conversion.of(frame, still.orientation).picture(frame, colour, depth)


def open_images(path: Path, stated: PixelFormat | None = None, origin: str = "") -> VideoFile:
    """Open a folder or a stack. A grey format, `stated` in `origin`, can tell the true depth."""
    numbered = numbered_frames(path) if path.is_dir() else NumberedFrames((path,), ())
    page_counts = _count_pages(numbered.files)
    first = next(_read_file(numbered.files[0], 0))
    if sum(page_counts) == 1:
        raise InputError(f"{path}: it holds one picture. Give the folder of all the frames.")
    if first.frame.format.has_palette and _are_all_grey(numbered.files):
        first = resolve_grey_palette(first)
    conversion = Conversion.of(first.frame, first.orientation)
    reader = ImageFrames(numbered.files, page_counts, conversion, _describe(first), first.used_bits)
    video = make_decoded_video(
        path, "images", first.frame, first.lossy_codec, reader, numbered.warnings, conversion
    )
    video = replace(video, colour_tags={**video.colour_tags, **first.colour_tags})
    is_deep = conversion.bit_depth == 16 and (conversion.from_rgb or conversion.chroma == "mono")
    return _settle_depth(video, reader, stated, origin) if is_deep else video


def is_stack(path: Path) -> bool:
    """Return whether a file is a TIFF of several frames, or a damaged one that might be."""
    try:
        return is_tiff(path) and count_pages(path) > 1
    except InputError:
        return True


def _read_file(path: Path, start: int) -> Iterator[Still]:
    if is_tiff(path):
        count_pages(path)  # This raises what `_count_pages` has put off.
        yield from read_pages(path, start)
    else:
        yield read_still(path)


def _are_all_grey(files: tuple[Path, ...]) -> bool:
    """Return whether every frame is grey. One is not enough: colour video may start on black."""
    for path in files:
        with suppress(InputError):  # Damage counts only if the frames that are used reach it.
            for still in _read_file(path, 0):
                frame = resolve_grey_palette(still).frame
                if Conversion.of(frame, still.orientation).chroma != "mono":
                    return False
    return True


def _count_pages(files: tuple[Path, ...]) -> tuple[int, ...]:
    """Count the frames in each file.

    Among single pictures, damage counts only if the frames that are used reach it. Among stacks,
    it leaves the place of all later frames unknown.
    """
    counts = []
    refusals = []
    for path in files:
        try:
            counts.append(count_pages(path) if is_tiff(path) else 1)
        except InputError as refusal:
            counts.append(1)
            refusals.append(refusal)
    if refusals and max(counts) > 1:
        raise refusals[0]
    return tuple(counts)


def _describe(still: Still) -> str:
    """Describe what must not change between frames. Alpha and a palette may come and go."""
    conversion = Conversion.of(still.frame, still.orientation)
    width, height = still.frame.width, still.frame.height
    if still.orientation.transpose:
        width, height = height, width
    if conversion.from_rgb:
        model = "RGB"
    elif conversion.chroma == "mono":
        model = "grey"
    else:
        model = f"YUV {conversion.chroma}"
    return f"{width}x{height} {model} of {min(conversion.bit_depth, still.used_bits)} bits"


def _deep_samples(still: Still) -> NDArray[Any]:
    """Return the grey or RGB samples of a 16-bit picture, without alpha."""
    frame = still.frame
    count = len(still.frame.format.components)
    plane: Any = frame.planes[0]
    rows = np.frombuffer(plane, ">u2" if frame.format.is_big_endian else "<u2")
    samples = rows.reshape(frame.height, -1)[:, : frame.width * count]
    return samples.reshape(frame.height, frame.width, count)[..., : 3 if count > 2 else 1]


def _settle_depth(
    video: VideoFile, reader: ImageFrames, stated: PixelFormat | None, origin: str
) -> VideoFile:
    """Apply the true depth of 16-bit samples, and refuse those that seem to use fewer bits."""
    peak = 0
    bits = reader.used_bits
    for index in (0, reader.count // 2, reader.count - 1):  # Clips often start on black.
        with suppress(InputError):  # Damage counts only if the frames that are used reach it.
            for _, still in islice(reader.stills(index), 1):
                if _describe(still) == reader.description:
                    peak = max(peak, int(_deep_samples(still).max()))
    # If the samples fill all 16 bits, a smaller depth was meant for another file of the run.
    if stated and stated.chroma == "mono" and (stated.bit_depth == 16 or peak < 1 << 15):
        bits = stated.bit_depth
        video = replace(video, origins={**video.origins, "pix_fmt": origin})
    elif problem := check_peak(peak, bits):
        even_bits = peak.bit_length() + peak.bit_length() % 2  # The usual depths are even.
        likely = PixelFormat("mono", max(8, even_bits))
        raise InputError(
            f"{video.path}: {problem.reason} State the true depth, of grey or colour, as in "
            f"{option_name('pix_fmt', likely.name)}, or with pix_fmt in a sidecar. If it is that "
            f"dark, state {PixelFormat('mono', bits).name}."
        )
    if bits == 16 == reader.used_bits:
        return video
    name = PixelFormat("mono", bits).name
    return replace(
        video,
        reader=replace(reader, used_bits=bits),
        bit_depth=bits,
        pix_fmt=name.replace("gray", "gbrp") if reader.conversion.from_rgb else name,
    )
