"""The runs of frames that advice is measured on: a whole video, or samples of a long one."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, islice
from pathlib import Path

from mcfruc.common.arrays import Picture, Plane
from mcfruc.common.errors import InputError, Notify
from mcfruc.common.spelling import option_name
from mcfruc.common.values import Size
from mcfruc.jobs.advise.runner import Runner
from mcfruc.video.container import ContainerFrames
from mcfruc.video.opening import open_with_hints
from mcfruc.video.scene.bars import picture_area
from mcfruc.video.scene.cleanup import Area, Cleanup
from mcfruc.video.scene.survey import survey_scene
from mcfruc.video.statistics import VideoStatistics
from mcfruc.video.video_file import Selection, VideoFile
from mcfruc.video.y4m import write_y4m

MOST_FRAMES_TAKEN_WHOLE = 2000
"""This is about a minute. Samples of such a video would leave its PSNR open by several dB."""
_SAMPLE_STEPS = 36
"""A sample has at least this many steps from frame to frame."""

_MOST_FRAMES_CHECKED = 18000
"""This is ten or twelve minutes, and limits the cost of checking the advice for a long film."""
_SEGMENTS = 24
"""The check of a longer film is spread over this many segments."""

_PLACES_FOR_BARS = 12
"""A film's bars are found in a few frames at each of this many places."""
_FRAMES_FOR_BARS = 4

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
"""Its multiples spread samples evenly over a film, however many are taken in the end."""


@dataclass(frozen=True)
class Scene:
    """A run of frames that is coded as one stream."""

    video: VideoFile
    selection: Selection
    """Its part of that video. The number of frames is always stated."""
    statistics: VideoStatistics | None = None
    """The statistics of its frames. Only a scene that has been copied has them."""
    is_sample: bool = False
    """Whether it is so short a part of a film that its first I-frame must not count in full."""
    checks_decode: bool = False
    """Whether its encodes are made so that their decodes can be checked, as `Encoding` says."""
    is_delivered: bool = False
    """Whether it is coded into Matroska as the commands code it, so that any banner counts."""
    seeks: bool = False
    """Whether to reach its first frame by seeking, if that can be done."""
    cuts: tuple[int, ...] | None = None
    """The cuts that its interpolation is told of. With None, it finds them as `upconvert` does."""
    area: Area | None = None
    """The picture inside any bars. The whole frame is coded, but only this is scored."""

    @property
    def frames(self) -> int:
        assert self.selection.frames
        return self.selection.frames

    @property
    def size(self) -> Size:
        return self.video.selected_size(self.selection)

    @property
    def has_colour(self) -> bool:
        return self.selection.colour and self.video.chroma != "mono"

    def pictures(self) -> Iterator[Picture]:
        sought = _seek(self.video, self.selection) if self.seeks else None
        return sought or self.video.selected_pictures(self.selection)

    def lumas(self) -> Iterator[Plane]:
        grey = replace(self, selection=replace(self.selection, colour=False))
        return (picture[0] for picture in grey.pictures())

    def scored_part(self, luma: Plane) -> Plane:
        return self.area.crop((luma,))[0] if self.area else luma

    def surveyed(self, area: Area | None) -> "Scene":
        """Return the scene with the area that is scored, and the statistics of that."""
        statistics = survey_scene(self.video, self.selection, Cleanup(area)).statistics
        return replace(self, area=area, statistics=statistics)

    def as_advised(self) -> "Scene":
        """Return the scene as the printed commands code it: in colour, with a user's settings."""
        in_colour = replace(self.selection, colour=True)
        return replace(self, selection=in_colour, checks_decode=False, is_delivered=True)


def selected_frames(video: VideoFile, selection: Selection) -> int:
    """Count the selected frames without decoding them. It is 0 if the file does not tell."""
    available = max((video.reader.count or 0) - selection.start, 0)
    return min(available, selection.frames or available)


def whole_scene(video: VideoFile, selection: Selection, period: int, runner: Runner) -> Scene:
    """Copy all the selected frames, and their colour. `period` is a multiple of every factor."""
    pictures = video.selected_pictures(replace(selection, colour=True), runner.notify)
    scene = _copy(video, pictures, runner.folder / "whole.y4m", selection.colour)
    if scene is None:
        raise InputError(
            f"{video.path}: it has no frame {selection.start}. Lower {option_name('start')}."
        )
    if scene.frames <= period:
        raise InputError(
            f"{video.path}: these factors need {period + 1} frames to cover the same span, and it "
            f"has {scene.frames}. Give fewer {option_name('factors')}."
        )
    if selection.frames and scene.frames < selection.frames:
        runner.notify(f"It has only {scene.frames} of the {selection.frames} frames asked for.")
    _notify_of_chroma(video, selection, runner.notify)
    scene = scene.surveyed(picture_area(scene.lumas()))
    notify_of_bars(scene.area, runner.notify)
    assert scene.statistics
    for warning in scene.statistics.warnings:
        runner.notify(warning)
    return replace(scene, checks_decode=True)


