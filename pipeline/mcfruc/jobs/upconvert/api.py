"""Raising the frame rate of a video file, or of frames that are held as arrays."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any, overload

import numpy as np

from mcfruc.common import values
from mcfruc.common.arrays import Picture, Plane
from mcfruc.common.errors import InputError, Notify, Progress, ignore, log_notice
from mcfruc.common.spelling import option_name
from mcfruc.common.values import Size
from mcfruc.fruc.key_frame import chroma_halvings
from mcfruc.fruc.methods import Method, MethodLike
from mcfruc.fruc.names import DEFAULT_METHOD
from mcfruc.jobs.upconvert.output import OutputFile, UpconvertSettings, open_target
from mcfruc.jobs.upconvert.source import InputVideo
from mcfruc.jobs.upconvert.stillness import hold_pauses, report_repeats
from mcfruc.jobs.upconvert.stream import SourceFrame, Upconverter, with_cuts
from mcfruc.jobs.upconvert.timing import ByFactor, TimedPicture, ToRate, to_length
from mcfruc.jobs.upconvert.uncompressed import write_uncompressed
from mcfruc.video.pipes import open_for_one_pass
from mcfruc.video.video_file import VideoFile

_STAGE = "Interpolating"


@dataclass(frozen=True)
class OutputSummary:
    """The name, frame rate and length of a video that was written."""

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
    length: int | None = None,
    scale_to: str | Size | None = None,
    jobs: int | None = None,
    size: str | Size | None = None,
    pix_fmt: str | None = None,
    fps: str | float | Fraction | None = None,
    depth: int | str | None = None,
    notify: Notify = log_notice,
    progress: Progress = ignore,
) -> int:
    """Write a video at a higher frame rate, as `mcfruc upconvert` does.

    Args:
        source: The video to read, or "-" for Y4M on standard input.
        target: The file to write, or "-" for Y4M on standard output. Its ending chooses the format.
            `.y4m` keeps the original frames bit for bit, and `.mp4`, `.mov`, `.mkv` and `.webm`
            keep the audio. An existing file is replaced only once the new one is whole.
        factor: The whole factor on the frame rate, from 1 to 10000. The default is 2.
        to_fps: The output's frame rate, such as 60 or "60000/1001", in place of `factor`. It may
            be at most 10000 times the source's.
        slow_motion: Whether to keep the source's rate and stretch time, which drops the audio.
        method: The interpolator. Give a built-in name, "FILE.py:NAME", a function or an
            `Interpolator`.
        crf: The quality of an encoded output, where lower is better. It is 0 to 51 with a default
            of 16, or for WebM 0 to 63 with a default of 20. In H.264, 0 is lossless.
        length: The number of frames to write. The last one is repeated, or the rest left out.
        scale_to: The size of the output's pictures, as "WxH" or (width, height). They are resized
            by a Lanczos filter after interpolating, and keep their shape on screen.
        jobs: The number of cores to use, from 1 to 1024. The default is all.
        size, pix_fmt: The frame size and pixel format of raw YUV, such as "352x288" and "yuv420p".
        fps: The source's frame rate. It overrides the file's.
        depth: The bits to work in, which are 8, 10, or by default "source", up to 10.
        notify: A function that receives each notice.
        progress: A function that receives a stage's name and the share of it that is done.

    Returns:
        The number of frames written.

    Raises:
        InputError: An option, the source or the target is unusable, or the target is the source.
        McfrucError: The encoder or the method failed.
        BrokenPipeError: The reader of standard output has left.

    Example:
        >>> import mcfruc
        >>> mcfruc.upconvert_file("clip.y4m", "doubled.y4m", method="blend")  # From 25 frames.
        49
        >>> mcfruc.probe("doubled.y4m")["fps"]
        60.0
    """
    settings = UpconvertSettings.parse(locals())
    return convert_file(Path(source), Path(target), settings, notify, progress).frames


def convert_file(
    source: Path, destination: Path, settings: UpconvertSettings, notify: Notify, progress: Progress
) -> OutputSummary:
    """Convert a file or a pipe with parsed settings, and describe what was written."""

    def notify_named(text: str) -> None:
        notify(f"{source}: {text}")

    # Standard output is claimed first, because a method that is passed in Python may print.
    with open_target(destination, source, settings.crf) as target:
        converter = Upconverter.parse(settings.output_rate, settings.method, settings.jobs)
        with closing(converter.method), open_for_one_pass(source, settings.video) as sequence:
            fps = settings.output_fps(sequence.fps)
            target.make_ready(fps, sequence.path)
            _check_depth(sequence, converter.method)
            video = InputVideo.of(sequence)
            if isinstance(settings.output_rate, ToRate):
                settings.output_rate.check(sequence.fps, video.longest_duration)
            for notice in source_notices(video, settings, target):
                notify_named(notice)
            keys = _source_frames(video, notify_named, progress)
            write = write_uncompressed
            if target.container:
                # PyAV takes a while to import, and uncompressed files do not need it.
                from mcfruc.jobs.upconvert.encode import write_encoded as write
            with closing(converter.frames(keys, video.last_duration)) as frames:
                wanted: Iterator[TimedPicture] = frames
                if settings.scale_to:
                    wanted = _resized(wanted, settings.scale_to, sequence.chroma)
                    video = _described_at(video, settings.scale_to)
                if settings.length:
                    step = 1 / settings.output_rate.rate(sequence.fps)
                    wanted = to_length(wanted, settings.length, step)
                written = write(wanted, video, settings, target, notify_named)
    progress(_STAGE, 1)
    return OutputSummary(str(target), fps, written.frames, written.seconds)


def _resized(frames: Iterable[TimedPicture], size: Size, chroma: str) -> Iterator[TimedPicture]:
    from mcfruc.video.scaling import Resizer  # It imports PyAV.

    resize = Resizer(size, chroma)
    return ((resize(picture), time) for picture, time in frames)


def _described_at(video: InputVideo, size: Size) -> InputVideo:
    """Describe a video whose pictures have been resized, and keep their shape on screen."""
    from mcfruc.video.scaling import resized_aspect

    source = video.sequence
    aspect = resized_aspect(source.pixel_aspect, (source.width, source.height), size)
    width, height = size
    return replace(video, sequence=replace(source, width=width, height=height, pixel_aspect=aspect))


def _check_depth(sequence: VideoFile, method: Method) -> None:
    if sequence.depth > method.traits.deepest:
        raise InputError(
            f"The method {method.name} takes at most {method.traits.deepest} bits. Choose "
            f"another, or give {option_name('depth', 8)}."
        )
    if sequence.depth > 8 and sequence.chroma == "411":
        raise InputError(
            f"{sequence.path}: 4:1:1 cannot be written in 10 bits. Give {option_name('depth', 8)}."
        )


def _source_frames(video: InputVideo, notify: Notify, progress: Progress) -> Iterator[SourceFrame]:
    """Read the source's frames, with a new scene at each cut and after each pause."""
    pictures = _report_progress(video.timed_pictures(notify), video.frames, progress)
    frames = report_repeats(with_cuts(pictures), notify)
    return hold_pauses(frames, video.sequence.fps, notify) if video.timing else frames


