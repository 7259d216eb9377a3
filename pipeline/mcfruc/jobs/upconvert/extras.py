"""The extras of a container: what it holds beside its pictures and their times."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

ALPHA = "alpha channel"


def has_alpha(pix_fmt: str) -> bool:
    """Return whether a pixel format, by FFmpeg's name, has an alpha channel."""
    return bool(re.match("rgba|bgra|argb|abgr|gbrap|ya|yuva|ayuv|vuya|uyva", pix_fmt))


@dataclass(frozen=True)
class AudioTrack:
    """An audio track's codec, channels and sample rate."""

    codec: str
    """FFmpeg's name for the codec, or empty if the track cannot be decoded."""
    layout: str = ""
    channels: int = 0
    rate: int = 0
    """The samples to a second."""


@dataclass(frozen=True)
class Extras:
    """The tracks and metadata that a source holds beside its pictures."""

    audio: tuple[AudioTrack, ...] = ()
    subtitles: tuple[str, ...] = ()
    """The codec of each subtitle track."""
    has_chapters: bool = False
    has_attachments: bool = False
    has_title: bool = False
    video_tags: Mapping[str, str] = field(default_factory=dict)
    """The video track's title and language."""
    stereo_mode: str = ""
    """The layout of stereoscopic views by Matroska's name, or empty."""
    hdr_metadata: Mapping[str, str] = field(default_factory=dict)
    """The HDR metadata `mastering-display` and `cll`, as x264 spells them."""
    chroma_location: str = ""
    """The location of the chroma samples by FFmpeg's name, or empty."""
    never_kept: tuple[str, ...] = ()
    """The names of the extras that no output format can be given."""

    def timed_parts(self) -> list[str]:
        """Return the names of the extras that are tied to the source's time."""
        parts = {"audio": self.audio, "subtitles": self.subtitles, "chapters": self.has_chapters}
        return [name for name, present in parts.items() if present]

    def for_output(self, slow_motion: bool) -> "Extras":
        """Return the extras to carry over. Slow motion leaves out the timed parts."""
        return replace(self, audio=(), subtitles=(), has_chapters=False) if slow_motion else self

    def hdr_names(self) -> list[str]:
        """Return the names of the HDR metadata, for a notice."""
        names = {"mastering-display": "HDR mastering display", "cll": "MaxCLL"}
        return [names[key] for key in self.hdr_metadata]
