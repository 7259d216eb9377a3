"""Reading a stream back: its pictures, and its vectors if it gives them up."""

from collections.abc import Iterator
from itertools import islice, zip_longest
from pathlib import Path

import av
import ffmpeg
import numpy as np
from av.video.frame import PictureType

from mcfruc.codec.encode import EncodeJob
from mcfruc.codec.protocol import NO_BLOCKS, Blocks, DecodedFrame
from mcfruc.common.arrays import Plane, sample_type
from mcfruc.common.errors import McfrucError
from mcfruc.common.parallel import raise_if_cancelled
from mcfruc.video.av_frames import plane_array, side_data
from mcfruc.video.ffmpeg import QUIET, reading

_WITH_VECTORS = {"flags2": "+export_mvs", "apply_cropping": "0", "skip_frame": "bidir"}
_NO_PROBING = {"probesize": "32", "fpsprobesize": "0"}


def decode_lumas(path: Path, coder: EncodeJob) -> Iterator[Plane]:
    """Every frame's visible luma, from the FFmpeg that encoded it, with any checksums verified."""
    encoding, (width, height) = coder.encoding, coder.coded_size
    source = ffmpeg.input(
        f"file:{path.absolute()}",
        format=coder.encoder.muxer,
        threads=1,
        err_detect="crccheck+explode",
    )
    output = source.filter("extractplanes", "y").output(
        "pipe:1", format="rawvideo", fps_mode="passthrough", threads=1
    )
    arguments = output.global_args(*QUIET, "-xerror", "-filter_complex_threads", "1").compile()[1:]
    count = 0
    with reading(arguments) as pipe:
        while pipe.readinto(luma := np.empty((height, width), sample_type(encoding.depth))):  # type: ignore[attr-defined]
            raise_if_cancelled()
            count += 1
            if count <= encoding.frames:
                yield luma[: encoding.height, : encoding.width]
    _check_count(count, coder)


def decode_key_frames(path: Path, coder: EncodeJob) -> Iterator[DecodedFrame]:
    """The I- and P-frames."""
    if coder.encoder.gives_vectors:
        return _with_vectors(path, coder)
    return map(DecodedFrame, islice(decode_lumas(path, coder), 0, None, coder.encoding.group))


def _check_count(count: int, coder: EncodeJob) -> None:
    if count != coder.encoding.frames:
        raise McfrucError(f"The encoded stream has {count} frames, not {coder.encoding.frames}.")


def _frames(path: Path, coder: EncodeJob) -> Iterator[av.VideoFrame]:
    """Each frame's `pts` is its place in the stream, which is the order of decoding."""
    count, expected = 0, coder.encoding.frames
    try:
        with av.open(
            f"file:{path.absolute()}", format=coder.encoder.muxer, container_options=_NO_PROBING
        ) as container:
            stream = container.streams.video[0]
            stream.codec_context.thread_count = 1
            stream.codec_context.options = {**_WITH_VECTORS}
            for packet in container.demux(stream):
                raise_if_cancelled()
                packet.pts, count = count, count + bool(packet.size)
                if count > expected:
                    continue
                for frame in stream.decode(packet):
                    if frame.is_corrupt:
                        raise McfrucError(f"The encoded stream is damaged near frame {frame.pts}.")
                    yield frame
    except av.FFmpegError as error:
        raise McfrucError(f"The encoded stream cannot be decoded: {error.strerror}.") from error
    _check_count(count, coder)


def _with_vectors(path: Path, coder: EncodeJob) -> Iterator[DecodedFrame]:
    """After checking that the frames lie where they were asked for."""
    encoding = coder.encoding
    # A P-frame is stored before the B-frames that it follows on screen.
    places = [(0, "I"), *((place, "P") for place in range(1, encoding.frames, encoding.group or 1))]
    for expected, frame in zip_longest(places, _frames(path, coder)):
        if frame is None or (frame.pts, PictureType(frame.pict_type).name) != expected:
            raise McfrucError(
                f"{coder.encoder.name} did not put its I-, P- and B-frames where it was asked to."
            )
        luma = plane_array(frame, 0, np.dtype(sample_type(encoding.depth)).str)
        yield DecodedFrame(luma.copy(), _blocks(frame))


def _blocks(frame: av.VideoFrame) -> Blocks:
    vectors = side_data(frame, "MOTION_VECTORS")
    if vectors is None:  # An all-intra frame has no side data.
        return NO_BLOCKS
    records = vectors.to_ndarray()
    # `dst` is the block's centre. `src` is truncated to whole pels, so it is of no use.
    fields = "dst_x", "dst_y", "w", "h", "motion_x", "motion_y"
    columns = np.array([records[field] for field in fields], np.int32)
    columns[:2] -= columns[2:4] >> 1
    return columns.T.copy()