def _report_progress(
    pictures: Iterable[TimedPicture], expected: int, progress: Progress
) -> Iterator[TimedPicture]:
    for index, picture in enumerate(pictures):
        # The count may be an estimate, and only the end may say that all is done.
        progress(_STAGE, min(index / expected, 0.99) if expected else 0)
        yield picture


def source_notices(
    video: InputVideo, settings: UpconvertSettings, target: OutputFile
) -> Iterator[str]:
    """Yield the notices about the source's timing, and about what the output leaves out."""
    sequence = video.sequence
    is_to_rate = isinstance(settings.output_rate, ToRate)
    loses_times = video.timing and not target.container and not is_to_rate
    if sequence.variable_rate and loses_times:
        yield (
            f"{sequence.variable_rate} Y4M shows its frames evenly spaced. "
            f"{option_name('to_fps')} keeps each at its moment."
        )
    elif sequence.variable_rate:
        yield sequence.variable_rate
    yield from sequence.general_warnings
    keeps_audio = video.extras.audio and target.container and not settings.slow_motion
    drift = " Its audio keeps its own speed, so the two may drift apart." if keeps_audio else ""
    stated = sequence.overridden_fps
    given = float(sequence.fps)
    if stated is not None and (stated != sequence.fps or sequence.variable_rate):
        yield (
            f"The given frame rate replaces its own {float(stated):.5g} fps: its frames are taken "
            f"as evenly spaced at {given:.5g} fps, which is {given / stated:.4g} times their "
            f"speed.{drift} To choose the output's rate, give {option_name('to_fps')} in place of "
            f"{option_name('fps')}."
        )
    elif drift and not video.timing:
        yield (
            f"Its frames are taken as {given:.5g} fps.{drift} If they do, correct "
            f"{option_name('fps')}."
        )
    timed = video.extras.timed_parts()
    if settings.slow_motion and timed:
        yield f"Slow motion leaves out its {', '.join(timed)}."
    if video.extras.never_kept:
        yield f"Left out: its {', '.join(video.extras.never_kept)}."


