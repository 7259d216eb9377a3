"""A container's packets, and the timestamps that they carry."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import av
import numpy as np
from av.container import InputContainer

from mcfruc.video.formats.clock import Clock, Stated, account

_NO_TIMESTAMPS, _DISCONTINUOUS = 0x0080, 0x0200  # FFmpeg's AVFMT_ flags.
_WITHOUT_RATE = ("mjpeg", "mjpeg_2000", "mpjpeg", "dnxhd")
_DECODING_TIMES_ONLY = ("avi", "gxf", "mxf")
_STATES_ITS_RATE = ("h264", "hevc", "vvc", "mpeg1video", "mpeg2video")
_INVENTED_STEP = Fraction(1, 25)
_JUMP, _JUMP_BACK = 10, Fraction(1, 10)
"""Seconds. FFmpeg closes such jumps in the audio that it copies, so the video must do alike."""


def fraction(ratio: Any) -> Fraction | None:
    """PyAV 19 has a rational type of its own. An unknown ratio is None or 0."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio and ratio.denominator else None


def is_bare(container: InputContainer) -> bool:
    """Whether it is a stream with no container, whose timestamps the demuxer invents."""
    return bool(container.format.flags & _NO_TIMESTAMPS) or container.format.name in _WITHOUT_RATE


def states_showing_times(container: InputContainer) -> bool:
    return not is_bare(container) and container.format.name not in _DECODING_TIMES_ONLY


def video_packets(container: InputContainer, video: av.VideoStream) -> Iterator[Any]:
    """In stored order. Where recordings are joined, their times are made to run on."""
    if not container.format.flags & _DISCONTINUOUS:
        yield from (packet for packet in container.demux(video) if packet.size)
        return
    offset = Fraction(0)
    expected: dict[int, tuple[Fraction, Fraction]] = {}
    for packet in container.demux(video, *container.streams.audio):
        tick, index = fraction(packet.time_base), packet.stream.index
        if tick and packet.dts is not None:
            time = packet.dts * tick + offset
            previous, due = expected.get(index, (time, time))
            if abs(time - due) > _JUMP or time + _JUMP_BACK < previous:
                offset, time = offset + due - time, due
            expected[index] = time, time + (packet.duration or 0) * tick
        if tick and index == video.index and packet.size:
            shift = round(offset / tick)
            packet.pts, packet.dts = (
                t if t is None else t + shift for t in (packet.pts, packet.dts)
            )
            yield packet


def read_clock(container: InputContainer, video: av.VideoStream, packets_per_frame: int) -> Clock:
    """From one pass over the packets, with no decoding."""
    codec, tick = video.codec_context, fraction(video.time_base) or Fraction(1)
    bitstream = fraction(codec.framerate)
    if is_bare(container):
        if not bitstream:
            return Clock.assumed()
        stated = Stated(bitstream=bitstream)
    else:
        is_telling = codec.codec.canonical_name in _STATES_ITS_RATE
        rates = fraction(video.average_rate), fraction(video.guessed_rate)
        stated = Stated(*rates, bitstream if is_telling else None)
    stamps = []
    try:
        for packet in video_packets(container, video):
            if not packet.is_discard:
                stamps.append((packet.pts, packet.dts, packet.duration or 0))
    except av.FFmpegError:  # Reading the frames reports it, if they reach so far.
        pass
    shown, decoded, durations = np.array(stamps, np.float64).reshape(-1, 3).T * float(tick)
    last = durations[-1] if len(durations) else 0
    displacement = 0
    if states_showing_times(container) and np.isfinite(shown).all():
        times, last = np.sort(shown), durations[shown.argmax()] if len(shown) else 0
        # B-frames that are copied from AVI or a bare stream are stamped in the order of decoding.
        displacement = codec.reorder_depth if np.array_equal(times, shown) else 0
    elif not is_bare(container) and np.isfinite(decoded).all():
        times = _from_decoding_times(decoded, codec.reorder_depth)
    else:
        if bitstream:  # Until the demuxer has seen the bitstream's rate, it takes 25 fps.
            durations[np.isclose(durations, float(_INVENTED_STEP)) | (durations == 0)] = (
                1 / bitstream
            )
        times = np.cumsum(durations) - durations
    clock = account(times[::packets_per_frame], float(last), float(tick), stated)
    return replace(clock, displacement=displacement)


def _from_decoding_times(decoded: Any, delay: int) -> Any:
    """With B-frames, a packet is decoded when the frame `delay` places before it is shown."""
    if not 0 < delay < len(decoded) - 2:
        return decoded
    later = decoded[-1] + np.median(np.diff(decoded)) * np.arange(1, delay + 1)
    return np.concatenate([decoded[delay:], later]) - (decoded[delay] - decoded[0])
