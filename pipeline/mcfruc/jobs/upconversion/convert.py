"""Raising the frame rate of a video file."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

from mcfruc.common.arrays import Picture
from mcfruc.common.errors import InputError, Notify, Progress, ignore
from mcfruc.common.files import make_folder, replacing
from mcfruc.common.values import HIGHEST_FPS, Size
from mcfruc.fruc.methods import MethodLike
from mcfruc.fruc.names import DEFAULT_METHOD
from mcfruc.jobs.upconversion.formats import CONTAINERS
from mcfruc.jobs.upconversion.pace import ByFactor
from mcfruc.jobs.upconversion.source import Source
from mcfruc.jobs.upconversion.streaming import Upconverter
from mcfruc.jobs.upconversion.timing import Timed
from mcfruc.video.formats.y4m import write_y4m
from mcfruc.video.in_memory import as_file
from mcfruc.video.options import VideoOptions
from mcfruc.video.sequence import BIASED, KEEP_DEPTH, Sequence

_STAGE = "Interpolating"
_HELD = 4
_WRITE_BACK_BYTES = 4 << 20


def upconvert_file(
    source: str | os.PathLike[str],
    target: str | os.PathLike[str],
    factor: int = 2,
    *,
    method: MethodLike = DEFAULT_METHOD,
    jobs: int | None = None,
    size: str | Size | None = None,
    pix_fmt: str | None = None,
    fps: str | float | Fraction | None = None,
    notify: Notify = ignore,
    progress: Progress = ignore,
) -> int:
    """Write `source` at `factor` times its frame rate, and return the number of frames written.

    The ending of `target` chooses the format: `.y4m` keeps the original frames bit for bit, and
    `.mp4`, `.mov`, `.mkv` and `.webm` keep the audio. `target` is replaced only once it is whole.
    `size`, `pix_fmt` and `fps` describe the source where it does not describe itself.
    """
    source, target = Path(source), Path(target)
    converter = Upconverter.parse(ByFactor.parse(factor), method, jobs)
    options = VideoOptions.among(locals())
    with as_file(source, options) as file:
        return _convert(source, options.open(file), target, converter, notify, progress)


def _convert(
    source: Path,
    sequence: Sequence,
    target: Path,
    converter: Upconverter,
    notify: Notify,
    progress: Progress,
) -> int:
    _check_target(sequence.path, target, converter.pace.rate(sequence.fps))

    def tell(text: str) -> None:
        notify(f"{source}: {text}")

    for warning in sequence.warnings:
        if BIASED not in warning:  # Nothing is estimated here.
            tell(warning.removesuffix(KEEP_DEPTH))
    video = Source.of(sequence)
    if video.subtitles:
        tell("Its subtitles are left out.")
    write = _write_y4m if target.suffix.lower() == ".y4m" else _write_container
    with replacing(target) as partial:
        count = write(video, partial, converter, tell, progress)
    progress(_STAGE, 1)
    return count


def _check_target(source: Path, target: Path, fps: Fraction) -> None:
    if target.exists() and target.samefile(source):
        raise InputError(f"{target}: it is the input, which is never overwritten. Choose another.")
    if target.exists() and not target.is_file():
        raise InputError(f"{target}: it is a folder or a device. Name a file to write.")
    endings = (".y4m", *CONTAINERS)
    if target.suffix.lower() not in endings:
        raise InputError(
            f"{target}: its ending names no format that can be written. "
            f"Choose from: {', '.join(endings)}."
        )
    container = CONTAINERS.get(target.suffix.lower())
    highest = container.highest_fps if container else HIGHEST_FPS
    if fps > highest:
        raise InputError(
            f"{target}: its format holds at most {highest} fps, not {float(fps):g}. "
            "Choose a smaller factor."
        )
    make_folder(target.parent)


def _reported(pictures: Iterable[Timed], expected: int, progress: Progress) -> Iterator[Timed]:
    for index, picture in enumerate(pictures):
        # The count may be an estimate, and only the end may say that all is done.
        progress(_STAGE, min(index / expected, 0.99) if expected else 0)
        yield picture


def _written_back(pictures: Iterable[Picture], file: BinaryIO) -> Iterator[Picture]:
    """Have the disk write while frames are still being made, not all at once at the end."""
    start = 0
    for picture in pictures:
        yield picture
        if (length := file.tell() - start) > _WRITE_BACK_BYTES and sys.platform == "linux":
            os.posix_fadvise(file.fileno(), start, length, os.POSIX_FADV_DONTNEED)
            start += length


def _write_y4m(
    video: Source, path: Path, converter: Upconverter, notify: Notify, progress: Progress
) -> int:
    sequence = video.sequence
    if video.audio_codecs:
        notify("Y4M holds no audio. To keep it, write to .mp4 or .mkv.")
    if video.last_duration * sequence.fps > _HELD:
        notify(f"Its last frame lasts {video.last_duration:g} s, which Y4M cannot hold. MP4 can.")
    pictures = _reported(video.timed_pictures(notify), video.frames, progress)
    with (
        path.open("wb") as file,
        closing(converter.frames(pictures, Fraction(video.last_duration))) as frames,
    ):
        return write_y4m(
            file,
            _written_back((picture for picture, _ in frames), file),
            converter.pace.rate(sequence.fps),
            sequence.chroma,
            full_range=sequence.full_range,
            pixel_aspect=sequence.pixel_aspect,
            chroma_siting=sequence.chroma_siting,
        )


def _write_container(
    video: Source, path: Path, converter: Upconverter, notify: Notify, progress: Progress
) -> int:
    # PyAV takes a while to import, and uncompressed files do not need it.
    from mcfruc.jobs.upconversion.encoding import encode

    if video.audio_codecs and not video.clock:
        notify(
            f"Its frames are shown at {video.sequence.fps} fps while its audio keeps its own "
            "speed. If the two drift apart, correct or leave out the given frame rate."
        )
    pictures = _reported(video.timed_pictures(notify), video.frames, progress)
    with closing(converter.frames(pictures, Fraction(video.last_duration))) as frames:
        return encode(frames, path, video, int(converter.pace.rate(Fraction(1))), notify)
