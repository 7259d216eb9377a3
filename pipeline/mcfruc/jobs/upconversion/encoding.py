"""Writing up-converted frames to a container, with the source's audio."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import chain
from pathlib import Path
from types import SimpleNamespace
from typing import Any, BinaryIO

import av
import ffmpeg

from mcfruc.common.arrays import Picture
from mcfruc.common.errors import Notify
from mcfruc.jobs.upconversion.formats import CONTAINERS, Container
from mcfruc.jobs.upconversion.source import Source
from mcfruc.video.ffmpeg import QUIET, feeding, ffmpeg_banner, library_version
from mcfruc.video.formats.pixels import SUBSAMPLING, PixelFormat
from mcfruc.video.sequence import Sequence

_LARGEST_DENOMINATOR = 10_000
_LEAST_TICKS_PER_SECOND = 10_000
_LEAST_TICKS_PER_FRAME = 16
_UNSPECIFIED = 2
_SETS_CHROMA_LOCATION = (61, 19)
"""From FFmpeg 7.1 on, the frames must carry it. Before, only the encoder's option exists."""
_CHROMA_LOCATIONS = {"jpeg": "center", "mpeg2": "left", "paldv": "topleft"}


def encode(
    frames: Iterator[tuple[Picture, Fraction]],
    path: Path,
    video: Source,
    factor: int,
    notify: Notify,
) -> int:
    """Encode pictures, each at its second, and return how many there were."""
    source, container = video.sequence, CONTAINERS[path.suffix.lower()]
    # A whole number of ticks to a frame keeps a constant rate exact.
    fps = (source.fps * factor).limit_denominator(_LARGEST_DENOMINATOR)
    least = max(Fraction(_LEAST_TICKS_PER_SECOND), _LEAST_TICKS_PER_FRAME * fps)
    tick = Fraction(1, fps.numerator * math.ceil(least / fps.numerator))
    first = next(frames)
    # FFmpeg moves the start of each input to 0, and the pictures may start after the audio.
    piped = ffmpeg.input("pipe:", format="nut", itsoffset=f"{float(first[1]):.6f}")
    original = ffmpeg.input(f"file:{source.path.absolute()}", protocol_whitelist="file")
    streams = [_described(piped["v"], source, container, notify)]
    options: dict[str, Any] = {
        **container.video_options,
        "fps_mode": "passthrough",
        "fflags": "+bitexact",  # Matroska would get random identifiers.
        "enc_time_base:v": f"{tick.numerator}:{tick.denominator}",
    }
    # NUT carries no durations, so the last frame is given its own once it is encoded.
    last, held = (video.frames - 1) * factor, video.last_duration
    options["bsf:v"] = (
        f"setts=pts=PTS:dts=DTS:duration=if(eq(N\\,{last})\\,{held:.6f}/TB\\,DURATION)"
    )
    options["force_key_frames"] = f"expr:eq(n,{last})"  # So that no B-frame is stored after it.
    if _location(source):
        options["chroma_sample_location"] = _location(source)
    for index, codec in enumerate(video.audio_codecs):
        if codec:
            options[f"c:a:{len(streams) - 1}"] = _audio_encoder(codec, container, notify)
            streams.append(original[f"a:{index}"])
        else:
            notify(f"Its audio track {index + 1} is of an unknown kind, and is left out.")
    outputs = [ffmpeg.output(*streams, f"file:{path.absolute()}", **options)]
    if len(streams) > 1:
        # In MPEG-TS only the tracks in use decide where the start is, so the video is used too.
        outputs.append(ffmpeg.output(original["V:0"], "-", format="null", codec="copy"))
    with feeding(ffmpeg.merge_outputs(*outputs).global_args(*QUIET).compile()[1:]) as pipe:
        # `feeding` raises on leaving if FFmpeg has failed.
        return _send(chain([first], frames), pipe, source, fps, tick)


def _location(source: Sequence) -> str:
    return _CHROMA_LOCATIONS.get(source.chroma_siting, "") if source.chroma == "420" else ""


def _described(video: Any, source: Sequence, container: Container, notify: Notify) -> Any:
    """The bare pictures with the source's colour tags, in a format that the encoder takes."""
    tags: dict[str, int | str] = {
        key: value for key, value in source.colour_tags.items() if value not in (0, _UNSPECIFIED)
    }
    if library_version(ffmpeg_banner()) >= _SETS_CHROMA_LOCATION and _location(source):
        tags["chroma_location"] = _location(source)
    video = video.filter("setparams", range="pc" if source.full_range else "tv", **tags)
    if source.pixel_aspect:
        video = video.filter("setsar", sar=str(source.pixel_aspect), max=65535)
    chroma = {"411": "422", "mono": "420"}.get(source.chroma, source.chroma)
    across, down = SUBSAMPLING[chroma]
    if container.needs_even_size and (source.width % across or source.height % down):
        chroma = "444"
        notify("H.264 cannot subsample chroma at an odd size, so the output is 4:4:4.")
    return video.filter("format", PixelFormat(chroma).name)


def _audio_encoder(codec: str, container: Container, notify: Notify) -> str:
    if codec in container.audio_codecs:
        return "copy"
    notify(f"Its {codec} audio does not fit the output's container, and is encoded again.")
    return container.audio_encoder


def _send(
    frames: Iterable[tuple[Picture, Fraction]],
    pipe: BinaryIO,
    source: Sequence,
    fps: Fraction,
    tick: Fraction,
) -> int:
    """Raw frames in NUT, which unlike Y4M gives each its own time."""
    grey = source.chroma == "mono"
    # FFmpeg takes grey for full range and would squeeze it, so neutral chroma is added here.
    neutral = b"\x80" * (2 * -(-source.width // 2) * -(-source.height // 2) if grey else 0)
    # PyAV would hide a broken pipe behind an error of its own, so it writes to memory.
    muxed: list[bytes] = []
    sink: Any = SimpleNamespace(write=muxed.append)
    with av.open(sink, "w", format="nut", options={"write_index": "0"}) as nut:
        stream = nut.add_stream("rawvideo", rate=fps)
        stream.width, stream.height, stream.time_base = source.width, source.height, tick
        stream.pix_fmt = PixelFormat("420" if grey else source.chroma).name
        previous, count = -1, 0
        for picture, time in frames:
            packet = av.Packet(b"".join([*(plane.tobytes() for plane in picture), neutral]))
            packet.stream, packet.time_base, packet.is_keyframe = stream, tick, True
            packet.pts = packet.dts = previous = max(round(time / tick), previous + 1)
            nut.mux(packet)
            pipe.writelines(muxed)
            muxed.clear()
            count += 1
    pipe.writelines(muxed)
    return count