@overload
def upconvert(
    frames: Iterable[Plane], factor: int = ..., *, method: MethodLike = ..., jobs: int | None = ...
) -> Iterator[Plane]: ...
@overload
def upconvert(
    frames: Iterable[Sequence[Plane]],
    factor: int = ...,
    *,
    method: MethodLike = ...,
    jobs: int | None = ...,
) -> Iterator[Picture]: ...
def upconvert(
    frames: Iterable[Any],
    factor: int = 2,
    *,
    method: MethodLike = DEFAULT_METHOD,
    jobs: int | None = None,
) -> Iterator[Any]:
    """Interpolate new frames between frames that are held as arrays.

    Across a scene cut, the earlier frame is repeated.

    Args:
        frames: The frames, which are read as needed. Each is a 2-D `uint8` array of luma, or a
            tuple (Y, Cb, Cr) of such arrays. All have the same size.
        factor: The whole factor on the frame rate, from 1 to 10000.
        method: The interpolator. Give a built-in name, "FILE.py:NAME", a function or an
            `Interpolator`.
        jobs: The number of cores to use, from 1 to 1024. The default is all. It does not change
            the result.

    Returns:
        An iterator of (N − 1) · `factor` + 1 frames for N, in the form in which they were given.
        Every `factor`-th is an original.

    Raises:
        InputError: An option is unusable or, during iteration, a frame has the wrong type or size.
        McfrucError: The method failed.

    Example:
        >>> import mcfruc
        >>> import numpy as np
        >>> fade = np.array([[[10]], [[16]]], np.uint8)
        >>> [frame.item() for frame in mcfruc.upconvert(fade, 3, method="blend")]
        [10, 12, 14, 16]
    """
    return _convert_arrays(iter(frames), Upconverter.parse(ByFactor.parse(factor), method, jobs))


def _convert_arrays(frames: Iterator[Any], converter: Upconverter) -> Iterator[Any]:
    try:
        first = next(frames)
    except StopIteration:
        return
    luma_only = isinstance(first, np.ndarray)
    pictures = _as_pictures(chain([first], frames))
    timed = ((picture, Fraction(index)) for index, picture in enumerate(pictures))
    output = converter.frames(with_cuts(timed), last_duration=Fraction(1))
    with closing(converter.method), closing(output):
        for picture, _ in output:
            # Copies, so that the caller may draw on a frame that is still needed.
            yield picture[0].copy() if luma_only else tuple(plane.copy() for plane in picture)


def _as_pictures(frames: Iterable[Any]) -> Iterator[Picture]:
    """Check each of the caller's frames, and yield a copy of it as a picture."""
    first_shapes = None
    for index, frame in enumerate(frames):
        planes = frame if isinstance(frame, tuple | list) else (frame,)
        if len(planes) not in (1, 3) or not all(map(_is_plane, planes)):
            raise InputError(
                f"Frame {index} must be a 2-D uint8 array of luma, or a tuple (Y, Cb, Cr) of "
                "three. Convert RGB to Y, Cb and Cr, and round other types to 8 bits."
            )
        shapes = [plane.shape for plane in planes]
        if first_shapes is None:
            first_shapes = shapes
            values.size(shapes[0][::-1], "The frame size")
            chroma_halvings(tuple(planes))
        if shapes != first_shapes:
            raise InputError(
                f"Frame {index} has planes of {shapes}, but frame 0 has {first_shapes}. "
                "Convert each size on its own."
            )
        # Frames are read ahead, and a decoder may hand out one buffer again and again.
        yield tuple(np.array(plane, order="C") for plane in planes)


def _is_plane(plane: Any) -> bool:
    return isinstance(plane, np.ndarray) and plane.ndim == 2 and plane.dtype == np.uint8
