"""Reading the pages of a TIFF file through tifffile, which leaves their meaning to its caller."""

import logging
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av
import numpy as np
import tifffile
from numpy.typing import NDArray
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, SAMPLEFORMAT

from mcfruc.common.errors import InputError
from mcfruc.video.av_frames import Orientation, make_frame
from mcfruc.video.stills import (
    FLOATING_POINT,
    Still,
    check_size,
    packed_frame,
    palette_frame,
    refusing_damage,
)

# We report damage ourselves; without a handler, Python would print tifffile's log as well.
logging.getLogger("tifffile").addHandler(logging.NullHandler())

_SAMPLE_COUNTS = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.YCBCR: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
"""The colour models that are read, with their samples to a pixel apart from alpha."""
_YCBCR_FORMATS = {
    (1, 1): "444",
    (2, 1): "422",
    (2, 2): "420",
    (4, 1): "411",
    (1, 2): "440",
    (4, 4): "410",
}
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
_MAYBE_LOSSY = ("JPEG", "WEBP", "APERIO")
_EXPORT = "Export the frames as grey or RGB pictures, with unsigned samples of 8 or 16 bits."


def count_pages(path: Path) -> int:
    with refusing_damage(path), tifffile.TiffFile(path) as file:
        pages = _frame_pages(file)
        if file.is_imagej or file.is_shaped or (file.is_ome and len(pages) > 1):
            _check_axes(file.series[0])
        return len(pages)


def read_pages(path: Path, start: int) -> Iterator[Still]:
    """Yield the frames of a file from `start` on."""
    with refusing_damage(path), tifffile.TiffFile(path) as file:
        for index in _frame_pages(file)[start:]:
            yield _decode_page(file.pages[index])


def _frame_pages(file: Any) -> list[int]:
    """List the indices of the pages that are frames, and not previews or masks."""
    sizes = {
        index: (page.imagewidth, page.imagelength)
        for index, page in enumerate(file.pages)
        if not index or not (page.is_reduced or page.is_mask)
    }
    # At a broken link between pages, tifffile just stops. The last link of a whole file is 0.
    file.filehandle.seek(file.pages.next_page_offset if sizes else 0)
    if file.filehandle.read(file.tiff.offsetsize) != struct.pack(file.tiff.offsetformat, 0):
        raise ValueError(f"it is damaged or cut short after {len(sizes)} pages")
    if len(sizes) > 1 and file.pages.first.is_reduced:
        del sizes[0]
    first, *others = sizes
    if len(others) == 1 and all(np.less(sizes[others[0]], sizes[first])):  # An unmarked preview.
        return [first]
    return list(sizes)


def _check_axes(series: Any) -> None:
    """Refuse a stack whose description says that its pages are not one frame after another."""
    axes = {
        axis: length
        for axis, length in zip(series.axes, series.shape, strict=True)
        if length > 1 and axis not in "YXS"
    }
    if (len(axes) > 1 or "C" in axes) and len(series.pages) > 1:
        raise InputError(
            f"its pages are not only steps in time: it has the axes {series.axes}, of the lengths "
            f"{series.shape}. Export one channel and one slice as a stack."
        )
    if axes and series.size > len(series.pages) * series.keyframe.size:
        raise InputError(
            "it stores its frames behind a single page, as ImageJ does beyond 4 GB. Export it as "
            "BigTIFF, or as one file for each frame."
        )


def _decode_page(page: Any) -> Still:
    _check_page(page)
    orientation = Orientation.of_exif(page.tags.valueof("Orientation"))
    codec = COMPRESSION(page.compression).name
    lossy_codec = codec.lower() if codec.startswith(_MAYBE_LOSSY) else ""
    bits = page.bitspersample
    return Still(_make_frame(page), orientation, lossy_codec, bits if bits > 8 else 16)


