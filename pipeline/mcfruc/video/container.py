"""Reading MP4, MKV, raw H.264 and the like through PyAV, and detecting truncation or damage."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain, dropwhile, islice, pairwise
from pathlib import Path
from typing import Any, BinaryIO

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition
from av.video.frame import PictureType

from mcfruc.common import values
from mcfruc.common.arrays import Picture
from mcfruc.common.errors import InputError, Notify, ignore
from mcfruc.common.spelling import option_name
from mcfruc.video.av_frames import ANY_TAGS, Conversion, make_decoded_video
from mcfruc.video.timestamps import (
    Timing,
    fraction,
    has_presentation_times,
    read_timing,
    video_packets,
)
from mcfruc.video.video_file import INTERLACED, VideoFile

_MATROSKA_SEGMENT = b"\x18\x53\x80\x67"
_MP4_BOXES = (
    b"ftyp",
    b"moov",
    b"mdat",
    b"wide",
    b"free",
    b"skip",
    b"styp",
    b"sidx",
    b"moof",
    b"mfra",
)
_UNKNOWN_RIFF_SIZES = (0, 0xFFFFFFFF)
_PROGRESSIVE = 1  # FFmpeg's AVFieldOrder; the values above it are interlaced.
_COUNTED_FRAMES = 6
"""The packets of this many frames are counted, to tell whether each field has its own."""
_LEAD_IN_SECONDS = (0, 12)
"""A seek in MPEG-TS lands on any packet, so a second try starts a usual GOP earlier."""


@dataclass(frozen=True)
class ContainerFrames:
    """The reader of a container's frames."""

    path: Path
    track: int
    """The index among `video_tracks` of the track that is read."""
    width: int
    height: int
    conversion: Conversion
    timing: Timing

    @property
    def count(self) -> int | None:
        return len(self.timing.times) or None

    def read(self, start: int, colour: bool, depth: int, notify: Notify) -> Iterator[Picture]:
        return (picture for picture, _ in self.read_timed(start, colour, depth, notify))

    def seek(self, start: int, colour: bool, depth: int) -> Iterator[Picture] | None:
        """Return the pictures from frame `start` on, without decoding all that come before it.

        Return None unless the timestamps prove that the seek has found that very frame.
        """
        timing = self.timing
        if timing.displacement or timing.has_jumps or not np.all(np.diff(timing.times) > 0):
            return None
        for lead_in in _LEAD_IN_SECONDS:
            frames = self._frames_after_seek(start, lead_in)
            first = next(frames, None)
            if first is not None:
                return (self.conversion.picture(f, colour, depth) for f in chain([first], frames))
        return None

    def _frames_after_seek(self, start: int, lead_in: float) -> Iterator[av.VideoFrame]:
        """Seek to some seconds before a frame, and yield it and those after it, or nothing."""
        with open_video_stream(self.path, self.track) as (container, stream):
            tick = fraction(stream.time_base)
            if not tick or not has_presentation_times(container):
                return
            stamp = round(self.timing.times[start] / tick)
            frames = _decode_from_intra_frame(container, stream, stamp - round(lead_in / tick))
            try:
                first = next((f for f in frames if f.pts is None or f.pts >= stamp), None)
            except av.FFmpegError:
                return
            if first is None or first.pts != stamp:
                return
            try:
                for frame in chain([first], frames):
                    if frame.is_corrupt or (frame.width, frame.height) != (self.width, self.height):
                        raise InputError(_damage_message(self.path, start, "or changes its size"))
                    yield frame
            except av.FFmpegError as error:
                raise InputError(_damage_message(self.path, start, str(error.strerror))) from error

    def read_timed(
        self, start: int, colour: bool, depth: int, notify: Notify
    ) -> Iterator[tuple[Picture, Fraction | None]]:
        """Yield each picture with the second at which it is shown, where the file states one."""
        with open_video_stream(self.path, self.track) as (container, stream):
            packets = video_packets(container, stream)
            first_format = None
            tick = fraction(stream.time_base) if has_presentation_times(container) else None
            frames = decode_whole_frames(
                self.path, stream, packets, is_truncated(self.path), notify
            )
            position = -1
            for index, frame in enumerate(frames):
                first_format = first_format or frame.format.name
                shape = (frame.width, frame.height, frame.format.name)
                if shape != (self.width, self.height, first_format):
                    raise InputError(
                        f"{self.path}: its size or pixel format changes at frame {index}, from "
                        f"{self.width}x{self.height} {first_format} to {frame.width}x"
                        f"{frame.height} {frame.format.name}. Split the file there."
                    )
                position = self._time_index(position + 1, frame, tick)
                if index >= start:
                    picture = self.conversion.picture(frame, colour, depth)
                    yield picture, self._presentation_time(position, frame.pts, tick)

    def _time_index(self, due: int, frame: av.VideoFrame, tick: Fraction | None) -> int:
        """Return the frame's index in `Timing.times`. It exceeds `due` if packets gave no frame."""
        if not tick or not self.timing.displacement or frame.pts is None:
            return due
        stamped = int(self.timing.times.searchsorted(float((frame.pts - Fraction(1, 2)) * tick)))
        return max(due, stamped - (0 if frame.key_frame else self.timing.displacement))

    def _presentation_time(
        self, position: int, stamp: int | None, tick: Fraction | None
    ) -> Fraction | None:
        """Return the second at which a frame is shown, or None if that is unknown."""
        if tick and not self.timing.displacement:
            return None if stamp is None else stamp * tick
        if position >= len(self.timing.times):
            return None
        second = Fraction(self.timing.times[position])
        return round(second / tick) * tick if tick else second.limit_denominator()


