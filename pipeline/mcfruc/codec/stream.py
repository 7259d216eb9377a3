"""Reading a stream back: its pictures, and its vectors if it gives them up."""

from collections.abc import Iterator
from itertools import islice, zip_longest
from pathlib import Path

import av
import numpy as np
from av.video.frame import PictureType

from mcfruc.codec.coder import Coder
from mcfruc.codec.encoding import NO_BLOCKS, Anchor, Blocks
from mcfruc.common.arrays import Plane
from mcfruc.common.cancel import checkpoint
from mcfruc.common.errors import McfrucError
from mcfruc.video.formats.decoded import plane_array, side_data

_WITH_VECTORS = {"flags2": "+export_mvs", "apply_cropping": "0", "skip_frame": "bidir"}


def _frames(path: Path, coder: Coder, options: dict[str, str]) -> Iterator[av.VideoFrame]:
    """Each frame's `pts` is its place in the stream, which is the order of decoding."""
    count, expected = 0, coder.encoding.frames
    try:
        with av.open(f"file:{path.absolute()}", format=coder.encoder.muxer) as container:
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


def _luma(frame: av.VideoFrame, coder: Coder) -> Plane:
    depth = frame.format.components[0].bits
    if depth != coder.encoding.depth:
        raise McfrucError(f"The encoded stream has {depth} bits, not {coder.encoding.depth}.")
    return plane_array(frame, 0, "u1" if depth == 8 else "=u2").copy()


def decode_lumas(path: Path, coder: Coder) -> Iterator[Plane]:
    """Every frame's visible luma."""
    encoding = coder.encoding
    for frame, _ in zip(_frames(path, coder, {}), range(encoding.frames), strict=True):
        yield _luma(frame, coder)[: encoding.height, : encoding.width]


def decode_anchors(path: Path, coder: Coder) -> Iterator[Anchor]:
    """The I- and P-frames, after checking that they lie where they were asked for."""
    encoder, group = coder.encoder, coder.encoding.group or 1
    if encoder.gives_vectors:
        frames = _frames(path, coder, _WITH_VECTORS)
    else:
        frames = islice(_frames(path, coder, {}), 0, None, group)
    # A P-frame is stored before the B-frames that it follows on screen.
    later = ((place, encoder.inter_type) for place in range(1, coder.encoding.frames, group))
    for expected, frame in zip_longest([(0, "I"), *later], frames):
        if frame is None or (frame.pts, PictureType(frame.pict_type).name) != expected:
            raise McfrucError(
                f"{encoder.name} did not put its I-, P- and B-frames where it was asked to."
            )
        yield Anchor(_luma(frame, coder), _blocks(frame))


def _blocks(frame: av.VideoFrame) -> Blocks:
    vectors = side_data(frame, "MOTION_VECTORS")
    if vectors is None:  # An all-intra frame has no side data.
        return NO_BLOCKS
    records = vectors.to_ndarray()
    blocks = np.empty((len(records), 6), np.int32)
    # `dst` is the block's centre. `src` is truncated to whole pels, so it is of no use.
    for column, field in enumerate(("dst_x", "dst_y", "w", "h", "motion_x", "motion_y")):
        blocks[:, column] = records[field]
    blocks[:, :2] -= blocks[:, 2:4] // 2
    return blocks
