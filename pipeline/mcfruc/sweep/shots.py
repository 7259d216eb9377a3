"""Dividing a video at its cuts, so that each shot is a sequence of its own."""

from dataclasses import dataclass, replace
from itertools import pairwise

from mcfruc.common.errors import InputError
from mcfruc.common.spelling import option_name
from mcfruc.sweep.settings import SequenceSettings
from mcfruc.sweep.sources import SurveyedVideo
from mcfruc.video.scene.cleanup import Cleanup


@dataclass(frozen=True)
class Shot:
    """The frames of a video between two cuts."""

    name: str
    frames: list[int]
    """Their indices in the source."""
    settings: SequenceSettings
    """The video's settings, narrowed to these frames."""
    cleanup: Cleanup

    @property
    def is_long_enough(self) -> bool:
        return len(self.frames) > self.settings.longest_distance

    @property
    def skip_notice(self) -> str:
        distance = self.settings.longest_distance
        return (
            f"{self.name}, from frame {self.frames[0]} to {self.frames[-1]}, is skipped as too "
            f"short: distance {distance} needs {distance + 1} frames."
        )


def divide_into_shots(video: SurveyedVideo, taken_names: set[str]) -> list[Shot]:
    """List a video's shots, numbered from 1. Refuse names that another sequence has.

    `taken_names` are in lower case, since some disks do not tell the plots of `a` and `A` apart.
    """
    frames = video.survey.frames
    edges = [0, *video.survey.cut_places, len(frames)]
    shots = []
    for number, (first, end) in enumerate(pairwise(edges), 1):
        name = f"{video.name}_shot{number}"
        if name.lower() in taken_names:
            raise InputError(
                f"{video.video.path}: its shot {number} would be called {name}, as another video "
                "is. Rename one of the files."
            )
        own = frames[first:end]
        settings = replace(video.settings, start=own[0], frames=own[-1] + 1 - own[0], shots=False)
        shots.append(Shot(name, own, settings, video.survey.cleanup.within(own[0], own[-1])))
    if not any(shot.is_long_enough for shot in shots):
        raise InputError(
            f"{video.video.path}: none of its {len(shots)} shots is longer than the distance "
            f"{video.settings.longest_distance}. Use shorter distances, or leave out "
            f"{option_name('shots')}."
        )
    return shots
