"""Writing converted frames to a container, with the source's audio and other extras."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain

from mcfruc.common.errors import Notify
from mcfruc.common.files import replacing
from mcfruc.jobs.upconversion.formats import X264, Encoder
from mcfruc.jobs.upconversion.pace import ByFactor
from mcfruc.jobs.upconversion.raw_feed import RawFeed
from mcfruc.jobs.upconversion.settings import Settings
from mcfruc.jobs.upconversion.source import Source
from mcfruc.jobs.upconversion.target import Target
from mcfruc.jobs.upconversion.timing import Timed
from mcfruc.jobs.upconversion.tracks import Option, carried_over
from mcfruc.video.ffmpeg import QUIET, feeding, ffmpeg_banner, library_version
from mcfruc.video.formats.pixels import SUBSAMPLING, PixelFormat

_SETS_CHROMA_LOCATION = (61, 19)
"""From FFmpeg 7.1 on, the frames must carry it. Before, only the encoder's option exists."""


@dataclass(frozen=True)
class _Durations:
    """NUT carries none, so frames are given theirs once they are encoded."""

    usual: Fraction
    last_frame: int = -1
    last: Fraction = Fraction(0)

    @classmethod
    def of(cls, video: Source, settings: Settings) -> "_Durations":
        usual = 1 / settings.output_fps(video.sequence.fps)
        if not isinstance(settings.pace, ByFactor) or not video.frames:
            return cls(usual)
        held = video.last_duration * settings.stretch(video.sequence.fps)
        return cls(usual, (video.frames - 1) * settings.pace.factor, held)

    def of_frame(self, index: int) -> Fraction:
        return self.last if index == self.last_frame else self.usual

    def options(self) -> Iterator[Option]:
        seconds = f"if(eq(N\\,{self.last_frame})\\,{float(self.last)}\\,{float(self.usual)})"
        yield "bsf:v", f"setts=pts=PTS:dts=DTS:duration=round({seconds}/TB)"
        # So that no B-frame is stored after the last.
        yield "force_key_frames", f"expr:eq(n,{self.last_frame})"


def encode(
    frames: Iterator[Timed], video: Source, settings: Settings, target: Target, notify: Notify
) -> tuple[int, Fraction]:
    """Return the number of frames, and their seconds."""
    source, container = video.sequence, target.container
    assert container
    chroma = _encoded_chroma(video, container.encoder, notify)
    is_made_here = source.chroma == "mono" or (video.is_rgb and chroma == "420")
    fed_chroma, fps = "420" if is_made_here else source.chroma, settings.output_fps(source.fps)
    feed = RawFeed(source, fed_chroma, fps, container.ticks_per_second)
    durations = _Durations.of(video, settings)
    options = [
        ("map", "0:v"),
        *_description(video, chroma),
        *_coding(video, container.encoder, target.crf, notify),
        *durations.options(),
        ("fps_mode", "passthrough"),
        ("fflags", "+bitexact"),  # Matroska would get random identifiers.
        ("enc_time_base:v", f"{feed.tick.numerator}:{feed.tick.denominator}"),
    ]
    first = next(frames)
    # FFmpeg moves the start of each input to 0, and the pictures may start after the audio.
    delay = 0 if settings.slow_motion else float(first[1])
    inputs = ["-f", "nut", "-itsoffset", f"{delay:.6f}", "-i", "pipe:"]
    further_output = []
    if source.kind == "container":
        extras = video.extras.wanted(settings.slow_motion)
        inputs += ["-protocol_whitelist", "file", "-i", f"file:{source.path.absolute()}"]
        options += carried_over(extras, container, notify)
        if extras.audio or extras.subtitles:
            # In MPEG-TS only the tracks in use decide where the start is, so the video is used too.
            further_output = ["-map", "1:V:0", "-c", "copy", "-f", "null", "-"]
    words = [word for name, value in options for word in (f"-{name}", value)]
    stretch = settings.stretch(source.fps)
    shown = ((picture, (time - first[1]) * stretch) for picture, time in chain([first], frames))
    with (
        replacing(target.path) as partial,
        feeding([*QUIET, *inputs, *words, f"file:{partial.absolute()}", *further_output]) as pipe,
    ):
        count, last_time = feed.send(shown, pipe)
    return count, last_time + durations.of_frame(count - 1)


def _encoded_chroma(video: Source, encoder: Encoder, notify: Notify) -> str:
    source = video.sequence
    # RGB is read as 4:4:4, which few players show.
    usual = {"411": "422", "mono": "420"}.get(source.chroma, source.chroma)
    chroma = "420" if video.is_rgb else usual
    across, down = SUBSAMPLING[chroma]
    if encoder.needs_even_size and (source.width % across or source.height % down):
        notify("H.264 cannot subsample chroma at an odd size, so the output is 4:4:4.")
        return "444"
    return chroma


def _description(video: Source, chroma: str) -> Iterator[Option]:
    """Give the bare pictures the source's colour tags, and a format that the encoder takes."""
    source = video.sequence
    # Players show grey that states no range as full.
    is_full = source.chroma == "mono" if source.full_range is None else source.full_range
    levels = "pc" if is_full else "tv"
    tags = [f"range={levels}"]
    tags += (f"{k}={v}" for k, v in video.stated_colour_tags.items())
    sets_location = library_version(ffmpeg_banner()) >= _SETS_CHROMA_LOCATION
    if location := "left" if video.is_rgb and chroma == "420" else video.chroma_location:
        yield "chroma_sample_location", location
        tags += [f"chroma_location={location}"] * sets_location
    filters = [f"setparams={':'.join(tags)}"]
    if is_full and chroma != source.chroma:
        # Left to itself, FFmpeg 5.1 squeezes the range when it resamples chroma.
        filters.append(f"scale=in_range={levels}:out_range={levels}")
    if source.pixel_aspect:
        filters.append(f"setsar=sar={source.pixel_aspect}:max=65535")
    yield "filter:v", ",".join([*filters, f"format={PixelFormat(chroma, source.depth).name}"])


def _coding(video: Source, encoder: Encoder, crf: int, notify: Notify) -> Iterator[Option]:
    options = {**encoder.options, "crf": str(crf)}
    if encoder is X264:
        options["x264-params"] += "".join(f":{k}={v}" for k, v in video.extras.light.items())
    elif lost := video.extras.light_names():
        notify(f"Left out: its {' and '.join(lost)}, which .mp4 and .mkv would keep.")
    yield from options.items()
