"""Reading a raw H.264 stream back: its size, its pictures and its vectors."""

import mmap
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.video.frame import PictureType
from numpy.typing import NDArray

from mcfruc.codec.x264 import Encoding
from mcfruc.common.arrays import Plane
from mcfruc.common.cancel import checkpoint
from mcfruc.common.errors import McfrucError
from mcfruc.video.formats.decoded import plane_array, side_data

Blocks = NDArray[np.int32]
"""A row per inter block: left, top, width, height, and the vector's x and y in quarter pels."""

_SEI = re.compile(rb"\x00\x00\x01\x06.*?(?=\x00\x00[\x00\x01]|\Z)", re.DOTALL)


@dataclass(frozen=True)
class Anchor:
    """An I- or P-frame."""

    luma: Plane
    """The coded picture: whole macroblocks, since prediction reads beyond the visible part."""
    blocks: Blocks


def stream_facts(path: Path) -> dict[str, Any]:
    """`bytes` without x264's SEI, a note of some 670 bytes that is no video; `x264`'s version."""
    if not path.is_file() or not path.stat().st_size:
        raise McfrucError("FFmpeg wrote no stream.")
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        # x264 writes its only SEI before the first picture.
        notes = _SEI.findall(data[:4096])
        version = re.search(rb"x264 - (core [ -~]*?) - ", b"".join(notes))
        return {
            "bytes": len(data) - sum(map(len, notes)),
            "x264": version[1].decode() if version else "unknown",
        }


def _frames(path: Path, expected: int, options: dict[str, str]) -> Iterator[av.VideoFrame]:
    """Each frame's `pts` is its place in the stream, which is the order of decoding."""
    count = 0
    try:
        with av.open(f"file:{path.absolute()}", format="h264") as container:
            stream = container.streams.video[0]
            stream.codec_context.thread_count = 1
            stream.codec_context.options = {**options}
            for packet in container.demux(stream):
                checkpoint()
                packet.pts, count = count, count + bool(packet.size)
                if count > expected:
                    continue
                for frame in stream.decode(packet):
                    if frame.is_corrupt:
                        raise McfrucError(f"The encoded stream is damaged near frame {frame.pts}.")
                    yield frame
    except av.FFmpegError as error:
        raise McfrucError(f"The encoded stream cannot be decoded: {error.strerror}.") from error
    if count != expected:
        raise McfrucError(f"The encoded stream has {count} frames, not {expected}.")


def decode_lumas(path: Path, encoding: Encoding) -> Iterator[Plane]:
    """Every frame's visible luma."""
    frames = zip(_frames(path, encoding.frames, {}), range(encoding.frames), strict=True)
    return (plane_array(frame, 0).copy() for frame, _ in frames)


def decode_anchors(path: Path, encoding: Encoding) -> Iterator[Anchor]:
    """The I- and P-frames, after checking that they lie where they were asked for."""
    options = {"flags2": "+export_mvs", "apply_cropping": "0", "skip_frame": "bidir"}
    # A P-frame is stored before the B-frames that it follows on screen.
    places = [(0, "I"), *((place, "P") for place in range(1, encoding.frames, encoding.group or 1))]
    for expected, frame in zip_longest(places, _frames(path, encoding.frames, options)):
        if frame is None or (frame.pts, PictureType(frame.pict_type).name) != expected:
            raise McfrucError("x264 did not put its I-, P- and B-frames where it was asked to.")
        yield Anchor(plane_array(frame, 0).copy(), _blocks(frame))


def _blocks(frame: av.VideoFrame) -> Blocks:
    vectors = side_data(frame, "MOTION_VECTORS")
    if vectors is None:  # An all-intra frame has no side data.
        return np.empty((0, 6), np.int32)
    records = vectors.to_ndarray()
    blocks = np.empty((len(records), 6), np.int32)
    # `dst` is the block's centre. `src` is truncated to whole pels, so it is of no use.
    for column, field in enumerate(("dst_x", "dst_y", "w", "h", "motion_x", "motion_y")):
        blocks[:, column] = records[field]
    blocks[:, :2] -= blocks[:, 2:4] // 2
    return blocks
