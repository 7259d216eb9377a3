"""Converting frames decoded by PyAV to upright planes, with YUV code values untouched."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import av.filter
import numpy as np
from numpy.typing import DTypeLike, NDArray

from mcfruc.common.arrays import Picture, at_depth
from mcfruc.video.pixels import SUBSAMPLING, PixelFormat
from mcfruc.video.video_file import ASSUMED_FPS, Reader, VideoFile

# Old files have tags that are not UTF-8. PyAV 19 has no such option, and needs none.
ANY_TAGS: dict[str, Any] = (
    {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
)
_PLANAR = re.compile(r"(?:gray|yuv[aj]?(4[0-4][0-4])p)(?:9|1[0-6])?(le|be)?")
_LOSSLESS_CODECS = (
    "rawvideo",
    "v210",
    "ffv1",
    "huffyuv",
    "ffvhuff",
    "utvideo",
    "png",
    "tiff",
    "magicyuv",
)
_ANY_SUBSAMPLING = {**SUBSAMPLING, "440": (1, 2), "410": (4, 4)}
_PROFILE_SIGNATURE = b"acsp"
_IS_FULL_RANGE = {1: False, 2: True}
"""The meaning of FFmpeg's numbers for a colour range. Any other is unknown."""
_BT601 = 6
"""FFmpeg's number for the matrix by which we convert RGB."""


def side_data(frame: av.VideoFrame, kind: str) -> Any:
    """Return the frame's side data of this kind, or None. Of a colour profile, only its signature.

    PyAV frees the name of a PNG's colour profile twice once it has listed the frame's side data,
    which crashes the process. So FFmpeg's own filter finds the profile, or takes it off first.
    """
    if kind == "ICC_PROFILE":
        return _PROFILE_SIGNATURE if _filter_profile(frame, "select") else None
    # These are read from every frame, and only of H.264, which has no such names.
    is_of_h264 = kind in ("MOTION_VECTORS", "VIDEO_ENC_PARAMS")
    safe: Any = frame if is_of_h264 else _filter_profile(frame, "delete")
    return safe.side_data.get(kind)


def _filter_profile(frame: av.VideoFrame, mode: str) -> Any:
    """Pass a frame through FFmpeg's `sidedata` filter. Return None if that holds it back."""
    graph = av.filter.Graph()
    graph.threads = 1
    source = graph.add_buffer(
        width=frame.width, height=frame.height, format=frame.format, time_base=Fraction(1)
    )
    profile = graph.add("sidedata", mode=mode, type="ICC_PROFILE")
    graph.link_nodes(source, profile, graph.add("buffersink")).configure()
    graph.push(frame)
    try:
        return graph.pull()
    except av.BlockingIOError:
        return None


def make_frame(planes: Sequence[NDArray[Any]], width: int, height: int, name: str) -> av.VideoFrame:
    """Copy arrays, one for each plane of the pixel format `name`, into a new frame."""
    frame = av.VideoFrame(width, height, name)
    for plane, samples in zip(frame.planes, planes, strict=True):
        rows = np.ascontiguousarray(samples).reshape(plane.height, -1).view(np.uint8)
        padded: Any = np.pad(rows, ((0, 0), (0, plane.line_size - rows.shape[1])))
        plane.update(padded)
    return frame


def plane_array(frame: av.VideoFrame, index: int, dtype: DTypeLike = "u1") -> NDArray[Any]:
    """Return a view of one plane without its row padding."""
    plane: Any = frame.planes[index]
    rows: NDArray[Any] = np.frombuffer(plane, dtype).reshape(plane.height, -1)
    return (rows[::-1] if plane.line_size < 0 else rows)[:, : plane.width]


@dataclass(frozen=True)
class Orientation:
    """The steps that turn a frame upright: transpose, then mirror left-right and flip top-down."""

    transpose: bool = False
    mirror: bool = False
    flip: bool = False

    @classmethod
    def of(cls, frame: av.VideoFrame) -> "Orientation":
        """Read the orientation from the frame's display matrix, to the nearest right angle."""
        matrix = side_data(frame, "DISPLAYMATRIX")
        if matrix is None:
            return cls()
        x_from_x, y_from_x, _, x_from_y, y_from_y = np.frombuffer(matrix, np.int32)[:5].tolist()
        if abs(y_from_x) > abs(x_from_x):
            return cls(transpose=True, mirror=x_from_y < 0, flip=y_from_x < 0)
        return cls(transpose=False, mirror=x_from_x < 0, flip=y_from_y < 0)

    @classmethod
    def of_exif(cls, code: Any) -> "Orientation":
        """Read the orientation tag of Exif and TIFF. Any value but 2 to 8 means upright."""
        return cls(
            transpose=code in (5, 6, 7, 8), mirror=code in (2, 3, 6, 7), flip=code in (3, 4, 7, 8)
        )

    def apply(self, plane: NDArray[Any]) -> NDArray[Any]:
        if self.transpose:
            plane = plane.T
        if self.mirror:
            plane = plane[:, ::-1]
        if self.flip:
            plane = plane[::-1]
        return plane


