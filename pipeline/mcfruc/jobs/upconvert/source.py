"""The input of a conversion: its pictures, their times, and what else its file holds."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from mcfruc.common.errors import Notify
from mcfruc.jobs.upconvert.extras import ALPHA, Extras, has_alpha
from mcfruc.jobs.upconvert.timing import TimedPicture, regularise_times
from mcfruc.video.storage import StoredFrames
from mcfruc.video.video_file import VideoFile
from mcfruc.video.y4m import PipedFrames

if TYPE_CHECKING:  # It imports PyAV, which uncompressed files do not need.
    from mcfruc.video.timestamps import Timing

CHROMA_LOCATIONS = {"jpeg": "center", "mpeg2": "left", "paldv": "topleft"}
"""FFmpeg's name for each chroma siting of Y4M."""
_UNSPECIFIED = (0, 2)
"""The values of a colour tag that are taken as stating nothing."""


@dataclass(frozen=True)
class InputVideo:
    """A video to convert, with its timing and extras."""

    sequence: VideoFile
    frames: int
    """An estimate of the number of frames, or 0 if it is unknown."""
    is_rgb: bool = False
    extras: Extras = field(default_factory=Extras)
    origin: Fraction = Fraction(0)
    """The second at which the first track starts, which FFmpeg moves to 0."""
    timing: "Timing | None" = None
    """The file's timing, or None if it states no times or its rate is overridden."""
    track: int = 0
    """The index of the pictures among a container's video tracks."""

    @classmethod
    def of(cls, sequence: VideoFile) -> "InputVideo":
        reader = sequence.reader
        extras = Extras(never_kept=(ALPHA,) if has_alpha(sequence.pix_fmt) else ())
        if isinstance(reader, PipedFrames):
            return cls(sequence, 0, extras=extras)
        if isinstance(reader, StoredFrames):
            return cls(sequence, len(reader.offsets), extras=extras)
        from mcfruc.jobs.upconvert.metadata import read_extras
        from mcfruc.video.container import ContainerFrames
        from mcfruc.video.images import ImageFrames

        if isinstance(reader, ImageFrames):
            return cls(sequence, reader.count, reader.conversion.from_rgb, extras)
        assert isinstance(reader, ContainerFrames)
        extras, origin = read_extras(sequence.path, reader.track)
        timing = reader.timing if sequence.origins["fps"] in ("header", "timestamps") else None
        frames = len(reader.timing.times)
        is_rgb = reader.conversion.from_rgb
        return cls(sequence, frames, is_rgb, extras, origin, timing, reader.track)

    @property
    def last_duration(self) -> Fraction:
        """The seconds for which the last frame is shown."""
        if self.timing is None:
            return 1 / self.sequence.fps
        return Fraction(self.timing.last_duration).limit_denominator()

    @property
    def longest_duration(self) -> float:
        """The most seconds for which any frame is shown."""
        steps = np.diff(self.timing.times) if self.timing else np.empty(0)
        return float(steps.max(initial=float(self.last_duration)))

    @property
    def stated_colour_tags(self) -> dict[str, int]:
        tags = self.sequence.colour_tags
        return {key: value for key, value in tags.items() if value not in _UNSPECIFIED}

    @property
    def chroma_location(self) -> str:
        """FFmpeg's name for the location of 4:2:0 chroma. Empty if unknown, or not 4:2:0."""
        if self.sequence.chroma != "420":
            return ""
        return self.extras.chroma_location or CHROMA_LOCATIONS.get(self.sequence.chroma_siting, "")

    def timed_pictures(self, notify: Notify) -> Iterator[TimedPicture]:
        """Decode the pictures, each with the second at which it is shown."""
        sequence = self.sequence
        timing = self.timing
        if timing is None:
            pictures = enumerate(sequence.pictures(notify))
            return ((picture, index / sequence.fps) for index, picture in pictures)
        from mcfruc.video.container import ContainerFrames

        assert isinstance(sequence.reader, ContainerFrames)
        stamped = sequence.reader.read_timed(0, True, sequence.depth, notify)
        return regularise_times(stamped, sequence.fps, self.origin, timing.is_even)
