"""Decoding one still picture to its stored samples. TIFF, which has pages, is in `tiff.py`."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from io import BytesIO
from pathlib import Path
from typing import Any

import av
import cv2
import imagecodecs
import numpy as np
from av.video.reformatter import ColorRange
from numpy.typing import NDArray
from PIL.BmpImagePlugin import BmpImageFile
from PIL.ExifTags import Base
from PIL.Image import Image
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngImageFile
from PIL.PpmImagePlugin import PpmImageFile
from PIL.TgaImagePlugin import TgaImageFile
from PIL.WebPImagePlugin import WebPImageFile

from mcfruc.common import values
from mcfruc.common.errors import InputError
from mcfruc.video.av_frames import Orientation, make_frame
from mcfruc.video.image_names import READ_FORMATS

FLOATING_POINT = (
    "its samples are floating point, which has no code values. Scale and round them to unsigned "
    "integers of 8 or 16 bits."
)
_PACKED_FORMATS = {
    1: ("gray", "gray16"),
    2: ("ya8", "ya16"),
    3: ("rgb24", "rgb48"),
    4: ("rgba", "rgba64"),
}
"""FFmpeg's names for pixels of 1 to 4 samples, with 8 and with 16 bits to a sample."""
_PNM_HEADER = re.compile(rb"P[2356](?:(?:\s|#[^\r\n]*[\r\n])+([0-9]{1,9})){3}")
_PNG_DEPTH_AT = 24
"""The offset in a PNG file of the byte that states the bits of a sample."""


@dataclass(frozen=True)
class Still:
    """A decoded picture. Its samples are in a video frame, so it gets its luma as video does."""

    frame: av.VideoFrame
    orientation: Orientation = field(default_factory=Orientation)
    lossy_codec: str = ""
    used_bits: int = 16
    """The bits that the file says are in use, if its samples are stored in 16."""
    colour_tags: Mapping[str, int] = field(default_factory=dict)


