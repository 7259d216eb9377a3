"""Decoding a stream: its pictures, and its motion vectors if the decoder exports them."""

import math
import re
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, product, zip_longest
from pathlib import Path
from typing import BinaryIO

import av
import numpy as np
from av.video.frame import PictureType

from mcfruc.codec.encode import EncoderSetup
from mcfruc.codec.inspection import FrameFormat, check_frame_count
from mcfruc.codec.protocol import NO_BLOCKS, Blocks, DecodedFrame, Encoding
from mcfruc.codec.tracks import video_input
from mcfruc.common.arrays import Picture, Plane, psnr, sample_type
from mcfruc.common.errors import InputError, McfrucError, ignore
from mcfruc.common.parallel import raise_if_cancelled
from mcfruc.common.spelling import option_name
from mcfruc.video.av_frames import plane_array, side_data
from mcfruc.video.ffmpeg import QUIET, FFmpegError, pipe_from_ffmpeg
from mcfruc.video.pixels import PixelFormat
from mcfruc.video.statistics import mean_squared_error
from mcfruc.video.y4m import SIGNATURE, open_y4m_pipe

_WITH_VECTORS = {
    "export_side_data": "mvs+venc_params",
    "apply_cropping": "0",
    "skip_frame": "bidir",
}
"""The decoder then gives vectors, quantisers and uncropped pictures, of I- and P-frames only."""
_COARSEST_QP = 51
"""The end of H.264's scale at 8 bits. FFmpeg counts 6 more for each further bit."""
_TOLERANCE_DB = 0.011
"""Encoders report two decimals."""
_LOSSLESS_DB = 90
"""For a frame without errors, they report an arbitrary figure above this."""
_NO_PROBING = {"probesize": "32", "fpsprobesize": "0"}
"""The format is known, so FFmpeg need not decode frames to find it out."""


def _mismatch(evidence: str) -> McfrucError:
    return McfrucError(
        f"Its stream decodes to other pictures than it coded: {evidence}. Try another "
        f"{option_name('crop')} or other settings."
    )


@dataclass
class DecodeCheck:
    """A check that we decode the pictures that the encoder meant: by its own, or by their PSNRs."""

    setup: EncoderSetup
    folder: Path
    """The folder in which the encoder has just run."""
    original: Callable[[int], Picture]
    """A function that gives each frame that it coded, by its number in the stream."""
    _psnrs: list[float] = field(default_factory=list)

    @cached_property
    def _reported(self) -> list[float]:
        return self.setup.encoder.reported_psnrs(self.folder, self.setup.encoding)

    @cached_property
    def _dump(self) -> Path | None:
        return self.setup.encoder.dumped_frames(self.folder)

    def _dumped_luma(self, dump: Path, index: int) -> bytes:
        pixels = self.setup.pixel_format
        height, width = self.setup.plane_shapes[0]
        with dump.open("rb", buffering=0) as file:
            file.seek(index * pixels.frame_bytes(width, height))
            luma = file.read(pixels.luma_bytes(width, height))
        if len(luma) < pixels.luma_bytes(width, height):
            raise McfrucError(
                f"It did not write its own copy of frame {index}. Check that the disk is not full."
            )
        return luma

    def add(self, index: int, luma: Plane) -> None:
        setup = self.setup
        height, width = self.setup.plane_shapes[0]
        luma = luma[:height, :width]
        if self._dump and self._dumped_luma(self._dump, index) != luma.tobytes():
            raise _mismatch(f"they differ from frame {index} on")
        if self._reported:
            mse = mean_squared_error(setup.input_frame(self.original(index))[0], luma)
            self._psnrs.append(float(psnr(mse)))

    def verify(self) -> None:
        """Raise unless each reported PSNR is that of a frame of its own, whatever their order."""
        ours = iter(sorted(self._psnrs))
        for theirs in sorted(db for db in self._reported if db < _LOSSLESS_DB):
            nearest = next((db for db in ours if db >= theirs - _TOLERANCE_DB), math.inf)
            if nearest > theirs + _TOLERANCE_DB:
                raise _mismatch(f"no frame has the {theirs:.2f} dB that it reports")