def _decode_from_intra_frame(
    container: InputContainer, stream: av.VideoStream, stamp: int
) -> Iterator[av.VideoFrame]:
    """Seek to a timestamp, and decode from the next key frame. Yield nothing unless it is intra.

    With intra refresh, a packet that is flagged as a key frame does not give a whole picture.
    """
    container.seek(stamp, stream=stream)
    packets = dropwhile(lambda packet: not packet.is_keyframe, container.demux(stream))
    frames = (frame for packet in packets for frame in stream.decode(packet))
    first = next(frames, None)
    if first is not None and first.pict_type == PictureType.I:
        yield first
        yield from frames


def open_container(path: Path) -> VideoFile:
    track, warnings = _choose_track(path)
    with open_video_stream(path, track) as (container, stream):
        first, packets_per_frame = _first_frame(path, container, stream)
        codec = stream.codec_context
        aspect = fraction(stream.sample_aspect_ratio)
        name = codec.codec.canonical_name
        is_interlaced = first.interlaced_frame or getattr(codec, "field_order", 0) > _PROGRESSIVE
    with open_video_stream(path, track) as (container, stream):
        timing = read_timing(container, stream, packets_per_frame)
    reader = ContainerFrames(path, track, first.width, first.height, Conversion.of(first), timing)
    if is_interlaced:
        warnings.append(INTERLACED)
    warnings += timing.warnings
    sequence = make_decoded_video(path, "container", first, name, reader, tuple(warnings))
    if aspect and reader.conversion.orientation.transpose:
        aspect = 1 / aspect
    return replace(
        sequence,
        fps=timing.fps,
        variable_rate=timing.variable_rate,
        origins={**sequence.origins, "fps": timing.origin},
        pixel_aspect=aspect,
    )


def _open(path: Path) -> InputContainer:
    try:
        # `file:` keeps a colon from naming a protocol; the whitelist keeps playlists offline.
        container: InputContainer = av.open(
            f"file:{path.absolute()}",
            options={"protocol_whitelist": "file"},
            **ANY_TAGS,
        )
    except av.FFmpegError as error:
        raise InputError(
            f"{path}: cannot be read as video ({error.strerror}). If it is damaged or truncated, "
            "fetch it again; if it is raw YUV, give it the ending .yuv."
        ) from error
    return container


def video_tracks(container: InputContainer) -> list[av.VideoStream]:
    """List the video streams that are not cover art, as FFmpeg's specifier `V` counts them."""
    return [s for s in container.streams.video if not s.disposition & Disposition.attached_pic]


def _choose_track(path: Path) -> tuple[int, list[str]]:
    """Return the index of the video track to read, and a warning if there are others.

    As in a player, it is the default track, or else the first. A single picture comes last, since
    muxers flag a cover as the default if it is the first track.
    """
    with _open(path) as container:
        tracks = video_tracks(container)
        name = container.format.name
        usable = [index for index, track in enumerate(tracks) if track.codec_context]
        # FFmpeg would gladly render a text file or a still image as video.
        if not usable or name in ("tty", "image2") or name.endswith("_pipe"):
            raise InputError(f"{path}: it holds no video that can be decoded. Choose a video file.")
        if len(tracks) == 1:
            return 0, []
        usable.sort(key=lambda index: not tracks[index].disposition & Disposition.default)
    chosen = next((index for index in usable if _has_several_frames(path, index)), usable[0])
    return chosen, [
        f"It has {len(tracks)} video tracks, and track {chosen + 1} is read. To use another, copy "
        "that to a file of its own."
    ]


def _has_several_frames(path: Path, track: int) -> bool:
    with _open(path) as container, suppress(av.FFmpegError):
        packets = video_packets(container, video_tracks(container)[track])
        return len(list(islice(packets, 2))) == 2
    return False


@contextmanager
def open_video_stream(path: Path, track: int) -> Iterator[tuple[InputContainer, av.VideoStream]]:
    """Open a container, and yield it with the stream at this index of its `video_tracks`."""
    with _open(path) as container:
        stream = video_tracks(container)[track]
        codec = stream.codec_context
        if codec.width and codec.height:
            values.size((codec.width, codec.height), f"{path}: its frame size")
        codec.thread_count = 1
        yield container, stream


