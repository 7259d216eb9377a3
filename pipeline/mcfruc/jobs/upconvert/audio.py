"""Choosing how each audio track gets into the output: copied, or encoded again.

What a container takes depends on the codec, the rate, the layout and FFmpeg's version. So each way
is tried on the start of the track, and the first whose result plays is used.
"""

import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import av

from mcfruc.common.errors import Notify
from mcfruc.jobs.upconvert.extras import AudioTrack
from mcfruc.jobs.upconvert.metadata import describe_audio
from mcfruc.jobs.upconvert.output import Container, OutputFile, OutputOption
from mcfruc.video.ffmpeg import QUIET, ffmpeg_program

_OPUS_LAYOUTS = {
    **{name: name for name in ("mono", "stereo", "3.0", "quad", "5.0", "5.1", "6.1", "7.1")},
    **{f"{name}(side)": name for name in ("quad", "5.0", "5.1")},
    **{"1 channels": "mono", "2 channels": "stereo", "6 channels": "5.1", "8 channels": "7.1"},
    **{"2.1": "5.1", "3.1": "5.1", "4.0": "6.1", "4.1": "6.1", "6.0": "6.1", "7.0": "7.1"},
}
"""For each source layout, the one of Opus's eight that has a place for all its channels."""
_UNPLACED_CHANNELS = "255"
"""Opus's mapping family for channels that have no stated position."""
_TRIAL_PACKETS = 20
"""A trial writes this many packets: enough to decode, and quick for a film."""

_Coding = dict[str, str]
"""FFmpeg's options for one audio track."""
_COPY = {"c": "copy"}


def audio_options(
    source: Sequence[str],
    tracks: Sequence[AudioTrack],
    target: OutputFile,
    notify: Notify,
    input_number: int,
) -> Iterator[OutputOption]:
    """Yield the options that carry over the audio of the input that the arguments `source` open."""
    assert target.container
    output_index = 0
    for index, track in enumerate(tracks):
        for coding in _codings(track, target.container):
            result = _try_coding(source, index, coding, target.path.suffix)
            if result and result.channels >= track.channels:
                break
        else:
            notify(
                f"Its audio track {index + 1} ({track.codec or 'of an unknown kind'}) is left out, "
                "since FFmpeg can neither copy it to this container nor convert it."
            )
            continue
        if coding != _COPY:
            notify(_conversion_notice(track, result, coding))
        yield "map", f"{input_number}:a:{index}"
        yield from ((f"{name}:a:{output_index}", value) for name, value in coding.items())
        output_index += 1


def _codings(track: AudioTrack, container: Container) -> Iterator[_Coding]:
    """Yield the ways to write a track, best first."""
    if track.codec in container.audio_codecs:
        yield _COPY
    for encoder in container.audio_encoders:
        if encoder != "libopus":
            yield {"c": encoder}
            continue
        layout = _OPUS_LAYOUTS.get(track.layout)
        if layout:
            yield {"c": encoder, "filter": f"aformat=channel_layouts={layout}"}
        yield {"c": encoder, "mapping_family": _UNPLACED_CHANNELS}


def _try_coding(
    source: Sequence[str], index: int, coding: _Coding, ending: str
) -> AudioTrack | None:
    """Write the start of a track, and describe the result. Return None unless it can be decoded."""
    options = {**coding, "frames": str(_TRIAL_PACKETS)}
    words = [word for name, value in options.items() for word in (f"-{name}:a", value)]
    with tempfile.TemporaryDirectory() as folder:
        trial = f"file:{Path(folder, 'trial').with_suffix(ending)}"
        command = [ffmpeg_program(), *QUIET, *source, "-map", f"0:a:{index}", *words]
        command += ["-map_metadata", "-1", "-map_chapters", "-1", trial]
        if subprocess.run(command, capture_output=True, check=False).returncode:
            return None
        with suppress(av.FFmpegError), av.open(trial) as container:
            for packet in container.demux():
                # A recording may start in the middle of a packet.
                with suppress(av.FFmpegError):
                    if packet.decode():
                        return describe_audio(container.streams.audio[0])
    return None


def _conversion_notice(track: AudioTrack, result: AudioTrack, coding: _Coding) -> str:
    rate = f" at {result.rate} Hz" if result.rate != track.rate else ""
    places = " All channels are kept, but not their places." if "mapping_family" in coding else ""
    return (
        f"Its {track.codec} audio does not fit the output's container, and is encoded again as "
        f"{result.codec}{rate}.{places}"
    )
