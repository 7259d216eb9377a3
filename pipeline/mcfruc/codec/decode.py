"""Decoding a stream: its pictures, and its motion vectors if the decoder exports them."""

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
from mcfruc.video.ffmpeg import QUIET, pipe_from_ffmpeg

_WITH_VECTORS = {"flags2": "+export_mvs", "apply_cropping": "0", "skip_frame": "bidir"}
_NO_PROBING = {"probesize": "32", "fpsprobesize": "0"}


def decode_lumas(path: Path, job: EncodeJob) -> Iterator[Plane]:
    """Yield each frame's visible luma, from the FFmpeg program, which verifies any checksums."""
    encoding, (width, height) = job.encoding, job.coded_size
    source = ffmpeg.input(
        f"file:{path.absolute()}",
        format=job.encoder.muxer,
        threads=1,
        err_detect="crccheck+explode",
    )
    output = source.filter("extractplanes", "y").output(
        "pipe:1", format="rawvideo", fps_mode="passthrough", threads=1
    )
    arguments = output.global_args(*QUIET, "-xerror", "-filter_complex_threads", "1").compile()[1:]
    count = 0
    with pipe_from_ffmpeg(arguments) as pipe:
        while pipe.readinto(luma := np.empty((height, width), sample_type(encoding.depth))):  # type: ignore[attr-defined]
            raise_if_cancelled()
            count += 1
            if count <= encoding.frames:
                yield luma[: encoding.height, : encoding.width]
    _check_count(count, job)


def decode_key_frames(path: Path, job: EncodeJob) -> Iterator[DecodedFrame]:
    """Yield the I- and P-frames of a stream, with their vectors if it has usable ones."""
    if job.encoder.gives_vectors:
        return _key_frames_with_vectors(path, job)
    return map(DecodedFrame, islice(decode_lumas(path, job), 0, None, job.encoding.group))


def _check_count(count: int, job: EncodeJob) -> None:
    if count != job.encoding.frames:
        raise McfrucError(f"The encoded stream has {count} frames, not {job.encoding.frames}.")


def _decode_with_pyav(path: Path, job: EncodeJob) -> Iterator[av.VideoFrame]:
    """Yield the I- and P-frames. Each `pts` is the frame's place in the order of decoding."""
    count, expected = 0, job.encoding.frames
    try:
        with av.open(
            f"file:{path.absolute()}", format=job.encoder.muxer, container_options=_NO_PROBING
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
    _check_count(count, job)


def _key_frames_with_vectors(path: Path, job: EncodeJob) -> Iterator[DecodedFrame]:
    """Yield the key frames with their vectors, and check that each lies where it was asked for."""
    encoding = job.encoding
    # A P-frame is stored before the B-frames that it follows on screen.
    places = [(0, "I"), *((place, "P") for place in range(1, encoding.frames, encoding.group or 1))]
    for expected, frame in zip_longest(places, _decode_with_pyav(path, job)):
        if frame is None or (frame.pts, PictureType(frame.pict_type).name) != expected:
            raise McfrucError(
                f"{job.encoder.name} did not put its I-, P- and B-frames where it was asked to."
            )
        luma = plane_array(frame, 0, np.dtype(sample_type(encoding.depth)).str)
        yield DecodedFrame(luma.copy(), _inter_blocks(frame))


def _inter_blocks(frame: av.VideoFrame) -> Blocks:
    vectors = side_data(frame, "MOTION_VECTORS")
    if vectors is None:  # An all-intra frame has no side data.
        return NO_BLOCKS
    records = vectors.to_ndarray()
    # `dst` is the block's centre. `src` is truncated to whole pels, so it is of no use.
    fields = "dst_x", "dst_y", "w", "h", "motion_x", "motion_y"
    columns = np.array([records[field] for field in fields], np.int32)
    columns[:2] -= columns[2:4] >> 1
    return columns.T.copy()
