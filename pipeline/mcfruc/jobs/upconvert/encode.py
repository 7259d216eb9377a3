"""Writing converted frames to a container, with the source's audio and other extras."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain
from types import SimpleNamespace
from typing import Any, BinaryIO

import av
import numpy as np

from mcfruc.common.arrays import Picture, depth_of
from mcfruc.common.errors import McfrucError, Notify
from mcfruc.common.files import replacing
from mcfruc.jobs.upconvert.audio import audio_options
from mcfruc.jobs.upconvert.extras import Extras
from mcfruc.jobs.upconvert.output import (
    X264,
    Container,
    OutputCodec,
    OutputFile,
    OutputOption,
    UpconvertSettings,
)
from mcfruc.jobs.upconvert.source import InputVideo
from mcfruc.jobs.upconvert.timing import ByFactor, TimedPicture, WrittenLength
from mcfruc.video.ffmpeg import QUIET, FFmpegError, ffmpeg_banner, library_version, pipe_to_ffmpeg
from mcfruc.video.pixels import SUBSAMPLING, PixelFormat, to_420
from mcfruc.video.video_file import VideoFile

_LARGEST_DENOMINATOR = 10_000
"""The frame rate is rounded to such a fraction, since FFmpeg holds its parts in 32 bits."""
_LEAST_TICKS_PER_SECOND = 10_000
"""So an uneven time is kept to a tenth of a millisecond."""
_LEAST_TICKS_PER_FRAME = 16
"""So frames keep times of their own at a very high rate too."""
_SETS_CHROMA_LOCATION = (61, 19)
"""The library version of FFmpeg 7.1, from which frames must carry the chroma location.

Before it, only the encoder's option exists.
"""


class RawFeed:
    """A writer of raw pictures and their times to FFmpeg's input, in the NUT format."""

    def __init__(
        self, source: VideoFile, chroma: str, fps: Fraction, ticks_per_second: int | None
    ) -> None:
        """Choose the unit of time. `chroma` is the source's, or 4:2:0 for grey and 4:4:4."""
        self._source = source
        self._format = PixelFormat(chroma, source.depth)
        self._fps = fps.limit_denominator(_LARGEST_DENOMINATOR)
        # A whole number of ticks to a frame keeps a constant rate exact.
        least = max(Fraction(_LEAST_TICKS_PER_SECOND), _LEAST_TICKS_PER_FRAME * self._fps)
        exact = self._fps.numerator * math.ceil(least / self._fps.numerator)
        # FFmpeg 5.1 mixes up the encoder's unit of time and the container's, so they must agree.
        self.tick = Fraction(1, ticks_per_second or exact)

    def send(self, frames: Iterable[TimedPicture], pipe: BinaryIO) -> tuple[int, Fraction]:
        """Write the frames. Return their number, and the second at which the last is shown."""
        # PyAV would hide a broken pipe behind an error of its own, so it writes to memory.
        muxed: list[bytes] = []
        sink: Any = SimpleNamespace(write=muxed.append)
        with av.open(sink, "w", format="nut", options={"write_index": "0"}) as nut:
            stream = nut.add_stream("rawvideo", rate=self._fps)
            stream.width, stream.height = self._source.width, self._source.height
            stream.time_base = self.tick
            stream.pix_fmt = self._format.name
            previous = -1
            count = 0
            for picture, time in frames:
                packet = av.Packet(self._pack(picture))
                packet.stream = stream
                packet.time_base = self.tick
                packet.is_keyframe = True
                stamp = max(round(time / self.tick), previous + 1)  # No two may share a time.
                packet.pts = packet.dts = stamp
                previous = stamp
                nut.mux(packet)
                pipe.writelines(muxed)
                muxed.clear()
                count += 1
        pipe.writelines(muxed)
        return count, previous * self.tick

    def _pack(self, picture: Picture) -> bytes:
        luma, *chroma = picture
        if not chroma:
            # FFmpeg takes all grey for full range and would squeeze it.
            shape = self._format.chroma_shape(*luma.shape[::-1])
            chroma = [np.full(shape, 2 ** (depth_of(luma) - 1), luma.dtype)] * 2
        elif self._format.chroma != self._source.chroma:
            chroma = [to_420(plane, "444") for plane in chroma]
        stored = self._format.sample_type
        return b"".join(plane.astype(stored, copy=False).tobytes() for plane in (luma, *chroma))


