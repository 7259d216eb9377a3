"""Decoding a stream: its pictures, and its motion vectors if the decoder exports them."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, zip_longest
from pathlib import Path
from typing import BinaryIO

import av
import ffmpeg
import numpy as np
from av.video.frame import PictureType

from mcfruc.codec.encode import EncodeJob
from mcfruc.codec.protocol import NO_BLOCKS, Blocks, DecodedFrame, Encoding
from mcfruc.common.arrays import Picture, Plane, psnr, sample_type
from mcfruc.common.errors import McfrucError
from mcfruc.common.parallel import raise_if_cancelled
from mcfruc.video.av_frames import plane_array, side_data
from mcfruc.video.ffmpeg import QUIET, FFmpegError, pipe_from_ffmpeg
from mcfruc.video.statistics import mean_squared_error

_WITH_VECTORS = {"flags2": "+export_mvs", "apply_cropping": "0", "skip_frame": "bidir"}
_TOLERANCE_DB, _LOSSLESS_DB = 0.011, 90
"""Encoders report two decimals, and an arbitrary high figure for a frame without errors."""
_MISMATCH = "Its stream decodes to other pictures than it coded"
_REMEDY = "Try another --crop or other settings, and check that the disk is not full."
_NO_PROBING = {"probesize": "32", "fpsprobesize": "0"}


@dataclass
class DecodeCheck:
    """A check that we decode the pictures that the encoder meant: by its own, or by their PSNRs."""

    job: EncodeJob
    folder: Path
    """The folder in which the encoder has just run."""
    original: Callable[[int], Picture]
    """A function that gives each frame that it coded, by its number in the stream."""
    _psnrs: list[float] = field(default_factory=list)

    @cached_property
    def _reported(self) -> list[float]:
        return self.job.encoder.reported_psnrs(self.folder, self.job.encoding)

    @cached_property
    def _dump(self) -> Path | None:
        return self.job.encoder.dumped_frames(self.folder)

    def _dumped_luma(self, dump: Path, index: int) -> bytes:
        pixels, (height, width) = self.job.pixel_format, self.job.plane_shapes[0]
        with dump.open("rb", buffering=0) as file:
            file.seek(index * pixels.frame_bytes(width, height))
            return file.read(pixels.luma_bytes(width, height))

    def add(self, index: int, luma: Plane) -> None:
        job, (height, width) = self.job, self.job.plane_shapes[0]
        luma = luma[:height, :width]
        if self._dump and self._dumped_luma(self._dump, index) != luma.tobytes():
            raise McfrucError(f"{_MISMATCH}, from frame {index} on. {_REMEDY}")
        if self._reported:
            mse = mean_squared_error(job.input_frame(self.original(index))[0], luma)
            self._psnrs.append(float(psnr(mse)))

    def verify(self) -> None:
        """Raise unless each reported PSNR is that of a frame of its own, whatever their order."""
        ours = iter(sorted(self._psnrs))
        for theirs in sorted(db for db in self._reported if db < _LOSSLESS_DB):
            nearest = next((db for db in ours if db >= theirs - _TOLERANCE_DB), math.inf)
            if nearest > theirs + _TOLERANCE_DB:
                raise McfrucError(
                    f"{_MISMATCH}: no frame has the {theirs:.2f} dB that it reports. {_REMEDY}"
                )


def decode_pictures(
    path: Path, job: EncodeJob, check: DecodeCheck | None = None
) -> Iterator[Picture]:
    """Yield every frame's visible picture. `path` is the reconstruction, if the encoder writes one.

    Otherwise it is the stream, which the FFmpeg program decodes while it verifies any checksums.
    """
    encoding, shapes = job.encoding, job.plane_shapes
    if job.encoder.writes_reconstruction:
        source: AbstractContextManager[BinaryIO] = path.open("rb")
    else:
        source = _decoding(path, job)
        shapes = shapes if encoding.colour else shapes[:1]
    kind = np.dtype(sample_type(encoding.depth))
    frame_bytes, size = sum(map(math.prod, shapes)) * kind.itemsize, 0
    with source as file:
        while True:
            planes = [np.empty(shape, kind) for shape in shapes]
            read = sum(file.readinto(plane) for plane in planes)  # type: ignore[attr-defined]
            raise_if_cancelled()
            size += read
            if read < frame_bytes:
                break
            if size <= encoding.frames * frame_bytes:
                if check:
                    check.add(size // frame_bytes - 1, planes[0])
                yield _visible(planes, encoding)
    if size != encoding.frames * frame_bytes:
        what = "reconstruction" if job.encoder.writes_reconstruction else "encoded stream"
        height, width = shapes[0]
        raise McfrucError(
            f"The {what} has {size / frame_bytes:.4g} frames, not {encoding.frames}, if they are "
            f"{width}x{height}{' in 4:2:0' * (len(shapes) > 1)} at {encoding.depth} bits, as they "
            "must be."
        )
    if check:
        check.verify()


@contextmanager
def _decoding(path: Path, job: EncodeJob) -> Iterator[BinaryIO]:
    try:
        with pipe_from_ffmpeg(_decoding_arguments(path, job)) as pipe:
            yield pipe
    except FFmpegError as error:
        if re.search("mismatching checksum|checksum mismatch|hash", error.log, re.IGNORECASE):
            raise McfrucError(f"{_MISMATCH}: a picture's checksum is wrong. {_REMEDY}") from error
        raise


def _decoding_arguments(path: Path, job: EncodeJob) -> list[str]:
    """Return FFmpeg's arguments. They name no pixel format, so that nothing is converted."""
    muxer = {"format": job.muxer} if job.muxer else {}
    source = ffmpeg.input(
        f"file:{path.absolute()}", threads=1, err_detect="crccheck+explode", **muxer
    )
    planes = source.video if job.encoding.colour else source.filter("extractplanes", "y")
    output = planes.output("pipe:1", format="rawvideo", fps_mode="passthrough", threads=1)
    return list(output.global_args(*QUIET, "-xerror", "-filter_complex_threads", "1").compile()[1:])


