"""What a video holds beside its pictures: their times, audio and subtitles."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from mcfruc.common.errors import Notify
from mcfruc.jobs.upconversion.timing import Timed, steadied
from mcfruc.video.formats.clock import Clock
from mcfruc.video.formats.stored import StoredFrames
from mcfruc.video.sequence import Sequence

_MICROSECONDS = 1_000_000


@dataclass(frozen=True)
class Source:
    sequence: Sequence
    frames: int
    """An estimate, or 0."""
    audio_codecs: tuple[str, ...] = ()
    """Of each track; empty text for one that cannot be decoded."""
    subtitles: bool = False
    origin: Fraction = Fraction(0)
    """The second at which the first track starts, which FFmpeg moves to 0."""
    clock: Clock | None = None
    """None if the file states no times, or its rate is overridden."""

    @classmethod
    def of(cls, sequence: Sequence) -> "Source":
        if isinstance(sequence.reader, StoredFrames):
            return cls(sequence, len(sequence.reader.offsets))
        from mcfruc.video.formats.container import ContainerFrames, opened
        from mcfruc.video.formats.images import ImageFrames

        if isinstance(sequence.reader, ImageFrames):
            return cls(sequence, len(sequence.reader.files))
        assert isinstance(sequence.reader, ContainerFrames)
        clock = sequence.reader.clock
        with opened(sequence.path) as (container, _):
            return cls(
                sequence,
                len(clock.times),
                tuple(
                    audio.codec_context.codec.canonical_name if audio.codec_context else ""
                    for audio in container.streams.audio
                ),
                bool(container.streams.subtitles),
                Fraction(container.start_time or 0, _MICROSECONDS),
                clock if sequence.origins["fps"] in ("header", "timestamps") else None,
            )

    @property
    def last_duration(self) -> float:
        """In seconds."""
        return self.clock.last_duration if self.clock else float(1 / self.sequence.fps)

    def timed_pictures(self, notify: Notify) -> Iterator[Timed]:
        sequence, clock = self.sequence, self.clock
        if clock is None:
            pictures = enumerate(sequence.pictures(notify))
            return ((picture, index / sequence.fps) for index, picture in pictures)
        from mcfruc.video.formats.container import ContainerFrames

        assert isinstance(sequence.reader, ContainerFrames)
        stamped = sequence.reader.timed(0, True, sequence.depth, notify)
        return steadied(stamped, sequence.fps, self.origin, clock.is_even)
