"""Finding a stream's frame rate, and when each frame is shown, from its packets.

The rates that a file states are hints. Its packets' timestamps decide.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import av
import numpy as np
from av.container import InputContainer

from mcfruc.common.arrays import Floats
from mcfruc.common.spelling import saved_notice
from mcfruc.video.video_file import ASSUMED_FPS

_STEADY = 1.75
"""The ratio to the median beyond which a longer or shorter step is a gap, not the rate."""
_JITTER = 1.1
"""Steps that differ by less than this factor count as even, since a camera's clock wavers."""
_NEAR = 0.002
"""Rates that differ by less than this share count as one, as do 30 and 29.97."""
_MILLISECOND = 0.001
"""Many files round their times to this, even if their time base is finer."""
_HIGHEST_STATED = 240
"""A higher rate in a header is a time base, not a frame rate."""

_NO_TIMESTAMPS = 0x0080
"""FFmpeg's flag AVFMT_NOTIMESTAMPS, of a format that stores no times."""
_DISCONTINUOUS = 0x0200
"""FFmpeg's flag AVFMT_TS_DISCONT, of a format whose times may jump."""
_WITHOUT_RATE = ("mjpeg", "mjpeg_2000", "mpjpeg", "dnxhd")
_DECODING_TIMES_ONLY = ("avi", "gxf", "mxf")
_STATES_ITS_RATE = ("h264", "hevc", "vvc", "mpeg1video", "mpeg2video")
_INVENTED_STEP = Fraction(1, 25)
"""The seconds that FFmpeg gives a frame of a bare stream, until it has seen the true rate."""
_JUMP = 10
"""A jump in time of more seconds than this is closed.

FFmpeg closes such jumps in the audio that it copies, so the video must do alike.
"""
_JUMP_BACK = Fraction(1, 10)
"""FFmpeg also closes a jump to more seconds than this before the previous packet."""


@dataclass(frozen=True)
class StatedRates:
    """The rates that a stream claims, where it does."""

    average: Fraction | None = None
    """The container's rate. It can be the bare time base."""
    nominal: Fraction | None = None
    """FFmpeg's guess at the rate."""
    bitstream: Fraction | None = None
    """The rate in the codec's own headers."""


@dataclass(frozen=True)
class Timing:
    """The frame rate of a stream, and the times of its frames."""

    fps: Fraction
    origin: str
    """The source of `fps`: `header`, `timestamps` or `assumed`."""
    times: Floats
    """The second of each stored frame, in the order of showing. Empty if the file does not say."""
    last_duration: float
    """The seconds for which the last frame is shown."""
    variable_rate: str = ""
    """A sentence about the frame rate, if it varies."""
    warnings: tuple[str, ...] = ()
    displacement: int = 0
    """The frames by which a timestamp can be too late, if stamps are in the order of decoding."""
    has_jumps: bool = False
    """Whether the stored timestamps jump, so that `times`, which run on, are not the same."""

    @property
    def is_even(self) -> bool:
        return not self.variable_rate

    @classmethod
    def assumed(cls) -> "Timing":
        """Return the timing of a stream that states neither a rate nor times."""
        return cls(ASSUMED_FPS, "assumed", np.empty(0), float(1 / ASSUMED_FPS))


