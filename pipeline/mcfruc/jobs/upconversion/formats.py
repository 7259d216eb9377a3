"""The containers that can be written, and what goes into each."""

from collections.abc import Mapping
from dataclasses import dataclass

_MILLISECONDS = 1000


@dataclass(frozen=True)
class Encoder:
    options: Mapping[str, str]
    crf: int
    highest_crf: int
    needs_even_size: bool


@dataclass(frozen=True)
class Container:
    encoder: Encoder
    audio_codecs: tuple[str, ...]
    """Those that are copied as they are."""
    audio_encoder: str
    subtitle_codecs: tuple[str, ...]
    stereo_modes: tuple[str, ...] = ()
    takes_attachments: bool = False
    ticks_per_second: int | None = None
    """Where the format fixes its unit of time."""


# x264 would hold dozens of frames, which at 1080p takes more memory than all the rest.
_FEW_FRAMES = "rc-lookahead=4:sync-lookahead=0:bframes=2:sliced-threads=1"
X264 = Encoder(
    {"c:v": "libx264", "preset": "veryfast", "x264-params": _FEW_FRAMES},
    crf=16,
    highest_crf=51,
    needs_even_size=True,
)
_VP9 = Encoder(
    {
        "c:v": "libvpx-vp9",
        "b:v": "0",
        "deadline": "realtime",
        "cpu-used": "5",
        "lag-in-frames": "0",
    },
    crf=20,
    highest_crf=63,
    needs_even_size=False,
)
_COMMON_AUDIO = ("aac", "ac3", "eac3", "mp3")
_LINEAR_AUDIO = ("pcm_u8", "pcm_s16le", "pcm_s16be", "pcm_s24le", "pcm_s24be", "pcm_f32le")
_PACKED_VIEWS = ("left_right", "right_left", "top_bottom", "bottom_top")
_WOVEN_VIEWS = tuple(
    f"{weave}_{order}"
    for weave in ("checkerboard", "row_interleaved", "col_interleaved")
    for order in ("lr", "rl")
)

CONTAINERS = {
    ".mp4": Container(X264, (*_COMMON_AUDIO, "alac", "flac", "opus"), "aac", ("mov_text",)),
    ".mov": Container(X264, (*_COMMON_AUDIO, *_LINEAR_AUDIO, "alac"), "aac", ("mov_text",)),
    ".mkv": Container(
        X264,
        (*_COMMON_AUDIO, *_LINEAR_AUDIO, "alac", "dts", "flac", "mp2", "opus", "truehd", "vorbis"),
        "flac",
        ("ass", "subrip", "webvtt", "dvb_subtitle", "dvd_subtitle", "hdmv_pgs_subtitle"),
        (*_PACKED_VIEWS, *_WOVEN_VIEWS, "anaglyph_cyan_red", "anaglyph_green_magenta"),
        takes_attachments=True,
        ticks_per_second=_MILLISECONDS,
    ),
    ".webm": Container(
        _VP9,
        ("opus", "vorbis"),
        "libopus",
        ("webvtt",),
        _PACKED_VIEWS,
        ticks_per_second=_MILLISECONDS,
    ),
}