def _visible(planes: Sequence[Plane], encoding: Encoding) -> Picture:
    """Cut off the padding, and any neutral chroma."""
    width, height = encoding.width, encoding.height
    chroma = (plane[: (height + 1) // 2, : (width + 1) // 2].copy() for plane in planes[1:])
    return planes[0][:height, :width], *(chroma if encoding.colour else ())


def decode_key_frames(
    path: Path, job: EncodeJob, with_vectors: bool, check: DecodeCheck | None = None
) -> Iterator[DecodedFrame]:
    """Yield the frames that were to be coded as I- and P-frames."""
    if with_vectors:
        return _key_frames_with_vectors(path, job, check)
    pictures = islice(decode_pictures(path, job, check), 0, None, job.encoding.group)
    return (DecodedFrame(picture[0], chroma=picture[1:]) for picture in pictures)


def structure_obstacle(stream: Path, job: EncodeJob) -> str:
    """Say so if a stream's I-, P- and B-frames are not where they were asked for."""
    group = job.encoding.group or 1
    asked = ("I" + ("B" * (group - 1) + "P") * job.encoding.frames)[: job.encoding.frames]
    types = "".join(PictureType(f.pict_type).name for f in _decode_with_pyav(stream, job, {}))
    return "its I-, P- and B-frames are not where the structure needs them" * (types != asked)


def _decode_with_pyav(
    path: Path, job: EncodeJob, options: dict[str, str]
) -> Iterator[av.VideoFrame]:
    """Yield the decoded frames. Each `pts` is the frame's place in the order of decoding."""
    count, expected = 0, job.encoding.frames
    try:
        with av.open(
            f"file:{path.absolute()}", format=job.encoder.muxer, container_options=_NO_PROBING
        ) as container:
            stream = container.streams.video[0]
            stream.codec_context.thread_count = 1
            stream.codec_context.options = {**options}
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
    if count != expected:
        raise McfrucError(f"The encoded stream has {count} frames, not {expected}.")


def _key_frames_with_vectors(
    path: Path, job: EncodeJob, check: DecodeCheck | None
) -> Iterator[DecodedFrame]:
    """Yield the key frames with their vectors, and check that each lies where it was asked for."""
    encoding = job.encoding
    # A P-frame is stored before the B-frames that it follows on screen.
    places = [(0, "I"), *((place, "P") for place in range(1, encoding.frames, encoding.group or 1))]
    frames = _decode_with_pyav(path, job, _WITH_VECTORS)
    for number, (expected, frame) in enumerate(zip_longest(places, frames)):
        if frame is None or (frame.pts, PictureType(frame.pict_type).name) != expected:
            raise McfrucError(
                f"{job.encoder.name} did not put its I-, P- and B-frames where it was asked to."
            )
        kind = np.dtype(sample_type(encoding.depth)).str
        planes = [plane_array(frame, index, kind) for index in range(3 if encoding.colour else 1)]
        if check:
            check.add(number * (encoding.group or 1), planes[0])
        yield DecodedFrame(planes[0].copy(), _inter_blocks(frame), _visible(planes, encoding)[1:])
    if check:
        check.verify()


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