@dataclass(frozen=True)
class _Durations:
    """The frames' durations in seconds. NUT carries none, so they are set after encoding."""

    usual: Fraction
    last_frame: int = -1
    """The index of the frame that lasts `last` seconds, or -1 if all are `usual`."""
    last: Fraction = Fraction(0)

    @classmethod
    def of(cls, video: InputVideo, settings: UpconvertSettings) -> "_Durations":
        usual = 1 / settings.output_fps(video.sequence.fps)
        if not isinstance(settings.output_rate, ByFactor) or not video.frames or settings.length:
            return cls(usual)
        held = video.last_duration * settings.stretch(video.sequence.fps)
        return cls(usual, (video.frames - 1) * settings.output_rate.factor, held)

    def of_frame(self, index: int) -> Fraction:
        return self.last if index == self.last_frame else self.usual

    def options(self) -> Iterator[OutputOption]:
        seconds = f"if(eq(N\\,{self.last_frame})\\,{float(self.last)}\\,{float(self.usual)})"
        yield "bsf:v", f"setts=pts=PTS:dts=DTS:duration=round({seconds}/TB)"
        # So that no B-frame is stored after the last.
        yield "force_key_frames", f"expr:eq(n,{self.last_frame})"


def write_encoded(
    frames: Iterator[TimedPicture],
    video: InputVideo,
    settings: UpconvertSettings,
    target: OutputFile,
    notify: Notify,
) -> WrittenLength:
    """Encode the frames into the target."""
    source = video.sequence
    container = target.container
    assert container
    chroma = _encoded_chroma(video, container.encoder, notify)
    makes_chroma = source.chroma == "mono" or (video.is_rgb and chroma == "420")
    fed_chroma = "420" if makes_chroma else source.chroma
    fps = settings.output_fps(source.fps)
    feed = RawFeed(source, fed_chroma, fps, container.ticks_per_second)
    durations = _Durations.of(video, settings)
    options = [
        ("map", "0:v"),
        *_format_options(video, chroma),
        *_encoder_options(video, container.encoder, target.crf, notify),
        *durations.options(),
        ("fps_mode", "passthrough"),
        ("fflags", "+bitexact"),  # Matroska would get random identifiers.
        ("enc_time_base:v", f"{feed.tick.numerator}:{feed.tick.denominator}"),
    ]
    first = next(frames)
    _, start = first
    # FFmpeg moves the start of each input to 0, and the pictures may start after the audio.
    delay = 0 if settings.slow_motion else float(start)
    inputs = ["-f", "nut", "-itsoffset", f"{delay:.6f}", "-i", "pipe:"]
    further_output = []
    if source.kind == "container":
        extras = video.extras.for_output(settings.slow_motion)
        source_input = ["-protocol_whitelist", "file", "-i", f"file:{source.path.absolute()}"]
        inputs += source_input
        options += audio_options(source_input, extras.audio, target, notify, 1)
        options += extras_options(extras, container, notify)
        if extras.audio or extras.subtitles:
            # In MPEG-TS only the tracks in use decide where the start is, so the video is used too.
            further_output = ["-map", f"1:V:{video.track}", "-c", "copy", "-f", "null", "-"]
    words = [word for name, value in options for word in (f"-{name}", value)]
    stretch = settings.stretch(source.fps)
    shown = ((picture, (time - start) * stretch) for picture, time in chain([first], frames))
    arguments = [*QUIET, *inputs, *words]
    try:
        with (
            replacing(target.path) as partial,
            pipe_to_ffmpeg([*arguments, f"file:{partial.absolute()}", *further_output]) as pipe,
        ):
            count, last_time = feed.send(shown, pipe)
    except FFmpegError as error:
        raise McfrucError(
            f"{target}: FFmpeg could not encode it, and nothing was written. If the disk has room, "
            f"try another ending: .mkv takes the most, and .y4m needs no encoder.\n{error}"
        ) from error
    return WrittenLength(count, last_time + durations.of_frame(count - 1))


