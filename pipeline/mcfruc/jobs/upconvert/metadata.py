"""Reading a container's extras."""

import re
import subprocess
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition

from mcfruc.common.errors import ignore
from mcfruc.jobs.upconvert.extras import ALPHA, AudioTrack, Extras, has_alpha
from mcfruc.video.av_frames import side_data
from mcfruc.video.container import decode_whole_frames, open_video_stream
from mcfruc.video.ffmpeg import ffmpeg_program
from mcfruc.video.timestamps import video_packets

_MICROSECONDS = 1_000_000
"""FFmpeg gives a container's start in these, of which a second has so many."""
_OPAQUE = 255
_CHROMATICITY_UNITS = 50_000
"""H.264 stores a primary's coordinate in so many steps from 0 to 1."""
_LUMINANCE_UNITS = 10_000
"""It stores a luminance in so many steps to one cd/m²."""
_STEREO_MODES = {1: ("left_right", "right_left"), 2: ("top_bottom", "bottom_top")}
"""Matroska's names for each AVStereo3DType of FFmpeg, in plain and in inverted order."""
_NEVER_KEPT = {
    "A53_CC": "closed captions",
    "DOVI_RPU_BUFFER": "Dolby Vision metadata",
    "DYNAMIC_HDR_PLUS": "HDR10+ metadata",
    "ICC_PROFILE": "ICC profile",
    "SPHERICAL": "360° projection",
}
"""The kinds of side data that no output can be given, with their names for a notice."""


def read_extras(path: Path, track: int) -> tuple[Extras, Fraction]:
    """Return the container's extras beside a video track, and the second at which it starts."""
    with open_video_stream(path, track) as (container, video):
        streams = container.streams
        first = next(
            decode_whole_frames(path, video, video_packets(container, video), None, ignore)
        )
        tags = {key.lower(): value for key, value in video.metadata.items()}
        stereo_mode = tags.get("stereo_mode") or _stereo_mode(first)
        extras = Extras(
            audio=tuple(map(describe_audio, streams.audio)),
            subtitles=tuple(_codec_name(stream) or "unknown" for stream in streams.subtitles),
            has_chapters=bool(container.chapters()),
            has_attachments=any(stream.type == "attachment" for stream in streams),
            has_title=any(key.lower() == "title" for key in container.metadata),
            video_tags={key: tags[key] for key in ("title", "language") if key in tags},
            stereo_mode="" if stereo_mode == "mono" else stereo_mode,
            hdr_metadata=_hdr_metadata(first),
            chroma_location=_chroma_location(path, track),
            never_kept=tuple(dict.fromkeys(_never_kept(container, video, first))),
        )
        return extras, Fraction(container.start_time or 0, _MICROSECONDS)


def describe_audio(stream: av.AudioStream) -> AudioTrack:
    if not stream.codec_context:
        return AudioTrack("")
    return AudioTrack(_codec_name(stream), stream.layout.name, stream.channels, stream.rate)


def _never_kept(
    container: InputContainer, video: av.VideoStream, first: av.VideoFrame
) -> Iterator[str]:
    """Name what the container holds that no output can be given."""
    # VP8 and VP9 store alpha beside the pictures, where only the track's tag tells of it.
    has_side_alpha = any(k.lower() == "alpha_mode" and v == "1" for k, v in video.metadata.items())
    if has_side_alpha or _has_alpha(first):
        yield ALPHA
    yield from (name for kind, name in _NEVER_KEPT.items() if _side_data_ints(first, kind))
    for other in container.streams.video:
        if other.index != video.index:
            is_cover = other.disposition & Disposition.attached_pic
            yield "cover art" if is_cover else "further video tracks"
    # MP4 stores its chapters as a data track, and those are kept.
    chapter_tracks = 1 if container.chapters() and "mp4" in container.format.name else 0
    if len(container.streams.data) > chapter_tracks:
        yield "data tracks (such as timecode)"


def _has_alpha(frame: av.VideoFrame) -> bool:
    if frame.format.has_palette:
        indices, argb = frame.to_ndarray()
        return bool((argb[indices, 0] < _OPAQUE).any())
    return has_alpha(frame.format.name)


def _codec_name(track: Any) -> str:
    return str(track.codec_context.codec.canonical_name) if track.codec_context else ""


def _side_data_ints(frame: av.VideoFrame, kind: str) -> list[int]:
    """Return a frame's side data as the C integers that FFmpeg's structure starts with."""
    data = side_data(frame, kind)
    raw = b"" if data is None else bytes(data)
    return list(map(int, np.frombuffer(raw, np.int32, len(raw) // 4)))


def _stereo_mode(frame: av.VideoFrame) -> str:
    kind, flags = _side_data_ints(frame, "STEREO3D")[:2] or (0, 0)
    if kind not in _STEREO_MODES:
        return "other" if kind else ""
    plain, inverted = _STEREO_MODES[kind]
    return inverted if flags & 1 else plain


def _hdr_metadata(frame: av.VideoFrame) -> dict[str, str]:
    """Return a frame's HDR metadata as x264 parameters."""
    metadata = {}
    # Ten ratios: x and y of red, green, blue and white; least and most luminance.
    display = _side_data_ints(frame, "MASTERING_DISPLAY_METADATA")[:20]
    if display:
        ratios = [a / b if b else 0 for a, b in zip(display[::2], display[1::2], strict=True)]
        points = [round(ratio * _CHROMATICITY_UNITS) for ratio in ratios[:8]]
        least, most = (round(ratio * _LUMINANCE_UNITS) for ratio in ratios[8:])
        metadata["mastering-display"] = (
            "G({2},{3})B({4},{5})R({0},{1})WP({6},{7})L({8},{9})".format(*points, most, least)
        )
    levels = _side_data_ints(frame, "CONTENT_LIGHT_LEVEL")[:2]
    if any(levels):
        metadata["cll"] = "{},{}".format(*levels)
    return metadata


def _chroma_location(path: Path, track: int) -> str:
    """Read the chroma location from FFmpeg's log, since PyAV does not give it."""
    command = [ffmpeg_program(), "-hide_banner", "-nostdin", "-loglevel", "verbose"]
    command += ["-protocol_whitelist", "file", "-i", f"file:{path.absolute()}"]
    log = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False).stderr
    lines = re.findall(r"^ +Stream #0:\S+ Video: .*", log.decode(errors="replace"), re.MULTILINE)
    tracks = [line for line in lines if "(attached pic)" not in line]
    line = tracks[track] if track < len(tracks) else ""
    match = re.search(r"[( ](center|left|top|topleft|bottom|bottomleft)\)", line)
    return match[1] if match else ""