def _check_page(page: Any) -> None:
    check_size(page.imagewidth, page.imagelength)
    check_size(page.tilewidth, page.tilelength)
    if page.sampleformat in (SAMPLEFORMAT.IEEEFP, SAMPLEFORMAT.COMPLEXIEEEFP):
        raise InputError(FLOATING_POINT)
    if page.sampleformat != SAMPLEFORMAT.UINT:
        raise InputError(f"its samples are signed. {_EXPORT}")
    if page.photometric not in _SAMPLE_COUNTS:
        model = getattr(page.photometric, "name", page.photometric)
        raise InputError(f"its colour model is {model}. {_EXPORT}")
    most_bits = 8 if page.photometric in (PHOTOMETRIC.PALETTE, PHOTOMETRIC.YCBCR) else 16
    if not isinstance(page.bitspersample, int) or page.bitspersample > most_bits:
        raise InputError(f"its samples have {page.bitspersample} bits. {_EXPORT}")
    extra = page.samplesperpixel - _SAMPLE_COUNTS[page.photometric]
    # Beside grey, a sample that is not marked as alpha may be a second channel or frame.
    is_doubtful = page.samplesperpixel == 2 and EXTRASAMPLE.UNSPECIFIED in page.extrasamples
    if extra not in (0, 1) or is_doubtful or page.imagedepth > 1:
        count = page.samplesperpixel * page.imagedepth
        raise InputError(f"a page of it holds {count} channels or slices. {_EXPORT}")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        codec = getattr(page.compression, "name", page.compression)
        raise InputError(f"its compression, {codec}, is not read. Export it with LZW or Deflate.")
    # tifffile would fill the parts that are missing with black.
    ends = np.add(page.dataoffsets, page.databytecounts)
    is_whole = all(page.dataoffsets) and all(page.databytecounts)
    if not is_whole or len(ends) < np.prod(page.chunked) or max(ends) > page.parent.filehandle.size:
        raise ValueError("a part of its picture is missing")


def _make_frame(page: Any) -> av.VideoFrame:
    model = page.photometric
    bits = page.bitspersample
    if model == PHOTOMETRIC.YCBCR and (page.compression not in _JPEG or page.planarconfig != 1):
        return _ycbcr_frame(page)
    samples = _samples(page)
    top = (1 << bits) - 1
    if model == PHOTOMETRIC.PALETTE:
        return palette_frame(samples[..., 0], _palette(page))
    if model == PHOTOMETRIC.MINISWHITE:
        samples[..., 0] = top - samples[..., 0]
    elif model == PHOTOMETRIC.SEPARATED:  # CMYK. The product is divided by `top`, as in FFmpeg.
        light = top - samples.astype(np.uint64)
        product = light[..., :3] * light[..., 3:4]
        samples = ((product * (top + 2)) >> (2 * bits)).astype(samples.dtype)
    if bits < 8:
        samples = np.rint(samples * (255 / top)).astype(np.uint8)
    return packed_frame(samples, page.parent.byteorder)


def _palette(page: Any) -> NDArray[Any]:
    """Return a row of 8-bit RGB for each index.

    TIFF's entries have 16 bits, but many programs write 8-bit values into them.
    """
    colours: NDArray[Any] = page.colormap.T[:256]
    return colours if colours.max() < 256 else colours >> 8


def _samples(page: Any) -> NDArray[Any]:
    """Return a page's samples as [row, column, sample], whether or not it stores them in planes."""
    planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
    samples = np.concatenate(planes, axis=-1)
    return samples.astype(np.uint8) if samples.dtype == bool else samples


def _ycbcr_frame(page: Any) -> av.VideoFrame:
    """Make a frame of YCbCr code values, which is what FFmpeg exports from most video."""
    width, height = page.imagewidth, page.imagelength
    across, down = page.subsampling or (1, 1)
    if (across, down) == (1, 1):
        planes = list(np.moveaxis(_samples(page), -1, 0))[:3]
    elif page.is_tiled or page.predictor != 1 or page.planarconfig != 1:
        raise InputError(f"it has subsampled chroma in tiles, planes or differences. {_EXPORT}")
    else:
        planes = _subsampled_planes(page, across, down)
    return make_frame(planes, width, height, f"yuv{_YCBCR_FORMATS[across, down]}p")


def _subsampled_planes(page: Any, across: int, down: int) -> list[NDArray[Any]]:
    """Unpack what tifffile does not: blocks of luma, each followed by its Cb and Cr."""
    rows, columns = -(-page.imagelength // down), -(-page.imagewidth // across)
    row_bytes = columns * (across * down + 2)
    strip_bytes = -(-page.rowsperstrip // down) * row_bytes
    decompress = tifffile.TIFF.DECOMPRESSORS[page.compression]
    strips = page.parent.filehandle.read_segments(page.dataoffsets, page.databytecounts, sort=False)
    data = b"".join(decompress(strip, out=strip_bytes) for strip, _ in strips)
    blocks = np.frombuffer(data, np.uint8, rows * row_bytes).reshape(rows, columns, -1)
    luma = blocks[..., :-2].reshape(rows, columns, down, across).swapaxes(1, 2)
    luma = luma.reshape(rows * down, -1)[: page.imagelength, : page.imagewidth]
    return [luma, blocks[..., -2], blocks[..., -1]]