@dataclass(frozen=True)
class Conversion:
    """The recipe by which the frames of one stream become pictures."""

    planar_format: str
    stored_chroma: str
    bit_depth: int
    orientation: Orientation
    from_rgb: bool

    @classmethod
    def of(cls, frame: av.VideoFrame, orientation: Orientation | None = None) -> "Conversion":
        """Choose the planar format that keeps the frame's depth and subsampling."""
        source = frame.format
        depth = max(8, *(component.bits for component in source.components))
        from_rgb = source.is_rgb or source.has_palette
        name = source.name
        if not _PLANAR.fullmatch(name):
            # Repacking at the same depth moves luma samples without changing them.
            depth = depth if depth in (8, 9, 10, 12, 14) else 16
            halved = (source.chroma_width(4) < 4, source.chroma_height(4) < 4)
            chroma = {(True, True): "420", (True, False): "422"}.get(halved, "444")
            name = f"yuv{chroma}p" if from_rgb or len(source.components) > 2 else "gray"
            if depth > 8:
                name += f"{depth}le"
        match = _PLANAR.fullmatch(name)
        assert match
        return cls(name, match[1] or "mono", depth, orientation or Orientation.of(frame), from_rgb)

    @property
    def chroma(self) -> str:
        """The chroma format of the pictures.

        Subsampling that Y4M has no tag for, such as 4:2:2 turned on its side, becomes 4:4:4.
        """
        kept = ("mono", "420") if self.orientation.transpose else ("mono", *SUBSAMPLING)
        return self.stored_chroma if self.stored_chroma in kept else "444"

    def picture(self, frame: av.VideoFrame, colour: bool, depth: int) -> Picture:
        """Convert a frame to upright planes of `depth` bits; luma alone unless `colour` is set."""
        if self.from_rgb:
            frame = frame.reformat(
                format=self.planar_format, dst_colorspace="ITU601", dst_color_range="MPEG"
            )
        elif frame.format.name != self.planar_format:
            frame = frame.reformat(
                format=self.planar_format,
                src_color_range=frame.color_range,
                dst_color_range=frame.color_range,
            )
        dtype = PixelFormat(
            bit_depth=self.bit_depth, big_endian=frame.format.is_big_endian
        ).sample_type
        count = 3 if colour and self.chroma != "mono" else 1
        planes = [plane_array(frame, index, dtype) for index in range(count)]
        if self.chroma != self.stored_chroma:
            across, down = _ANY_SUBSAMPLING[self.stored_chroma]
            planes[1:] = [
                plane.repeat(down, 0).repeat(across, 1)[: frame.height, : frame.width]
                for plane in planes[1:]
            ]
        return tuple(at_depth(self.orientation.apply(p), depth, self.bit_depth) for p in planes)


def make_decoded_video(
    path: Path,
    kind: str,
    first: av.VideoFrame,
    codec: str,
    reader: Reader,
    extra_warnings: tuple[str, ...],
    conversion: Conversion | None = None,
) -> VideoFile:
    """Describe a video from its first frame, which does not tell the frame rate."""
    conversion = conversion or Conversion.of(first)
    warnings = []
    if conversion.from_rgb:
        warnings.append("It is RGB; its luma is computed by BT.601, in limited range.")
    if conversion.orientation != Orientation():
        warnings.append("It has rotation metadata; its frames are turned upright.")
    turned = conversion.orientation.transpose
    tags = {key: int(getattr(first, key)) for key in ("colorspace", "color_primaries", "color_trc")}
    full_range = _IS_FULL_RANGE.get(first.color_range)
    if conversion.from_rgb:
        full_range = False
        tags["colorspace"] = _BT601
    return VideoFile(
        path=path,
        kind=kind,
        width=first.height if turned else first.width,
        height=first.width if turned else first.height,
        fps=ASSUMED_FPS,
        bit_depth=conversion.bit_depth,
        chroma=conversion.chroma,
        pix_fmt=first.format.name,
        reader=reader,
        origins={"size": "header", "fps": "assumed", "pix_fmt": "header"},
        lossy_codec="" if codec in _LOSSLESS_CODECS else codec,
        general_warnings=(*warnings, *extra_warnings),
        full_range=full_range,
        chroma_siting="jpeg" if codec == "mjpeg" else "mpeg2",
        colour_tags=tags,
    )
