"""What a container holds beside its pictures and their times."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Audio:
    codec: str
    """Empty if it cannot be decoded."""
    layout: str = ""


@dataclass(frozen=True)
class Extras:
    audio: tuple[Audio, ...] = ()
    subtitles: tuple[str, ...] = ()
    """The codec of each track."""
    has_chapters: bool = False
    has_attachments: bool = False
    has_title: bool = False
    video_tags: Mapping[str, str] = field(default_factory=dict)
    """The video track's title and language."""
    stereo_mode: str = ""
    """By Matroska's name."""
    light: Mapping[str, str] = field(default_factory=dict)
    """HDR's `mastering-display` and `cll`, as x264 spells them."""
    chroma_location: str = ""
    """By FFmpeg's name."""
    never_kept: tuple[str, ...] = ()
    """The names of what no output can be given."""

    def timed_parts(self) -> list[str]:
        """The names of what is tied to the source's time."""
        parts = {"audio": self.audio, "subtitles": self.subtitles, "chapters": self.has_chapters}
        return [name for name, present in parts.items() if present]

    def wanted(self, slow_motion: bool) -> "Extras":
        """Slow motion leaves out the timed parts."""
        return replace(self, audio=(), subtitles=(), has_chapters=False) if slow_motion else self

    def light_names(self) -> list[str]:
        names = {"mastering-display": "HDR mastering display", "cll": "MaxCLL"}
        return [names[key] for key in self.light]
