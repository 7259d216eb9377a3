"""Changing the frame rate of a video file."""

import os
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from mcfruc.common.errors import InputError, Notify, Progress, ignore
from mcfruc.common.values import Size
from mcfruc.fruc.methods import Method, MethodLike
from mcfruc.fruc.names import DEFAULT_METHOD
from mcfruc.jobs.upconversion.notices import source_notices
from mcfruc.jobs.upconversion.settings import Settings
from mcfruc.jobs.upconversion.source import Source
from mcfruc.jobs.upconversion.streaming import Upconverter, with_cuts
from mcfruc.jobs.upconversion.target import claimed
from mcfruc.jobs.upconversion.timing import Timed
from mcfruc.jobs.upconversion.uncompressed import write_uncompressed
from mcfruc.video.in_memory import read_once
from mcfruc.video.sequence import VideoFile

_STAGE = "Interpolating"


@dataclass(frozen=True)
class Written:
    name: str
    fps: Fraction
    frames: int
    seconds: Fraction


def upconvert_file(
    source: str | os.PathLike[str],
    target: str | os.PathLike[str],
    factor: int | None = None,
    *,
    to_fps: str | float | Fraction | None = None,
    slow_motion: bool = False,
    method: MethodLike = DEFAULT_METHOD,
    crf: int | None = None,
    jobs: int | None = None,
    size: str | Size | None = None,
    pix_fmt: str | None = None,
    fps: str | float | Fraction | None = None,
    depth: int | str | None = None,
    notify: Notify = ignore,
    progress: Progress = ignore,
) -> int:
    """Write `source` at `factor` times its rate (2 by default) or at `to_fps`; count the frames.

    The ending of `target` chooses the format: `.y4m` keeps the original frames bit for bit, and
    `.mp4`, `.mov`, `.mkv` and `.webm` keep the audio. `target` is replaced only once it is whole.
    `-` is Y4M on standard input or output. `slow_motion` keeps the source's rate and stretches
    time. `size`, `pix_fmt` and `fps` describe the source where it does not describe itself.
    """
    settings = Settings.parse(factor, to_fps, slow_motion, method, jobs, crf, locals())
    return convert(Path(source), Path(target), settings, notify, progress).frames


def convert(
    source: Path, destination: Path, settings: Settings, notify: Notify, progress: Progress
) -> Written:
    def tell(text: str) -> None:
        notify(f"{source}: {text}")

    # Standard output is claimed first, because a method that is passed in Python may print.
    with claimed(destination, source, settings.crf) as target:
        converter = Upconverter.parse(settings.pace, settings.method, settings.jobs)
        with closing(converter.method), read_once(source, settings.video) as sequence:
            target.make_ready(fps := settings.output_fps(sequence.fps), sequence.path)
            _check_depth(sequence, converter.method)
            video = Source.of(sequence)
            for notice in source_notices(video, settings, target):
                tell(notice)
            pictures = _reported(video.timed_pictures(tell), video.frames, progress)
            write = write_uncompressed
            if target.container:
                # PyAV takes a while to import, and uncompressed files do not need it.
                from mcfruc.jobs.upconversion.encoding import encode as write
            with closing(converter.frames(with_cuts(pictures), video.last_duration)) as frames:
                count, seconds = write(frames, video, settings, target, tell)
    progress(_STAGE, 1)
    return Written(str(target), fps, count, seconds)


def _check_depth(sequence: VideoFile, method: Method) -> None:
    if sequence.depth > method.traits.deepest:
        raise InputError(
            f"The method {method.name} takes at most {method.traits.deepest} bits. "
            "Choose another, or leave out --depth."
        )
    if sequence.depth > 8 and sequence.chroma == "411":
        raise InputError(f"{sequence.path}: 4:1:1 cannot be written in 10 bits. Leave out --depth.")


def _reported(pictures: Iterable[Timed], expected: int, progress: Progress) -> Iterator[Timed]:
    for index, picture in enumerate(pictures):
        # The count may be an estimate, and only the end may say that all is done.
        progress(_STAGE, min(index / expected, 0.99) if expected else 0)
        yield picture