def decode_pictures(
    path: Path, setup: EncoderSetup, check: DecodeCheck | None = None
) -> Iterator[Picture]:
    """Yield every frame's visible picture. `path` is the reconstruction, if the encoder writes one.

    Otherwise it is the stream, which the FFmpeg program decodes while it verifies any checksums.
    """
    read = read_reconstruction if setup.encoder.writes_reconstruction else decode_stream
    with closing(read(path, setup)) as pictures:
        for index, picture in enumerate(pictures):
            if check:
                check.add(index, picture[0])
            yield _visible(picture, setup.encoding)
    if check is None:
        return
    try:
        check.verify()
    except McfrucError:
        # An encoder that models grain reports its PSNRs against a source that it has denoised.
        if not has_film_grain(path, setup):
            raise


def decode_stream(
    path: Path, setup: EncoderSetup, depth: int = 0, with_grain: bool = False
) -> Generator[Picture, None, None]:
    """Yield the planes that are scored, with their padding. `depth` is the input's by default."""
    shapes = setup.plane_shapes[: setup.encoding.planes]
    try:
        with pipe_from_ffmpeg(_decoding_arguments(path, setup, with_grain)) as pipe:
            count = yield from _read_frames(pipe, shapes, depth or setup.encoding.depth, setup)
    except FFmpegError as error:
        if re.search("mismatching checksum|checksum mismatch|hash", error.log, re.IGNORECASE):
            raise _mismatch("a picture's checksum is wrong") from error
        raise
    check_frame_count(count, setup, "stream")


def read_reconstruction(path: Path, setup: EncoderSetup) -> Generator[Picture, None, None]:
    """Yield the planes that are scored, with their padding, from a raw or a Y4M file."""
    encoding = setup.encoding
    with path.open("rb") as file:
        is_y4m = file.read(len(SIGNATURE)) == SIGNATURE
        file.seek(0)
        if is_y4m:
            pictures = _read_y4m(file, setup)
        else:
            _check_raw_length(path, setup)
            pictures = _read_frames(file, setup.plane_shapes, encoding.depth, setup)
        for picture in pictures:
            if max(plane.max() for plane in picture) >> encoding.depth:
                raise McfrucError(
                    f"Its reconstruction has values beyond {encoding.depth} bits. Have it write "
                    "that depth, with the low byte first."
                )
            yield picture[: encoding.planes]


def _check_raw_length(path: Path, setup: EncoderSetup) -> None:
    height, width = setup.plane_shapes[0]
    size = path.stat().st_size
    frames = setup.encoding.frames
    frame_bytes = setup.pixel_format.frame_bytes(width, height)
    if size == frames * frame_bytes:
        return
    for chroma, depth in product(("420", "mono", "422", "444"), (8, 10)):
        pixels = PixelFormat(chroma, depth)
        if size == frames * pixels.frame_bytes(width, height):
            raise McfrucError(
                f"Its reconstruction has the length of {frames} frames of {pixels.name}, but it "
                f"was given {setup.pixel_format.name}. Have it write that format and depth."
            )
    if size % frame_bytes:
        raise McfrucError(
            f"Its reconstruction has {size} bytes, but {frames} frames of {width}x{height} in "
            f"{setup.pixel_format.name} have {frames * frame_bytes}. Have it write that size and "
            "format."
        )
    check_frame_count(size // frame_bytes, setup, "reconstruction")


def _read_y4m(file: BinaryIO, setup: EncoderSetup) -> Iterator[Picture]:
    count = 0
    encoding = setup.encoding
    try:
        video = open_y4m_pipe(Path("Its reconstruction"), file)
        FrameFormat(video.width, video.height, video.pix_fmt).check(setup, "reconstruction")
        for picture in video.reader.read(0, encoding.colour, encoding.depth, ignore):
            raise_if_cancelled()
            count += 1
            if count <= encoding.frames:
                yield picture
    except InputError as error:  # It is the program's fault, and not that of the user's video.
        raise McfrucError(str(error)) from error
    check_frame_count(count, setup, "reconstruction")


def _read_frames(
    file: BinaryIO, shapes: list[tuple[int, int]], depth: int, setup: EncoderSetup
) -> Generator[Picture, None, int]:
    """Yield raw frames, but no more than were coded. Return how many the file has."""
    count = 0
    while True:
        planes = tuple(np.empty(shape, np.uint16 if depth > 8 else np.uint8) for shape in shapes)
        size = sum(file.readinto(plane) for plane in planes)  # type: ignore[attr-defined]
        raise_if_cancelled()
        if size < sum(plane.nbytes for plane in planes):
            return count
        count += 1
        if count <= setup.encoding.frames:
            yield planes


def has_film_grain(stream: Path, setup: EncoderSetup) -> bool:
    """Tell whether a stream has the decoder add synthetic grain."""
    with (
        closing(decode_stream(stream, setup)) as plain,
        closing(decode_stream(stream, setup, with_grain=True)) as grainy,
    ):
        return any(
            not all(map(np.array_equal, first, second))
            for first, second in zip(plain, grainy, strict=True)
        )


def _decoding_arguments(path: Path, setup: EncoderSetup, with_grain: bool) -> list[str]:
    """Return FFmpeg's arguments. They name no pixel format, so that nothing is converted."""
    options = {"err_detect": "crccheck+explode"}
    if not with_grain:  # A decoder that exports the grain's parameters does not apply them.
        options["export_side_data"] = "film_grain"
    video = video_input(path, setup.muxer, **options)
    planes = video if setup.encoding.colour else video.filter("extractplanes", "y")
    output = planes.output("pipe:1", format="rawvideo", fps_mode="passthrough", threads=1)
    return list(output.global_args(*QUIET, "-xerror", "-filter_complex_threads", "1").compile()[1:])


def _visible(planes: Sequence[Plane], encoding: Encoding) -> Picture:
    """Cut off the padding, and any neutral chroma."""
    width, height = encoding.width, encoding.height
    luma = planes[0][:height, :width]
    if not encoding.colour:
        return (luma,)
    chroma = [plane[: (height + 1) // 2, : (width + 1) // 2].copy() for plane in planes[1:]]
    return luma, *chroma


def decode_key_frames(
    path: Path, setup: EncoderSetup, with_vectors: bool, check: DecodeCheck | None = None
) -> Iterator[DecodedFrame]:
    """Yield the frames that were to be coded as I- and P-frames."""
    if with_vectors:
        return _key_frames_with_vectors(path, setup, check)
    pictures = islice(decode_pictures(path, setup, check), 0, None, setup.encoding.group)
    return (DecodedFrame(picture[0], chroma=picture[1:]) for picture in pictures)


def structure_obstacle(stream: Path, setup: EncoderSetup) -> str:
    """Say so if a stream's I-, P- and B-frames are not where they were asked for."""
    group = setup.encoding.group or 1
    asked = "I" + "".join(
        "B" if index % group else "P" for index in range(1, setup.encoding.frames)
    )
    types = "".join(PictureType(f.pict_type).name for f in _decode_with_pyav(stream, setup, {}))
    if types == asked:
        return ""
    return "its I-, P- and B-frames are not where the structure needs them"


def _decode_with_pyav(
    path: Path, setup: EncoderSetup, options: dict[str, str]
) -> Iterator[av.VideoFrame]:
    """Yield the decoded frames. Each `pts` is the frame's place in the order of decoding."""
    count = 0
    expected = setup.encoding.frames
    try:
        with av.open(
            f"file:{path.absolute()}", format=setup.encoder.muxer, container_options=_NO_PROBING
        ) as container:
            stream = container.streams.video[0]
            stream.codec_context.thread_count = 1
            stream.codec_context.options = {**options}
            for packet in container.demux(stream):
                raise_if_cancelled()
                packet.pts = count
                if packet.size:  # The last packet is empty, and flushes the decoder.
                    count += 1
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
    path: Path, setup: EncoderSetup, check: DecodeCheck | None
) -> Iterator[DecodedFrame]:
    """Yield the key frames with their vectors, and check that each lies where it was asked for."""
    encoding = setup.encoding
    # A P-frame is stored before the B-frames that it follows on screen.
    places = [(0, "I"), *((place, "P") for place in range(1, encoding.frames, encoding.group or 1))]
    frames = _decode_with_pyav(path, setup, _WITH_VECTORS)
    for number, (expected, frame) in enumerate(zip_longest(places, frames)):
        if frame is None or (frame.pts, PictureType(frame.pict_type).name) != expected:
            raise McfrucError(
                f"{setup.encoder.name} did not put its I-, P- and B-frames where it was asked to."
            )
        kind = np.dtype(sample_type(encoding.depth)).str
        planes = [plane_array(frame, index, kind) for index in range(encoding.planes)]
        if check:
            check.add(number * (encoding.group or 1), planes[0])
        chroma = _visible(planes, encoding)[1:]
        is_coarsest = _mean_qp(frame, encoding.depth) >= _COARSEST_QP
        yield DecodedFrame(planes[0].copy(), _inter_blocks(frame), chroma, is_coarsest)
    if check:
        check.verify()


def _mean_qp(frame: av.VideoFrame, depth: int) -> int:
    return round(float(side_data(frame, "VIDEO_ENC_PARAMS").qp_map().mean())) - 6 * (depth - 8)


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