def notify_of_bars(area: Area | None, notify: Notify) -> None:
    if area:
        notify(f"It has bars. They are coded, but only the picture is scored: {area}.")


def _notify_of_chroma(video: VideoFile, selection: Selection, notify: Notify) -> None:
    if selection.colour and video.chroma not in ("mono", "420"):
        notify(f"Its {':'.join(video.chroma)} chroma is resampled to 4:2:0.")


def _copy(video: VideoFile, pictures: Iterable[Picture], path: Path, colour: bool) -> Scene | None:
    """Save pictures of a video, so that they are decoded once. Return None if there are none."""
    with path.open("wb") as file:
        frames = write_y4m(file, pictures, video.fps, "mono" if video.chroma == "mono" else "420")
    if not frames:
        return None
    copy = replace(open_with_hints(path, depth=video.depth), fps=video.fps)
    return Scene(copy, Selection(frames=frames, colour=colour))


def _seek(video: VideoFile, selection: Selection) -> Iterator[Picture] | None:
    """Return the selected pictures without decoding those before them, or None if that fails."""
    if not isinstance(video.reader, ContainerFrames):
        return video.selected_pictures(selection)
    pictures = video.reader.seek(selection.start, selection.colour, video.depth)
    return None if pictures is None else video.select_from(pictures, selection)


@dataclass(frozen=True)
class Film:
    """A video that is too long to be taken whole. It is always measured in colour."""

    video: VideoFile
    selection: Selection
    period: int
    """A multiple of every factor."""

    @property
    def frames(self) -> int:
        return selected_frames(self.video, self.selection)

    @property
    def sample_length(self) -> int:
        """The frames of one sample, whose last is a key frame at every factor."""
        return math.ceil(_SAMPLE_STEPS / self.period) * self.period + 1

    @cached_property
    def area(self) -> Area | None:
        """The picture inside any bars."""
        starts = map(self._sample_start, range(_PLACES_FOR_BARS))
        runs = [_seek(self.video, self._part(start, _FRAMES_FOR_BARS)) for start in starts]
        found = [run for run in runs if run is not None]
        opening = self._part(self.selection.start, MOST_FRAMES_TAKEN_WHOLE)
        pictures = chain(*found) if found else self.video.selected_pictures(opening)
        return picture_area(picture[0] for picture in pictures)

    def samples(self, numbers: range, runner: Runner) -> list[Scene]:
        """Copy the samples of these numbers. Those that no seek finds are decoded in one pass."""
        calls = {number: partial(self._seek_sample, number, runner.folder) for number in numbers}
        scenes = runner.run("Sampling", calls)
        missing = [number for number in numbers if scenes[number] is None]
        scenes |= self._decode_samples(missing, runner.folder)
        # A file's count of frames may be a little too high, which can cut the last sample short.
        whole = [scene for scene in scenes.values() if scene and scene.frames == self.sample_length]
        return [replace(scene, is_sample=True) for scene in whole]

    def _sample_start(self, number: int) -> int:
        place = (number + 0.5) * _GOLDEN_RATIO % 1
        return self.selection.start + int(place * (self.frames - self.sample_length))

    def _part(self, start: int, frames: int) -> Selection:
        return replace(self.selection, start=start, frames=frames, colour=True)

    def _seek_sample(self, number: int, folder: Path) -> Scene | None:
        pictures = _seek(self.video, self._part(self._sample_start(number), self.sample_length))
        if pictures is None:
            return None
        return self._copy_sample(pictures, number, folder)

    def _copy_sample(self, pictures: Iterable[Picture], number: int, folder: Path) -> Scene | None:
        scene = _copy(self.video, pictures, folder / f"{number}.y4m", colour=True)
        return scene and scene.surveyed(self.area)

    def _decode_samples(self, numbers: list[int], folder: Path) -> dict[int, Scene | None]:
        scenes = {}
        position = self.selection.start
        pictures = self.video.selected_pictures(self._part(position, self.frames))
        for number in sorted(numbers, key=self._sample_start):
            skipped = max(self._sample_start(number) - position, 0)
            sample = islice(pictures, skipped, skipped + self.sample_length)
            scenes[number] = self._copy_sample(sample, number, folder)
            position += skipped + self.sample_length
        return scenes

    def whole(self) -> Scene:
        """Return all its frames as one scene, which is read from the film itself."""
        return Scene(self.video, self._part(self.selection.start, self.frames), area=self.area)

    def parts_to_check(self) -> list[Scene]:
        """Return the whole film, or long segments from the middles of equal parts of it."""
        if self.frames <= _MOST_FRAMES_CHECKED:
            return [self.whole().as_advised()]
        length = _MOST_FRAMES_CHECKED // _SEGMENTS
        middles = [(2 * number + 1) * self.frames // (2 * _SEGMENTS) for number in range(_SEGMENTS)]
        starts = [self.selection.start + middle - length // 2 for middle in middles]
        parts = [self._part(start, length) for start in starts]
        return [Scene(self.video, part, seeks=True, area=self.area) for part in parts]
