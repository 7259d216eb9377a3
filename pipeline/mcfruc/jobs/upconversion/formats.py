"""The containers that can be written, and what goes into each."""

from collections.abc import Mapping
from dataclasses import dataclass

from mcfruc.common.values import HIGHEST_FPS

_MILLISECONDS = 1000


@dataclass(frozen=True)
class Container:
    video_options: Mapping[str, str]
    needs_even_size: bool
    audio_codecs: tuple[str, ...]
    """Those that are copied as they are."""
    audio_encoder: str
    highest_fps: int = HIGHEST_FPS


# x264 would hold dozens of frames, which at 1080p takes more memory than all the rest.
_FEW_FRAMES = "rc-lookahead=4:sync-lookahead=0:bframes=2:sliced-threads=1"
_X264 = {"c:v": "libx264", "crf": "16", "preset": "veryfast", "x264-params": _FEW_FRAMES}
_VP9 = {
    "c:v": "libvpx-vp9",
    "crf": "20",
    "b:v": "0",
    "deadline": "realtime",
    "cpu-used": "5",
    "lag-in-frames": "0",
}
_COMMON_AUDIO = ("aac", "ac3", "eac3", "mp3")
_LINEAR_AUDIO = ("pcm_u8", "pcm_s16le", "pcm_s16be", "pcm_s24le", "pcm_s24be", "pcm_f32le")

CONTAINERS = {
    ".mp4": Container(_X264, True, (*_COMMON_AUDIO, "alac", "flac", "opus"), "aac"),
    ".mov": Container(_X264, True, (*_COMMON_AUDIO, *_LINEAR_AUDIO, "alac"), "aac"),
    ".mkv": Container(
        _X264,
        True,
        (*_COMMON_AUDIO, *_LINEAR_AUDIO, "alac", "dts", "flac", "mp2", "opus", "truehd", "vorbis"),
        "flac",
        _MILLISECONDS,
    ),
    ".webm": Container(_VP9, False, ("opus", "vorbis"), "libopus", _MILLISECONDS),
}