def estimate_timing(
    times: Floats, last_duration: float, tick: float, stated: StatedRates
) -> Timing:
    """Find the frame rate that the frames' times bear out, and whether it varies.

    `times`, `last_duration` and `tick`, the unit of the timestamps, are in seconds.
    """
    steps = np.diff(times)
    rates = [rate for rate in (stated.nominal, stated.bitstream, stated.average) if rate]
    if not (steps > 0).any():
        plausible = [rate for rate in rates if rate <= _HIGHEST_STATED]
        if not plausible:
            return Timing.assumed()
        return Timing(plausible[0], "header", times, float(1 / plausible[0]))
    forward_steps = np.sort(steps[steps > 0])
    median = forward_steps[(len(forward_steps) - 1) // 2]  # Of two in the middle, the shorter.
    steady = steps[(steps > median / _STEADY) & (steps < median * _STEADY)]
    # In a coarse time base a tick is a whole frame, and no rounding.
    is_fine_tick = tick < median / 2.5
    unit = max(tick, _MILLISECOND) if is_fine_tick else _MILLISECOND
    rounding = unit * 1.001  # A little more, for the errors of floating point.
    measured = 1 / steady.mean()
    precision = max(np.ptp(steady), rounding) / steady.sum()
    fps = _nearest_rate(measured, precision, rates)
    uneven = _first_uneven(steps, rounding)
    is_film = uneven is not None and _is_pulldown(steps, rounding)
    warnings = []
    variable = ""
    if uneven is None or is_film:
        warnings = _rate_warnings(fps, stated, is_film)
    else:
        usual = f"{float(fps):.5g} fps"
        variable = f"It has a variable frame rate (first at frame {uneven}), mostly {usual}."
    is_stated = _rates_agree(stated.average or stated.bitstream or stated.nominal, fps)
    origin = "header" if is_stated and not (warnings or variable) else "timestamps"
    # Many containers give the last frame one tick, or nothing.
    held = last_duration if last_duration * fps > _STEADY else float(1 / fps)
    return Timing(fps, origin, times, held, variable, tuple(warnings))


def _rates_agree(rate: Fraction | None, other: Fraction | float, within: float = _NEAR) -> bool:
    return rate is not None and abs(float(rate) / float(other) - 1) <= within


def _nearest_rate(measured: float, precision: float, rates: Sequence[Fraction]) -> Fraction:
    """Return the stated or usual rate that the timestamps bear out."""
    whole = max(round(measured), 1)
    usual = [Fraction(whole)]
    if whole % 6 == 0:  # Rates such as 24, 30 and 60 have an NTSC form too.
        usual.append(Fraction(1000 * whole, 1001))
    usual.sort(key=lambda rate: abs(rate - measured))
    # A rate that was rounded to milliseconds, such as 19001/317, yields to the one that it means.
    plain = [rate for rate in rates if rate.denominator in (1, 2, 1001)]
    # Film in a stream that states the television rate.
    film = [rate * 4 / 5 for rate in plain if round(rate) == 30]
    for within in (precision, precision + _NEAR):
        for rate in (*plain, *film, *usual, *rates):
            if _rates_agree(rate, measured, within):
                return rate
    return Fraction(measured).limit_denominator(1001) or Fraction(1, 1000)


def _first_uneven(steps: Floats, rounding: float) -> int | None:
    """Return the first frame at which the steps differ by more than jitter, or None."""
    shortest = np.minimum.accumulate(steps)
    longest = np.maximum.accumulate(steps)
    is_uneven = longest > _JITTER * shortest + rounding
    return int(is_uneven.argmax()) + 1 if is_uneven.any() else None


def _is_pulldown(steps: Floats, rounding: float) -> bool:
    """Return whether these are film frames, shown for three and two fields in turn."""
    if len(steps) <= 3:
        return False
    are_pairs_even = _first_uneven(steps[1:] + steps[:-1], rounding) is None
    ratio = float(steps.max() / max(steps.min(), 1e-9))
    return are_pairs_even and abs(ratio - 3 / 2) < 0.1


def _rate_warnings(fps: Fraction, stated: StatedRates, is_film: bool) -> list[str]:
    """Warn of pulldown, or of a rate in the bitstream that contradicts the timestamps."""
    if is_film:
        return [f"It is film with 3:2 pulldown; its frames are read once, at {float(fps):.5g} fps."]
    coded = stated.bitstream
    if not coded or coded > _HIGHEST_STATED:
        return []
    field_rate = 2 * fps  # An interlaced stream states this.
    if not _rates_agree(coded, fps, 0.01) and not _rates_agree(coded, field_rate, 0.01):
        return [
            saved_notice(
                lambda name: (
                    f"Its bitstream states {float(coded):.5g} fps, but its timestamps "
                    f"give {float(fps):.5g}, which is used. If that is wrong, give {name('fps')}."
                )
            )
        ]
    return []


def fraction(ratio: Any) -> Fraction | None:
    """Convert one of PyAV's ratios to a Fraction, or to None if it is unknown (None or 0).

    PyAV 19 has a rational type of its own.
    """
    return Fraction(ratio.numerator, ratio.denominator) if ratio and ratio.denominator else None


def is_bare(container: InputContainer) -> bool:
    """Return whether it is a stream with no container, whose timestamps the demuxer invents."""
    return bool(container.format.flags & _NO_TIMESTAMPS) or container.format.name in _WITHOUT_RATE


def has_presentation_times(container: InputContainer) -> bool:
    """Return whether the container stores presentation timestamps."""
    return not is_bare(container) and container.format.name not in _DECODING_TIMES_ONLY


def video_packets(
    container: InputContainer, video: av.VideoStream, jumps: list[Fraction] | None = None
) -> Iterator[Any]:
    """Yield the video's packets in stored order. Where recordings are joined, times run on.

    The second of each such join is added to `jumps`.
    """
    if not container.format.flags & _DISCONTINUOUS:
        yield from (packet for packet in container.demux(video) if packet.size)
        return
    offset = Fraction(0)
    expected: dict[int, tuple[Fraction, Fraction]] = {}
    for packet in container.demux(video, *container.streams.audio):
        tick = fraction(packet.time_base)
        index = packet.stream_index
        if tick and packet.dts is not None:
            time = packet.dts * tick + offset
            previous, due = expected.get(index, (time, time))
            if abs(time - due) > _JUMP or time + _JUMP_BACK < previous:
                offset += due - time
                time = due
                if jumps is not None:
                    jumps.append(time)
            expected[index] = time, time + (packet.duration or 0) * tick
        if tick and index == video.index and packet.size:
            shift = round(offset / tick)
            if packet.pts is not None:
                packet.pts += shift
            if packet.dts is not None:
                packet.dts += shift
            yield packet


def read_timing(container: InputContainer, video: av.VideoStream, packets_per_frame: int) -> Timing:
    """Find a stream's timing from one pass over its packets, with no decoding."""
    codec = video.codec_context
    tick = fraction(video.time_base) or Fraction(1)
    bitstream = fraction(codec.framerate)
    if is_bare(container):
        if not bitstream:
            return Timing.assumed()
        stated = StatedRates(bitstream=bitstream)
    else:
        states_rate = codec.codec.canonical_name in _STATES_ITS_RATE
        stated = StatedRates(
            average=fraction(video.average_rate),
            nominal=fraction(video.guessed_rate),
            bitstream=bitstream if states_rate else None,
        )
    stamps = []
    jumps: list[Fraction] = []
    try:
        for packet in video_packets(container, video, jumps):
            if not packet.is_discard:
                stamps.append((packet.pts, packet.dts, packet.duration or 0))
    except av.FFmpegError:  # Reading the frames reports it, if they reach so far.
        pass
    shown, decoded, durations = np.array(stamps, np.float64).reshape(-1, 3).T * float(tick)
    last = durations[-1] if len(durations) else 0
    displacement = 0
    if has_presentation_times(container) and np.isfinite(shown).all():
        times = np.sort(shown)
        last = durations[shown.argmax()] if len(shown) else 0
        # B-frames that are copied from AVI or a bare stream are stamped in the order of decoding.
        displacement = codec.reorder_depth if np.array_equal(times, shown) else 0
    elif not is_bare(container) and np.isfinite(decoded).all():
        times = _from_decoding_times(decoded, codec.reorder_depth)
    else:
        if bitstream:  # Until the demuxer has seen the bitstream's rate, it takes 25 fps.
            is_invented = np.isclose(durations, float(_INVENTED_STEP)) | (durations == 0)
            durations[is_invented] = 1 / bitstream
        times = np.cumsum(durations) - durations
    timing = estimate_timing(times[::packets_per_frame], float(last), float(tick), stated)
    return replace(timing, displacement=displacement, has_jumps=bool(jumps))


def _from_decoding_times(decoded: Any, delay: int) -> Any:
    """Derive presentation times from decoding times.

    With B-frames, a packet is decoded when the frame `delay` places before it is shown.
    """
    if not 0 < delay < len(decoded) - 2:
        return decoded
    later = decoded[-1] + np.median(np.diff(decoded)) * np.arange(1, delay + 1)
    return np.concatenate([decoded[delay:], later]) - (decoded[delay] - decoded[0])
