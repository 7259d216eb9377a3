"""Pixel formats: their names, how a frame's samples lie in its bytes, and unpacking them."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.errors import InputError

SUBSAMPLING = {"420": (2, 2), "422": (2, 1), "444": (1, 1), "411": (4, 1)}
"""Luma samples per chroma sample, across and down. The fifth kind, `mono`, has no chroma."""


@dataclass(frozen=True)
class PixelFormat:
    """The way in which an uncompressed frame is stored."""

    chroma: str = "420"
    bit_depth: int = 8
    layout: str = "planar"
    """The order of the samples: `planar`, `alpha` (planar with alpha), or a name like `nv12`."""
    big_endian: bool = False

    @property
    def name(self) -> str:
        """FFmpeg's name for the format."""
        for name, known in _NAMED_FORMATS.items():
            if known == self:
                return name
        base = "gray" if self.chroma == "mono" else f"yuv{self.chroma}p"
        order = "be" if self.big_endian else "le"
        return base if self.bit_depth == 8 else f"{base}{self.bit_depth}{order}"

    @property
    def sample_type(self) -> np.dtype[Any]:
        if self.bit_depth == 8:
            return np.dtype("u1")
        return np.dtype(">u2" if self.big_endian else "<u2")

    @property
    def stored_depth(self) -> int:
        """The depth to round from: P010 keeps its ten bits at the top of the word."""
        return 16 if self.layout == "p010" else self.bit_depth

    def chroma_shape(self, width: int, height: int) -> tuple[int, int]:
        """Return the rows and columns of one chroma plane."""
        if self.chroma == "mono":
            return 0, 0
        across, down = SUBSAMPLING[self.chroma]
        return -(-height // down), -(-width // across)

    def plane_shapes(self, width: int, height: int) -> list[tuple[int, int]]:
        """Return the rows and columns of luma, and of any Cb and Cr."""
        chroma = [] if self.chroma == "mono" else [self.chroma_shape(width, height)] * 2
        return [(height, width), *chroma]

    def frame_bytes(self, width: int, height: int) -> int:
        rows, columns = self.chroma_shape(width, height)
        luma = 2 * columns * height if self.layout in ("uyvy", "yuyv") else width * height
        alpha = luma if self.layout == "alpha" else 0
        return (luma + 2 * rows * columns + alpha) * self.sample_type.itemsize

    def luma_bytes(self, width: int, height: int) -> int:
        """Return how many bytes of a frame must be read to have its luma."""
        if self.layout in ("uyvy", "yuyv"):
            return self.frame_bytes(width, height)
        return width * height * self.sample_type.itemsize

    def unpack(self, data: bytes, width: int, height: int, colour: bool) -> list[NDArray[Any]]:
        """Return a frame's planes at their stored depth; luma alone unless `colour` is set."""
        samples = np.frombuffer(data, self.sample_type)
        rows, columns = self.chroma_shape(width, height)
        if self.layout in ("uyvy", "yuyv"):
            # The name gives the order of the four samples of two pixels.
            packed = samples.reshape(height, -1)
            luma = packed[:, self.layout.index("y") :: 2][:, :width]
            blue = packed[:, self.layout.index("u") :: 4]
            red = packed[:, self.layout.index("v") :: 4]
            return [luma, blue, red] if colour else [luma]
        luma = samples[: width * height].reshape(height, width)
        if not colour or self.chroma == "mono":
            return [luma]
        rest = samples[width * height :][: 2 * rows * columns]
        if self.layout in ("nv12", "nv21", "p010"):
            chroma = list(rest.reshape(rows, columns, 2).transpose(2, 0, 1))
        else:
            chroma = list(rest.reshape(2, rows, columns))
        if self.layout in ("nv21", "yv12"):  # These store Cr before Cb.
            chroma.reverse()
        return [luma, *chroma]


_NAMED_FORMATS = {
    "nv12": PixelFormat("420", 8, "nv12"),
    "nv21": PixelFormat("420", 8, "nv21"),
    "yv12": PixelFormat("420", 8, "yv12"),
    "p010le": PixelFormat("420", 10, "p010"),
    "uyvy422": PixelFormat("422", 8, "uyvy"),
    "yuyv422": PixelFormat("422", 8, "yuyv"),
    "yuva444p": PixelFormat("444", 8, "alpha"),
}
ALIASES = {
    "i420": "yuv420p",
    "p010": "p010le",
    "uyvy": "uyvy422",
    "yuyv": "yuyv422",
    "yuy2": "yuyv422",
    **{name: name for name in _NAMED_FORMATS},
}


def to_420(plane: NDArray[Any], chroma: str) -> NDArray[Any]:
    """Resample a chroma plane to 4:2:0, with its samples at the left location.

    Where FFmpeg would put the samples depends on its version.
    """
    if chroma == "420":
        return plane
    padded = np.pad(plane, ((0, len(plane) % 2), (1, 1)), "edge").astype(np.uint16)
    rows = padded[::2] + padded[1::2]
    if chroma == "444":
        halved = (rows[:, :-2:2] + 2 * rows[:, 1:-1:2] + rows[:, 2::2] + 4) >> 3
    else:
        halved = np.repeat((rows[:, 1:-1] + 1) >> 1, 2 if chroma == "411" else 1, axis=1)
    return np.asarray(halved, plane.dtype)


def pixel_format(value: Any, name: str) -> PixelFormat:
    """Parse one of FFmpeg's pixel format names."""
    if isinstance(value, PixelFormat):
        return value
    text = str(value).strip().lower()
    text = ALIASES.get(text, text)
    if text in _NAMED_FORMATS:
        return _NAMED_FORMATS[text]
    match = re.fullmatch(r"(?:gray|yuvj?(420|422|444|411)p)(?:8|(9|1[0-6])(le|be)?)?", text)
    if not match:
        raise InputError(
            f"{name}: '{value}' is not a pixel format that can be read. Use yuv420p, yuv422p, "
            "yuv444p, yuv411p or gray, with a depth if above 8 (yuv420p10le), or one of "
            f"{', '.join(_NAMED_FORMATS)}."
        )
    return PixelFormat(match[1] or "mono", int(match[2] or 8), big_endian=match[3] == "be")
