"""The options that say how to read a video, and which part of it. Every command shares them."""

from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any

from mcfruc.common import values
from mcfruc.common.options import CacheKey, Options, option
from mcfruc.common.values import Size

if TYPE_CHECKING:
    from mcfruc.video.pixels import PixelFormat


def _parse_depth(value: Any, name: str) -> int | str:
    word = values.choice(value, name, ("8", "10", "source"))
    return word if word == "source" else int(word)


def _parse_pixel_format(value: Any, name: str) -> "PixelFormat":
    from mcfruc.video.pixels import pixel_format

    return pixel_format(value, name)


def _size_text(size: Size) -> str:
    return "{}x{}".format(*size)


@dataclass(frozen=True)
class VideoOptions(Options):
    """The options that describe a video, and select its frames, crop and depth.

    They reach the cache keys through the luma's hash, and `fps` through FFmpeg's command.
    """

    start: int = option(
        partial(values.whole_number, least=0),
        "N",
        "First frame to use.",
        default="0",
        key=CacheKey.IMPLIED,
    )
    frames: int | None = option(
        partial(values.whole_number, least=1),
        "N",
        "Frames to use. Default: all.",
        key=CacheKey.IMPLIED,
    )
    crop: Size | None = option(
        values.size, "WxH", "Use a centred crop.", key=CacheKey.IMPLIED, record=_size_text
    )
    size: Size | None = option(
        values.size, "WxH", "Frame size of raw YUV.", key=CacheKey.IMPLIED, record=_size_text
    )
    pix_fmt: "PixelFormat | None" = option(
        _parse_pixel_format,
        "NAME",
        "Pixel format of raw YUV, such as yuv422p10le; true depth of images, such as gray12le.",
        key=CacheKey.IMPLIED,
        record=lambda pixels: pixels.name,
    )
    fps: Fraction | None = option(
        values.frame_rate,
        "RATE",
        "Frame rate, such as 25 or 30000/1001; overrides the file.",
        key=CacheKey.IMPLIED,
        record=str,
    )
    depth: int | str = option(
        _parse_depth, "8|10|source", "Bits to work in.", default="source", key=CacheKey.IMPLIED
    )


@dataclass(frozen=True)
class SceneOptions(VideoOptions):
    """The options of the commands that measure a video's scene."""

    as_is: bool = option(
        values.switch,
        help="Keep bars, repeats, interlace, flashes and transitions.",
        unset=False,
        key=CacheKey.IMPLIED,
    )