@contextmanager
def refusing_damage(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong in reading an image into an `InputError` that names the file."""
    try:
        if not path.is_file():  # Opening a named pipe would wait for ever.
            raise InputError("it is not a regular file, or a link to none. Restore or remove it.")
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except PermissionError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    except Exception as error:  # On damaged files, the decoders raise errors of every class.
        cause = str(getattr(error, "strerror", None) or error).strip() or type(error).__name__
        raise InputError(
            f"{path}: it cannot be read as a whole image ({cause}). Export it again."
        ) from error


def check_size(width: int, height: int) -> None:
    """Refuse a picture that is too large, before memory is taken for it."""
    if max(width, height) > values.LARGEST_SIDE:
        raise InputError(
            f"it is {width}x{height}, but a side may be at most {values.LARGEST_SIDE} pixels. "
            "Crop the pictures, or scale them down."
        )


def packed_frame(samples: NDArray[Any], byte_order: str = ">") -> av.VideoFrame:
    """Make a frame of grey or RGB samples, [row, column, sample], with or without alpha."""
    samples = np.atleast_3d(samples)
    height, width, count = samples.shape
    name = _PACKED_FORMATS[count][samples.itemsize - 1]
    if samples.itemsize == 2:
        name += "be" if byte_order == ">" else "le"
        samples = samples.astype(f"{byte_order}u2")
    frame = make_frame([samples], width, height, name)
    frame.color_range = ColorRange.JPEG
    return frame


def palette_frame(indices: NDArray[Any], colours: NDArray[Any]) -> av.VideoFrame:
    """Make a frame of 8-bit indices into `colours`, which has a row of 8-bit RGB for each."""
    argb = np.zeros((256, 4), np.uint8)
    argb[:, 0] = 255
    argb[: len(colours), 1:] = colours
    pixels: Any = np.ascontiguousarray(indices, np.uint8), argb
    return av.VideoFrame.from_ndarray(pixels, "pal8")


def resolve_grey_palette(still: Still) -> Still:
    """Turn a palette picture that uses only greys into a grey one. Return any other as it is."""
    if not still.frame.format.has_palette:
        return still
    indices, argb = still.frame.to_ndarray()
    colours = argb[:, 1:]
    is_grey_entry = colours.min(axis=1) == colours.max(axis=1)
    if not is_grey_entry[indices].all():
        return still
    return replace(still, frame=packed_frame(colours[indices, 0]))


def read_still(path: Path) -> Still:
    """Decode an image file by its content, whatever its ending says."""
    with refusing_damage(path):
        data = path.read_bytes()
        for signature, decode in _DECODERS.items():
            if re.match(signature, data, re.DOTALL):
                return decode(data)
        if not data:
            raise InputError("the file is empty. Fetch or export it again.")
        if data.startswith(b"version https://git-lfs"):
            raise InputError("it is a Git LFS pointer, not the picture. Run `git lfs pull`.")
        if path.suffix.lower() == ".tga":  # This format has no signature.
            return _from_pillow(TgaImageFile(BytesIO(data)))
        raise InputError(f"it is damaged, or its content is not {READ_FORMATS}. Export it as PNG.")


def _from_pillow(image: Image, lossy_codec: str = "", **more: Any) -> Still:
    """Take a picture from one of Pillow's classes.

    Callers name the class themselves, since `Image.open` has a lower limit on the size than ours.
    """
    _check_header(image)
    image.load()
    if image.mode == "P":
        frame = palette_frame(np.asarray(image), np.reshape(image.getpalette() or [], (-1, 3)))
    elif image.mode.startswith("I"):
        frame = packed_frame(np.asarray(image).astype(np.uint16))
    else:
        mode = {"1": "L", "RGBX": "RGB", "CMYK": "RGB"}.get(image.mode, image.mode)
        frame = packed_frame(np.asarray(image if mode == image.mode else image.convert(mode)))
    return Still(frame, _orientation(image), lossy_codec, **more)


def _check_header(image: Image) -> None:
    check_size(*image.size)
    count = getattr(image, "n_frames", 1)
    if count > 1:
        raise InputError(
            f"it is an animation of {count} frames. Export each frame as a file of its own."
        )


def _orientation(image: Image) -> Orientation:
    with suppress(SyntaxError, ValueError):  # Damaged Exif data leaves the picture whole.
        return Orientation.of_exif(image.getexif().get(Base.Orientation))
    return Orientation()


def _decode_png(data: bytes) -> Still:
    PngImageFile(BytesIO(data)).verify()  # Decoding alone skips the checksums.
    image = PngImageFile(BytesIO(data))
    tags = {"color_primaries": 1, "color_trc": 13} if "srgb" in image.info else {}
    code_points = re.search(rb"\0\0\0\x04cICP(..)", data[: data.find(b"IDAT")], re.DOTALL)
    if code_points:
        tags = dict(zip(("color_primaries", "color_trc"), code_points[1], strict=True))
    if data[_PNG_DEPTH_AT] < 16 or image.mode.startswith("I"):
        return _from_pillow(image, colour_tags=tags)
    _check_header(image)  # Pillow would cut colour to 8 bits.
    frame = packed_frame(imagecodecs.png_decode(data))
    return Still(frame, _orientation(image), colour_tags=tags)


def _decode_pnm(data: bytes) -> Still:
    image = PpmImageFile(BytesIO(data))
    header = _PNM_HEADER.match(data)
    bits = int(header[1]).bit_length() if header else 1  # A bitmap states no largest value.
    if bits <= 8:
        return _from_pillow(image)
    _check_header(image)  # Pillow would rescale the code values.
    samples = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    if samples is None:
        raise ValueError("samples are missing")
    return Still(packed_frame(np.atleast_3d(samples)[..., ::-1]), used_bits=bits)


def _decode_webp(data: bytes) -> Still:
    return _from_pillow(WebPImageFile(BytesIO(data)), "" if b"VP8L" in data else "webp")


def _decode_jpeg(data: bytes) -> Still:
    """Decode with FFmpeg, as for Motion JPEG. Other decoders round the luma differently."""
    with suppress(SyntaxError, OSError):  # Pillow does not know 12-bit JPEG, which FFmpeg reads.
        check_size(*JpegImageFile(BytesIO(data)).size)
    decoder: Any = av.CodecContext.create("mjpeg", "r")
    decoder.thread_count = 1
    decoder.options = {"err_detect": "crccheck+explode", "max_pixels": str(values.LARGEST_SIDE**2)}
    try:
        frames = [*decoder.decode(av.Packet(data)), *decoder.decode(None)]
    except av.error.PatchWelcomeError:  # FFmpeg lacks some kinds of subsampling.
        return _from_pillow(JpegImageFile(BytesIO(data)), "mjpeg")
    if not frames or frames[0].is_corrupt:
        raise ValueError("it is damaged or cut short")
    return Still(frames[0], Orientation.of(frames[0]), "mjpeg")


def _refuse_floats(data: bytes) -> Still:
    raise InputError(FLOATING_POINT)


_DECODERS: dict[bytes, Callable[[bytes], Still]] = {
    rb"\x89PNG": _decode_png,
    rb"\xff\xd8": _decode_jpeg,
    rb"BM": lambda data: _from_pillow(BmpImageFile(BytesIO(data))),
    rb"P[1-6]\s": _decode_pnm,
    rb"RIFF....WEBP": _decode_webp,
    rb"P[Ff]\s|#\?RADIANCE|#\?RGBE|v/1\x01": _refuse_floats,  # PFM, Radiance and OpenEXR.
}
"""The decoder for each pattern that a file can start with."""