def _encoded_chroma(video: InputVideo, encoder: OutputCodec, notify: Notify) -> str:
    """Choose the output's chroma subsampling."""
    source = video.sequence
    # RGB is read as 4:4:4, which few players show.
    usual = {"411": "422", "mono": "420"}.get(source.chroma, source.chroma)
    chroma = "420" if video.is_rgb else usual
    across, down = SUBSAMPLING[chroma]
    if encoder.needs_even_size and (source.width % across or source.height % down):
        notify("H.264 cannot subsample chroma at an odd size, so the output is 4:4:4.")
        return "444"
    return chroma


def _format_options(video: InputVideo, chroma: str) -> Iterator[OutputOption]:
    """Give the bare pictures the source's colour tags, and a format that the encoder takes."""
    source = video.sequence
    # Players show grey that states no range as full.
    is_full = source.chroma == "mono" if source.full_range is None else source.full_range
    levels = "pc" if is_full else "tv"
    tags = [f"range={levels}"]
    tags += (f"{k}={v}" for k, v in video.stated_colour_tags.items())
    version = library_version(ffmpeg_banner())  # This also refuses an FFmpeg that is too old.
    location = video.chroma_location
    if video.is_rgb and chroma == "420":
        location = "left"
    if location:
        yield "chroma_sample_location", location
        if version >= _SETS_CHROMA_LOCATION:
            tags.append(f"chroma_location={location}")
    filters = [f"setparams={':'.join(tags)}"]
    if is_full and chroma != source.chroma:
        # Left to itself, FFmpeg 5.1 squeezes the range when it resamples chroma.
        filters.append(f"scale=in_range={levels}:out_range={levels}")
    if source.pixel_aspect:
        filters.append(f"setsar=sar={source.pixel_aspect}:max=65535")
    yield "filter:v", ",".join([*filters, f"format={PixelFormat(chroma, source.depth).name}"])


def _encoder_options(
    video: InputVideo, encoder: OutputCodec, crf: int, notify: Notify
) -> Iterator[OutputOption]:
    options = {**encoder.options, "crf": str(crf)}
    if encoder is X264 and crf == 0 and video.sequence.depth > 8:
        options["qp"] = options.pop("crf")  # At 10 bits, only this is lossless.
    hdr_names = video.extras.hdr_names()
    if encoder is X264:
        for name, value in video.extras.hdr_metadata.items():
            options["x264-params"] += f":{name}={value}"
    elif hdr_names:
        notify(f"Left out: its {' and '.join(hdr_names)}, which .mp4 and .mkv would keep.")
    yield from options.items()


def extras_options(extras: Extras, container: Container, notify: Notify) -> Iterator[OutputOption]:
    """Yield the options that keep input 1's extras other than audio, and name what is lost."""
    for index, codec in enumerate(extras.subtitles):
        if codec in container.subtitle_codecs:
            yield "map", f"1:s:{index}"
        else:
            notify(
                f"Its {codec} subtitles (track {index + 1}) do not fit the output's container, "
                "and are left out."
            )
    yield "c:s", "copy"
    if extras.has_attachments and container.takes_attachments:
        yield "map", "1:t"
        yield "c:t", "copy"
    elif extras.has_attachments:
        notify("Its attachments, such as fonts, are left out. To keep them, write to .mkv.")
    yield "map_metadata", "1"
    yield "map_chapters", "1" if extras.has_chapters else "-1"
    for key, value in extras.video_tags.items():
        yield "metadata:s:v:0", f"{key}={value}"
    if extras.stereo_mode in container.stereo_modes:
        yield "metadata:s:v:0", f"stereo_mode={extras.stereo_mode}"
    elif extras.stereo_mode:
        notify(f"Its stereo mode ({extras.stereo_mode}) does not fit the output's container.")
