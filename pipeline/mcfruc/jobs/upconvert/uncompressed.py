"""Writing converted frames as Y4M, and naming what that format cannot hold."""

import os
import sys
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from mcfruc.common.arrays import Picture
from mcfruc.common.errors import Notify
from mcfruc.common.files import replacing
from mcfruc.common.spelling import option_name
from mcfruc.jobs.upconvert.output import OutputFile, UpconvertSettings
from mcfruc.jobs.upconvert.source import CHROMA_LOCATIONS, InputVideo
from mcfruc.jobs.upconvert.timing import ByFactor, TimedPicture, WrittenLength
from mcfruc.video.y4m import write_y4m

_LONGEST_LAST_FRAME = 4
"""The length in frames above which a last frame's lost duration gets a notice."""
_WRITE_BACK_BYTES = 4 << 20
"""The disk is asked to write whenever this much has gathered."""
_SITINGS = {location: siting for siting, location in CHROMA_LOCATIONS.items()}
_SHARED_NAMES = {1: "bt709", 5: "bt470bg", 6: "smpte170m", 7: "smpte240m"}
_TAG_NAMES = {
    "colorspace": {**_SHARED_NAMES, 9: "bt2020nc", 10: "bt2020c"},
    "color_primaries": {**_SHARED_NAMES, 9: "bt2020", 11: "smpte431", 12: "smpte432"},
    "color_trc": {**_SHARED_NAMES, 13: "iec61966-2-1", 16: "smpte2084", 18: "arib-std-b67"},
}
"""The colour tags' values as FFmpeg's options spell them. It takes rarer ones by number."""


def write_uncompressed(
    frames: Iterator[TimedPicture],
    video: InputVideo,
    settings: UpconvertSettings,
    target: OutputFile,
    notify: Notify,
) -> WrittenLength:
    """Write the frames as Y4M."""
    sequence = video.sequence
    fps = settings.output_fps(video.sequence.fps)
    for notice in _loss_notices(video, settings):
        notify(notice)

    def write(file: BinaryIO, pictures: Iterable[Picture]) -> WrittenLength:
        count = write_y4m(
            file,
            pictures,
            fps,
            sequence.chroma,
            full_range=sequence.full_range,
            pixel_aspect=sequence.pixel_aspect,
            chroma_siting=_SITINGS.get(video.chroma_location, sequence.chroma_siting),
        )
        return WrittenLength(count, count / fps)

    if target.pipe:
        return write(target.pipe, _flush_each(frames, target.pipe))
    with replacing(target.path) as partial, partial.open("wb") as file:
        return write(file, _write_back_early(frames, file))


def _loss_notices(video: InputVideo, settings: UpconvertSettings) -> Iterator[str]:
    """Yield a notice for each thing in the source that Y4M cannot hold."""
    sequence = video.sequence
    extras = video.extras.for_output(settings.slow_motion)
    if extras.audio:
        yield "Y4M holds no audio. To keep it, write to .mp4 or .mkv."
    has_long_last_frame = video.last_duration * sequence.fps > _LONGEST_LAST_FRAME
    if has_long_last_frame and isinstance(settings.output_rate, ByFactor):
        yield (
            f"Its last frame lasts {float(video.last_duration):g} s, which Y4M cannot hold. MP4 "
            f"can, and {option_name('to_fps')} repeats it."
        )
    tags = [
        f"{key}={_TAG_NAMES[key].get(value, value)}"
        for key, value in video.stated_colour_tags.items()
    ]
    location = video.chroma_location
    # At 10 bits Y4M states no location, and encoders assume the left one.
    kept_locations = list(_SITINGS) if sequence.depth == 8 else ["left"]
    if location and location not in kept_locations:
        tags.append(f"chroma_sample_location={location}")
    if tags:
        yield f"Y4M cannot hold its colour tags. Give them to the encoder: {', '.join(tags)}."
    parts = {
        "subtitles": extras.subtitles,
        "chapters": extras.has_chapters,
        "title": extras.has_title,
        "attachments": extras.has_attachments,
        f"stereo mode ({extras.stereo_mode})": extras.stereo_mode,
    }
    lost = [name for name, is_present in parts.items() if is_present]
    lost += extras.hdr_names()
    if lost:
        yield f"Y4M cannot hold its {', '.join(lost)}."


def _flush_each(frames: Iterable[TimedPicture], pipe: BinaryIO) -> Iterator[Picture]:
    """Flush after each picture, so that the reader need not wait for the next to get its end."""
    for picture, _ in frames:
        yield picture
        pipe.flush()


def _write_back_early(frames: Iterable[TimedPicture], file: BinaryIO) -> Iterator[Picture]:
    """Have the disk write while frames are still being made, not all at once at the end."""
    start = 0
    for picture, _ in frames:
        yield picture
        length = file.tell() - start
        if length > _WRITE_BACK_BYTES and sys.platform == "linux":
            os.posix_fadvise(file.fileno(), start, length, os.POSIX_FADV_DONTNEED)
            start += length
