"""From paths to surveyed sources. A file that cannot be used does not stop the others."""

from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from pathlib import Path

import av

from mcfruc.common.errors import InputError, Notify, suggest
from mcfruc.common.files import digest, file_sha256
from mcfruc.common.options import CacheKey
from mcfruc.common.spelling import Spelling, option_name, saved_notice
from mcfruc.results.cache import Cache
from mcfruc.results.schema import file_stem
from mcfruc.sweep.experiment import Experiment
from mcfruc.sweep.settings import SequenceSettings
from mcfruc.sweep.store import CacheItem, WithCacheItems
from mcfruc.video.discovery import DATA, find_videos, printable, sample_clips, sequence_names
from mcfruc.video.hints import stem_of
from mcfruc.video.image_names import numbered_frames
from mcfruc.video.in_memory import save_frames
from mcfruc.video.opening import open_video
from mcfruc.video.pipes import PIPE_NAME, is_piped, save_piped
from mcfruc.video.scene.cleanup import Cleanup
from mcfruc.video.scene.survey import Survey, survey_scene
from mcfruc.video.statistics import STATISTICS_VERSION, VideoStatistics, format_list
from mcfruc.video.video_file import Selection, VideoFile

Videos = dict[Path, tuple[str, SequenceSettings]]
"""The name and the settings of each video, by its path."""


@dataclass(frozen=True)
class SurveyedVideo:
    """A video that is open, with its settings and its statistics."""

    name: str
    settings: SequenceSettings
    video: VideoFile
    survey: Survey
    file_sha256: str
    whole: "SurveyedVideo | None" = None
    """The video of which this is one shot, if it is."""

    @property
    def statistics(self) -> VideoStatistics:
        return self.survey.statistics

    @property
    def fps(self) -> Fraction:
        """The rate of the video's own frames."""
        return self.video.fps * self.survey.cleanup.cadence.own_share

    @property
    def cleanup_line(self) -> str:
        """What is cropped, undone and left out, in one line. It is empty for a clean video."""
        return self.survey.cleanup.describe(self.video.fps)

    @property
    def selection(self) -> Selection:
        return Selection.of(self.settings, self.settings.colour)

    @property
    def has_frame_rate(self) -> bool:
        """Whether its frame rate is known. Otherwise seconds and kbit/s would be guesses."""
        return self.video.origins["fps"] != "assumed"

    @property
    def warnings(self) -> list[str]:
        warnings = [*self.video.warnings, *self.statistics.warnings]
        if self.statistics.cuts:
            warnings.append(saved_notice(self._cuts_warning))
        repeats = self.statistics.repeats
        if repeats and self.settings.as_is:
            warnings.append(
                f"Repeated frames at {format_list(repeats)}. They are measured like any other, "
                "which distorts how the error depends on distance."
            )
        return warnings

    def _cuts_warning(self, name: Spelling) -> str:
        fate = "kept" if self.settings.keep_cuts else f"left out ({name('keep_cuts')} keeps them)"
        return (
            f"Scene cuts at frames {format_list(self.statistics.cuts)}; pairs across them are "
            f"{fate}. The models assume one steady scene: {name('shots')} fits each shot by itself."
        )


def chosen_videos(experiment: Experiment, notify: Notify) -> Videos:
    """Find each video of the experiment, with its name and settings."""
    if experiment.arrays:
        return {}
    paths = experiment.paths or ((DATA,) if DATA.is_dir() else ())
    videos = find_videos(paths, notify)
    if not videos and not experiment.paths:
        videos = sample_clips()
        notify(f"There is no video in {DATA}/, so the sample clips are used.")
    names = sequence_names(videos)
    pipes = [video for video in videos if is_piped(video)]
    if pipes and PIPE_NAME not in names.values():
        names[pipes[0]] = PIPE_NAME
    known = {alias for video in videos for alias in (names[video], stem_of(video), video.name)}
    for name in sorted(experiment.overrides.keys() - known):
        problem = f"The experiment file has [sequences.{name}], but no video has that name."
        # Paths given as flags may well be only some of those that the file was written for.
        if "paths" not in experiment.from_flags:
            raise InputError(f"{problem} {suggest(name, names.values())}")
        notify(f"{problem} {suggest(name, names.values())}")
    if experiment.skip_missing:
        missing = [video for video in videos if not video.exists() and not is_piped(video)]
        if missing:
            notify(f"Left out because they are missing: {', '.join(map(str, missing))}.")
        videos = [video for video in videos if video not in missing]
    if not videos:
        where = ", ".join(dict.fromkeys(str(p if p.is_dir() else p.parent) for p in paths))
        raise InputError(f"There is no video in {where}. Put Y4M, YUV or MP4 files there.")
    return {
        video: (names[video], experiment.settings(names[video], video.name, stem_of(video)))
        for video in videos
    }


def as_files(chosen: Videos, experiment: Experiment, folder: Path) -> Videos:
    """Save what is piped in, and the experiment's arrays, where every worker can read them."""
    videos = {}
    for number, (path, named) in enumerate(chosen.items()):
        if is_piped(path):
            (folder / f"pipe-{number}").mkdir()
            path = save_piped(path, folder / f"pipe-{number}")
        videos[path] = named
    for number, (name, frames) in enumerate(experiment.arrays.items()):
        path = folder / f"array-{number}" / f"{file_stem(name)}.y4m"
        path.parent.mkdir()
        settings = experiment.settings(name)
        save_frames(frames, path, settings, settings.colour)
        videos[path] = printable(name).strip() or path.stem, replace(settings, pix_fmt=None)
    return videos


def survey_video(
    path: Path, name: str, settings: SequenceSettings, known: Cleanup | None, cache: Cache
) -> WithCacheItems:
    """Open a video and find its scene, whose key holds the hash of the file's bytes.

    A shot's cleanup is `known` from its whole video.
    """
    before = _size_and_time(path)
    video = open_video(path, settings)
    if settings.kbps and video.origins["fps"] == "assumed":
        raise InputError(
            f"{path}: its frame rate is unknown, so {option_name('kbps')} has no meaning. Give "
            f"{option_name('fps')}."
        )
    selection = Selection.of(settings, settings.colour)
    video.selected_size(selection)  # This refuses a crop that does not fit, before any reading.
    known = Cleanup() if settings.as_is else known
    sha256 = _sha256(video.path)
    layout = video.kind, video.width, video.height, video.pix_fmt, video.depth
    versions = STATISTICS_VERSION, av.__version__, known and known.to_json()
    key = digest(sha256, layout, asdict(selection), *settings.key_part(CacheKey.ALL), *versions)
    entry = cache.get(key)
    survey = Survey.from_json(entry) if entry else survey_scene(video, selection, known)
    if _size_and_time(path) != before:
        raise InputError(f"{path}: it is still being written. Run again when it is complete.")
    width, height = survey.statistics.width, survey.statistics.height
    if 2 * settings.border >= min(width, height):
        raise InputError(
            f"{path}: {option_name('border', settings.border)} leaves nothing of {width}x{height}."
        )
    items = [] if entry else [CacheItem(key, survey.to_json())]
    return WithCacheItems(items, SurveyedVideo(name, settings, video, survey, sha256))


def _sha256(path: Path) -> str:
    if path.is_dir():
        return digest([file_sha256(file) for file in numbered_frames(path).files])
    return file_sha256(path)


def _size_and_time(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns
