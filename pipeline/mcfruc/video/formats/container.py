"""MP4, MKV, raw H.264 and the like, through PyAV: every stored frame once, in order."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer
from av.stream import Disposition

from mcfruc.common import values
from mcfruc.common.arrays import Picture
from mcfruc.common.errors import InputError, Notify, ignore
from mcfruc.video.formats.decoded import Conversion
from mcfruc.video.sequence import ASSUMED_FPS, BIASED, INTERLACED, Sequence

_LOSSLESS_CODECS = ("rawvideo", "v210", "ffv1", "huffyuv", "ffvhuff", "utvideo", "png", "magicyuv")
# Old files have tags that are not UTF-8. PyAV 19 has no such option, and needs none.
_LENIENT_TAGS: dict[str, Any] = (
    {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
)
_NO_TIMESTAMPS = 0x0080  # FFmpeg's AVFMT_NOTIMESTAMPS: a bare stream, such as raw H.264.


@contextmanager
def opened(path: Path) -> Iterator[tuple[InputContainer, av.VideoStream]]:
    """The container and its first video stream that is not cover art."""
    try:
        # `file:` keeps a colon from naming a protocol; the whitelist keeps playlists offline.
        container = av.open(
            f"file:{path.absolute()}",
            options={"protocol_whitelist": "file"},
            **_LENIENT_TAGS,
        )
    except av.FFmpegError as error:
        raise InputError(
            f"{path}: cannot be read as video ({error.strerror}). If it is damaged or truncated, "
            "fetch it again; if it is raw YUV, give it the ending .yuv."
        ) from error
    with container:
        streams = [
            stream
            for stream in container.streams.video
            if stream.codec_context and not stream.disposition & Disposition.attached_pic
        ]
        # FFmpeg would gladly render a text file or a still image as video.
        name = container.format.name
        if not streams or name in ("tty", "image2") or name.endswith("_pipe"):
            raise InputError(f"{path}: it holds no video that can be decoded. Choose a video file.")
        stream, codec = streams[0], streams[0].codec_context
        if codec.width and codec.height:
            values.size((codec.width, codec.height), f"{path}: its frame size")
        codec.thread_count = 1
        yield container, stream


def open_container(path: Path) -> Sequence:
    with opened(path) as (container, stream):
        first = next(_whole_frames(path, container, stream, ignore), None)
        if first is None:
            raise InputError(f"{path}: no frame of it can be decoded. Fetch or export it again.")
        conversion, fps = Conversion.of(first), _frame_rate(container, stream)
        codec = stream.codec_context.codec.canonical_name
        aspect = _fraction(stream.sample_aspect_ratio)
        reader = ContainerFrames(path, stream.index, first.width, first.height, conversion)
    warnings = []
    if codec not in _LOSSLESS_CODECS:
        warnings.append(f"It is already compressed ({codec}). {BIASED}")
    if conversion.from_rgb:
        warnings.append("It is RGB; its luma is computed by BT.601, in limited range.")
    if first.interlaced_frame:
        warnings.append(INTERLACED)
    turned = conversion.orientation.transpose
    if turned or conversion.orientation.mirror or conversion.orientation.flip:
        warnings.append("It has rotation metadata; its frames are turned upright.")
    tags = {key: int(getattr(first, key)) for key in ("colorspace", "color_primaries", "color_trc")}
    return Sequence(
        path=path,
        kind="container",
        width=first.height if turned else first.width,
        height=first.width if turned else first.height,
        fps=fps or ASSUMED_FPS,
        bit_depth=conversion.bit_depth,
        chroma=conversion.chroma,
        pix_fmt=first.format.name,
        reader=reader,
        origins={"size": "header", "fps": "header" if fps else "assumed", "pix_fmt": "header"},
        warnings=tuple(warnings),
        full_range=False if conversion.from_rgb else {1: False, 2: True}.get(first.color_range),
        pixel_aspect=1 / aspect if aspect and turned else aspect,
        chroma_siting="jpeg" if codec == "mjpeg" else "mpeg2",
        colour_tags={**tags, "colorspace": 6} if conversion.from_rgb else tags,
    )


def _fraction(ratio: Any) -> Fraction | None:
    """PyAV 19 has a rational type of its own. An unknown ratio is None or 0."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio and ratio.denominator else None


def _frame_rate(container: InputContainer, stream: av.VideoStream) -> Fraction | None:
    if container.format.flags & _NO_TIMESTAMPS:
        # The demuxer invents 25 fps here. Only the bitstream's own timing counts.
        return _fraction(stream.codec_context.framerate)
    average, nominal = _fraction(stream.average_rate), _fraction(stream.guessed_rate)
    if average and nominal and abs(average / nominal - 1) < 0.002:
        return nominal
    return average or nominal


@dataclass(frozen=True)
class ContainerFrames:
    path: Path
    stream_index: int
    width: int
    height: int
    conversion: Conversion

    def read(self, start: int, colour: bool, depth: int, notify: Notify) -> Iterator[Picture]:
        return (picture for picture, _ in self.timed(start, colour, depth, notify))

    def timed(
        self, start: int, colour: bool, depth: int, notify: Notify
    ) -> Iterator[tuple[Picture, Fraction | None]]:
        """Each picture with the second at which it is shown, where the file states one."""
        with opened(self.path) as (container, stream):
            clock, first_format = _Clock(stream), None
            for index, frame in enumerate(_whole_frames(self.path, container, stream, notify)):
                first_format = first_format or frame.format.name
                shape = (frame.width, frame.height, frame.format.name)
                if shape != (self.width, self.height, first_format):
                    raise InputError(
                        f"{self.path}: its size or pixel format changes at frame {index}, from "
                        f"{self.width}x{self.height} {first_format} to {frame.width}x"
                        f"{frame.height} {frame.format.name}. Split the file there."
                    )
                if index < start:
                    continue
                if clock.first_turns_uneven(frame):
                    notify(
                        f"It has a variable frame rate (first at frame {index}). Measurements "
                        "and Y4M output take its frames as evenly spaced, which they are not."
                    )
                yield self.conversion.picture(frame, colour, depth), clock.seconds(frame)


class _Clock:
    """Watches the steps between timestamps."""

    def __init__(self, stream: av.VideoStream) -> None:
        self._previous: int | None = None
        self._tick = _fraction(stream.time_base)
        self._shortest, self._longest, self._uneven = math.inf, 0.0, False
        # A fine time base rounds steps by a tick; in a coarse one a tick is a whole frame.
        self._slack = 1 if stream.time_base and stream.time_base <= Fraction(1, 500) else 0
        # AVI stores no presentation times, and reordered frames make FFmpeg's guesses uneven.
        self._blind = stream.container.format.name == "avi" and stream.codec_context.has_b_frames

    def seconds(self, frame: av.VideoFrame) -> Fraction | None:
        if self._blind or frame.pts is None or not self._tick:
            return None
        return frame.pts * self._tick

    def first_turns_uneven(self, frame: av.VideoFrame) -> bool:
        previous, self._previous = self._previous, frame.pts
        if self._uneven or self._blind or previous is None or frame.pts is None:
            return False
        step = frame.pts - previous
        self._shortest, self._longest = min(self._shortest, step), max(self._longest, step)
        self._uneven = self._longest > 1.1 * self._shortest + self._slack
        return self._uneven


def _whole_frames(
    path: Path, container: InputContainer, stream: av.VideoStream, notify: Notify
) -> Iterator[av.VideoFrame]:
    """Damage in the last packet ends the video with a warning; damage before it is refused."""
    count, packet_count, damaged = 0, 0, False
    last_times: list[int | None] = [None, None]
    tail: list[av.VideoFrame] = []
    try:
        packets = (packet for packet in container.demux(stream) if packet.size)
        for packet, following in pairwise(chain(packets, [None])):
            assert packet is not None
            packet_count += 1
            if following is None:
                tail, damaged = _decode_last(stream, packet)
                break
            for frame in stream.decode(packet):
                if frame.is_corrupt:
                    raise InputError(_damage(path, count, "the decoder had to conceal errors"))
                count, last_times = count + 1, [last_times[1], frame.pts]
                yield frame
    except av.FFmpegError as error:
        raise InputError(_damage(path, count, str(error.strerror))) from error
    damaged = damaged or _ends_early(stream, packet_count, tail)
    for frame in tail:
        # Frames are stored out of order, so what a cut file yields last can lie beyond a gap.
        before, last = last_times
        timed = before is not None and last is not None and frame.pts is not None
        if frame.is_corrupt or (damaged and timed and frame.pts - last > 1.5 * (last - before)):  # type: ignore[operator]
            break
        count, last_times = count + 1, [last, frame.pts]
        yield frame
    if damaged:
        notify(f"It is truncated; the {count} whole frames are used.")


def _decode_last(
    stream: av.VideoStream, packet: "av.Packet[av.VideoStream]"
) -> tuple[list[av.VideoFrame], bool]:
    """The frames from the last packet and from flushing the decoder, and whether any was lost."""
    frames, damaged = [], packet.is_corrupt
    for data in [None] if damaged else [packet, None]:
        try:
            frames += stream.decode(data)
        except av.FFmpegError:
            damaged = True
    return frames, damaged or any(frame.is_corrupt for frame in frames)


def _ends_early(stream: av.VideoStream, packet_count: int, tail: list[av.VideoFrame]) -> bool:
    """Whether the header promised more than the file holds."""
    if stream.frames and stream.container.format.name.startswith("mov"):
        return packet_count < stream.frames and not _reaches(stream, tail, _stated_end(stream))
    return not _reaches(stream, tail, _stated_end(stream))


def _stated_end(stream: av.VideoStream) -> float | None:
    """In seconds. Matroska states a track's end in a tag."""
    hours, _, rest = stream.metadata.get("DURATION", "").partition(":")
    minutes, _, seconds = rest.partition(":")
    try:
        return 3600 * int(hours) + 60 * int(minutes) + float(seconds)
    except ValueError:
        if stream.duration is None or stream.time_base is None:
            return None
        return float(((stream.start_time or 0) + stream.duration) * stream.time_base)


def _reaches(stream: av.VideoStream, tail: list[av.VideoFrame], end: float | None) -> bool:
    if end is None or not tail or tail[-1].pts is None or not stream.time_base:
        return True
    last = tail[-1]
    assert last.pts is not None
    slack = 2.5 / float(stream.average_rate or ASSUMED_FPS)
    return float((last.pts + (last.duration or 0)) * stream.time_base) > end - slack


def _damage(path: Path, index: int, cause: str) -> str:
    return (
        f"{path}: it is damaged near frame {index} ({cause}). Fetch or export it again, or use "
        "--frames to stop before that."
    )