def _first_frame(
    path: Path, container: InputContainer, stream: av.VideoStream
) -> tuple[av.VideoFrame, int]:
    """Return the first frame, and the number of packets to a frame.

    That is 2 where each field of interlaced video is stored by itself.
    """
    taken = 0

    def count_packets() -> Iterator[Any]:
        nonlocal taken
        for taken, packet in enumerate(video_packets(container, stream)):  # noqa: B007
            yield packet

    frames = decode_whole_frames(path, stream, count_packets(), None, ignore)
    first = next(frames, None)
    if first is None:
        raise InputError(f"{path}: no frame of it can be decoded. Fetch or export it again.")
    if not first.interlaced_frame:
        return first, 1
    taken_for_first = taken
    further_packets = 0
    with suppress(InputError):  # Damage counts only if the frames that are used reach it.
        for _ in islice(frames, _COUNTED_FRAMES):
            further_packets = taken - taken_for_first
    return first, 2 if further_packets >= 2 * _COUNTED_FRAMES else 1


def decode_whole_frames(
    path: Path, stream: av.VideoStream, packets: Iterable[Any], is_cut: bool | None, notify: Notify
) -> Iterator[av.VideoFrame]:
    """Decode the packets, and yield the undamaged frames.

    Damage in the last packet ends the video with a warning; damage before it is refused. `is_cut`
    is the result of `is_truncated`, or None.
    """
    count = 0
    damaged = False
    last_times: list[int | None] = [None, None]
    tail: list[av.VideoFrame] = []
    try:
        for packet, following in pairwise(chain(packets, [None])):
            if following is None:
                tail, damaged = _decode_last(stream, packet)
                break
            for frame in stream.decode(packet):
                if frame.is_corrupt:
                    raise InputError(
                        _damage_message(path, count, "the decoder had to conceal errors")
                    )
                count += 1
                last_times = [last_times[1], frame.pts]
                yield frame
    except av.FFmpegError as error:
        raise InputError(_damage_message(path, count, str(error.strerror))) from error
    is_short = damaged or bool(is_cut)
    for frame in tail:
        # Frames are stored out of order, so what a cut file yields last can lie beyond a gap.
        before, last = last_times
        if frame.is_corrupt or (is_short and _follows_gap(before, last, frame.pts)):
            break
        count += 1
        last_times = [last, frame.pts]
        yield frame
    if is_short:
        state = "Its last frame is damaged" if is_cut is False else "It is truncated"
        notify(f"{state}; the {count} whole frames are used.")


def _follows_gap(before: int | None, last: int | None, time: int | None) -> bool:
    """Return whether the step from `last` to `time` is plainly longer than the one before it."""
    if before is None or last is None or time is None:
        return False
    return time - last > 1.5 * (last - before)


def _decode_last(stream: av.VideoStream, packet: Any) -> tuple[list[av.VideoFrame], bool]:
    """Decode the last packet and flush the decoder. Return the frames, and whether any was lost."""
    frames = []
    damaged = packet.is_corrupt
    flush = None
    inputs = [flush] if damaged else [packet, flush]
    for data in inputs:
        try:
            frames += stream.decode(data)
        except av.FFmpegError:
            damaged = True
    return frames, damaged or any(frame.is_corrupt for frame in frames)


def _damage_message(path: Path, index: int, cause: str) -> str:
    return (
        f"{path}: it is damaged near frame {index} ({cause}). Fetch or export it again, or use "
        f"{option_name('frames')} to stop before that."
    )


def is_truncated(path: Path) -> bool | None:
    """Return whether the file is shorter than its container states.

    Return None if it states no length, as with MPEG-TS, or a file that was written to a pipe.
    """
    length = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(256)
        if head.startswith(b"RIFF"):
            end = _riff_end(file)
        elif head[4:8] in _MP4_BOXES:
            end = _boxes_end(file, length)
        elif head.startswith(b"\x1a\x45\xdf\xa3"):
            end = _segment_end(head)
        else:
            end = None
    return None if end is None else end > length


def _riff_end(file: BinaryIO) -> int | None:
    """Return the offset at which the last RIFF chunk ends. A long AVI file has several."""
    end = file.seek(0)
    while (header := file.read(8)).startswith(b"RIFF"):
        if (size := int.from_bytes(header[4:], "little")) in _UNKNOWN_RIFF_SIZES:
            return None
        end = file.seek(end + end % 2 + 8 + size)
        file.seek(end % 2, 1)
    return end


def _boxes_end(file: BinaryIO, length: int) -> int | None:
    """Return the offset at which the last MP4 box ends, or None if that is not stated."""
    end = file.seek(0)
    while len(header := file.read(16)) >= 8:
        size = int.from_bytes(header[:4], "big")
        size = int.from_bytes(header[8:], "big") if size == 1 else size
        if size < 8:  # The box runs to the end of the file.
            return None
        if end + size > length:
            # Cameras append data of their own, which is no box.
            return end + size if header[4:8] in _MP4_BOXES else end
        end = file.seek(end + size)
    return end


def _segment_end(head: bytes) -> int | None:
    """Return the offset at which a Matroska segment ends, or None if that is not stated."""
    before, marker, rest = head.partition(_MATROSKA_SEGMENT)
    if not marker or not rest or not rest[0]:
        return None
    digits = 9 - rest[0].bit_length()
    unknown = (1 << 7 * digits) - 1
    size = int.from_bytes(rest[:digits], "big") & unknown
    return None if size == unknown else len(before) + len(marker) + digits + size
