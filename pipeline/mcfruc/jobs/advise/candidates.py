"""The scenes that advice is measured on, and the ways to code and restore one."""

import tempfile
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mcfruc.codec.decode import DecodeCheck, decode_pictures
from mcfruc.codec.encode import EncodeJob
from mcfruc.codec.ffmpeg_encoder import FFmpegEncoder
from mcfruc.codec.protocol import Encoding
from mcfruc.common.arrays import Floats, Picture, Plane
from mcfruc.common.errors import InputError, McfrucError, Notify, Progress
from mcfruc.fruc.methods import Method
from mcfruc.jobs.upconvert.stream import SourceFrame, Upconverter
from mcfruc.jobs.upconvert.timing import ByFactor
from mcfruc.measure.meter import Clip
from mcfruc.sweep.cells import write_working_copy
from mcfruc.sweep.workers import Task, local_workers, run_tasks
from mcfruc.video.container import ContainerFrames
from mcfruc.video.opening import open_with_hints
from mcfruc.video.statistics import VideoStatistics, compute_statistics
from mcfruc.video.video_file import Selection, VideoFile
from mcfruc.video.y4m import write_y4m

SCENES, _SCENE_STEPS = 6, 36
"""A long video is sampled in this many scenes, each of at least this many steps between frames."""
_LEAST_SAVING = 1.5
"""A video is sampled only if it is this many times as long as its scenes."""

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Scene:
    """A run of frames in a working copy: the whole video, or one sample of it."""

    clip: Clip
    span: int
    """The index of the last frame that is scored, which is a key frame at every factor."""
    statistics: VideoStatistics


@dataclass(frozen=True)
class Runner:
    """The cores on which the work for one piece of advice runs, and its progress."""

    jobs: int | None
    progress: Progress

    def run(self, stage: str, calls: Mapping[Key, Callable[[], Any]]) -> dict[Key, Any]:
        """Make the calls, and return their results by their keys. The first failure is raised."""
        keys, results = {Task("", call): key for key, call in calls.items()}, {}
        self.progress(stage, 0)
        with local_workers(self.jobs) as workers:
            for task, outcome in run_tasks(list(keys), workers):
                assert outcome
                if outcome.problem:
                    raise (InputError if outcome.is_bad_input else McfrucError)(outcome.problem)
                results[keys[task]] = outcome.value
                self.progress(stage, len(results) / len(keys))
        return {key: results[key] for key in calls}


def make_scene(video: VideoFile, selection: Selection, period: int, path: Path) -> Scene:
    """Write the selected frames to `path`. The scene ends on a multiple of `period`."""
    statistics = compute_statistics(video, selection)
    if not (span := (statistics.frames - 1) // period * period):
        raise InputError(
            f"{video.path}: these factors need {period + 1} frames to cover the same span, and it "
            f"has {statistics.frames}. Give fewer --factors."
        )
    clip = Clip(
        path,
        width=statistics.width,
        height=statistics.height,
        fps=video.fps,
        depth=video.depth,
        luma_sha256=statistics.luma_sha256,
        chroma_sha256=statistics.chroma_sha256,
        cuts=tuple(cut - selection.start for cut in statistics.cuts),
    )
    write_working_copy(video, selection, clip)
    return Scene(clip, span, statistics)


def selected_frames(video: VideoFile, selection: Selection) -> int:
    """Count the selected frames without decoding them. It is 0 if the file does not tell."""
    available = max((video.reader.count or 0) - selection.start, 0)
    return min(available, selection.frames or available)


def sample_scenes(
    video: VideoFile, selection: Selection, period: int, folder: Path, runner: Runner
) -> list[Scene]:
    """Take short scenes from the middles of equal parts of a long video, or a short one whole."""
    frames, length = selected_frames(video, selection), -(-_SCENE_STEPS // period) * period + 1
    if frames < _LEAST_SAVING * SCENES * length:
        return [make_scene(video, selection, period, folder / "whole")]
    if isinstance(video.reader, ContainerFrames):
        video = replace(video, reader=replace(video.reader, seeks=True))

    def sample(number: int) -> Scene:
        start = selection.start + (2 * number + 1) * frames // (2 * SCENES) - length // 2
        pictures = video.selected_pictures(replace(selection, start=start, frames=length))
        # Saved first, so that the film is decoded only once.
        with (path := folder / f"{number}.y4m").open("wb") as file:
            is_grey = video.chroma == "mono" or not selection.colour
            write_y4m(file, pictures, video.fps, "mono" if is_grey else "420")
        saved = open_with_hints(path, depth=video.depth)
        scene = make_scene(saved, Selection(colour=selection.colour), period, path.with_suffix(""))
        path.unlink()
        return scene

    return list(runner.run("Sampling", {n: partial(sample, n) for n in range(SCENES)}).values())


def notify_of_scenes(video: VideoFile, frames: int, scenes: list[Scene], notify: Notify) -> None:
    """Pass on the video's warnings, and say which of its `frames` are measured."""
    warnings = (warning for scene in scenes for warning in scene.statistics.warnings)
    for warning in dict.fromkeys((*video.warnings, *warnings)):
        notify(warning)
    scored = sum(scene.span + 1 for scene in scenes)
    if len(scenes) == 1:
        notify(f"every choice is scored on the luma of the same {scored} frames.")
    else:
        notify(
            f"{len(scenes)} scenes are sampled: {scored} of its {frames} frames, or "
            f"{100 * scored / frames:.2g}%."
        )


@dataclass(frozen=True)
class Candidate:
    """One way to spend a budget on a scene: code every `factor`-th frame, and interpolate."""

    scene: Scene
    factor: int
    method: Method
    encoder: FFmpegEncoder

    @property
    def key_frames(self) -> range:
        return range(0, self.scene.span + 1, self.factor)

    @property
    def encode_job(self) -> EncodeJob:
        clip = self.scene.clip
        timing = clip.fps / self.factor, len(self.key_frames)
        encoding = Encoding(clip.width, clip.height, *timing, None, clip.depth, clip.colour)
        return EncodeJob(self.encoder, encoding)

    def scratch_folder(self) -> "tempfile.TemporaryDirectory[str]":
        return tempfile.TemporaryDirectory(dir=self.scene.clip.path.parent)

    def originals(self) -> Iterable[Picture]:
        return self.scene.clip.pictures(self.key_frames)

    def decode(self, stream: Path) -> Iterator[Picture]:
        """Decode a stream, and check it against what the encoder has left beside it."""
        job, clip = self.encode_job, self.scene.clip
        check = DecodeCheck(job, stream.parent, lambda index: clip.picture(self.key_frames[index]))
        return decode_pictures(stream, job, check)

    def restore(self, key_frames: Iterable[Picture]) -> Iterator[Plane]:
        """Upconvert the key frames, and yield the luma of every frame of the scene."""
        clip, factor = self.scene.clip, self.factor
        source = (
            SourceFrame(picture, Fraction(index), clip.has_cut(index - factor, index))
            for index, picture in zip(self.key_frames, key_frames, strict=True)
        )
        converter = Upconverter(ByFactor(factor), self.method, self.method.load(), jobs=1)
        return (picture[0] for picture, _ in converter.frames(source, Fraction(factor)))

    def frame_errors(self, key_frames: Iterable[Picture]) -> Floats:
        """Return the MSE of every output frame."""
        clip, lumas = self.scene.clip, enumerate(self.restore(key_frames))
        return np.array([clip.mse(clip.luma(index), luma) for index, luma in lumas])
