"""The step before any measurement: finding a video's scene, and its statistics."""

from bisect import bisect_right
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

from mcfruc.video.scene.bars import BarFinder
from mcfruc.video.scene.cadence import CadenceFinder
from mcfruc.video.scene.cleanup import FLASH, REPEAT, TRANSITION, Cleanup, Stretch
from mcfruc.video.scene.transitions import TransitionFinder
from mcfruc.video.statistics import FrameRecord, VideoStatistics
from mcfruc.video.video_file import Selection, VideoFile

_WITHIN_A_SHOT = (FLASH, REPEAT)
"""The scene goes on after these. Any other stretch ends a shot."""


@dataclass(frozen=True)
class Survey:
    """The scene in the selected frames of a video."""

    cleanup: Cleanup
    statistics: VideoStatistics
    """Those of the frames that are measured. The hashes are of all the video's own frames."""
    frames: list[int]
    """The index in the file of each frame that is measured."""
    left_out_places: tuple[int, ...]
    """The places among the video's own frames of those that are not measured."""

    @cached_property
    def gaps(self) -> list[int]:
        """The places among the measured frames before which some are left out."""
        places = {bisect_right(self.frames, stretch.last) for stretch in self.cleanup.left_out}
        return sorted(place for place in places if 0 < place < len(self.frames))

    @property
    def cut_places(self) -> list[int]:
        """The places among the measured frames at which a new shot starts."""
        return [bisect_right(self.frames, cut) - 1 for cut in self.statistics.cuts]

    def to_json(self) -> dict[str, Any]:
        statistics = asdict(self.statistics)
        places = {"frames": self.frames, "left_out_places": self.left_out_places}
        return {"cleanup": self.cleanup.to_json(), "statistics": statistics, **places}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Survey":
        statistics = VideoStatistics(**stored["statistics"])
        cleanup = Cleanup.from_json(stored["cleanup"])
        return cls(cleanup, statistics, stored["frames"], tuple(stored["left_out_places"]))


def survey_scene(video: VideoFile, selection: Selection, known: Cleanup | None = None) -> Survey:
    """Find what must be cropped, undone and left out, unless that is `known`.

    A clean video is read once. One with bars, repeats or fields is read again without them.
    """
    if known is not None:
        return _summed_up(FrameRecord(video, selection).read(known), known)
    bars = BarFinder()
    cadences = CadenceFinder()
    transitions = TransitionFinder()
    record = FrameRecord(video, selection).read(Cleanup(), bars.add, cadences.add, transitions.add)
    cadence, lone_repeats = cadences.cadence(selection.start)
    cleanup = Cleanup(bars.area(), cadence)
    if cleanup != Cleanup():
        transitions = TransitionFinder()
        record = FrameRecord(video, selection).read(cleanup, transitions.add)
    found = [
        Stretch(record.indices[first], record.indices[last], kind)
        for first, last, kind in transitions.stretches()
    ]
    found += [Stretch(index, index, REPEAT) for index in lone_repeats]
    without = replace(cleanup, left_out=_joined(found))
    # A clip that is one fade from end to end has no steadier part to prefer.
    return _summed_up(record, without if any(map(without.keeps, record.indices)) else cleanup)


def _joined(stretches: list[Stretch]) -> tuple[Stretch, ...]:
    """Join stretches that touch. Each takes the kind of its weightiest part."""
    groups: list[list[Stretch]] = []
    for stretch in sorted(stretches):
        if groups and stretch.first <= max(part.last for part in groups[-1]) + 1:
            groups[-1].append(stretch)
        else:
            groups.append([stretch])
    return tuple(
        Stretch(group[0].first, max(part.last for part in group), max(group, key=_weight).kind)
        for group in groups
    )


def _weight(stretch: Stretch) -> tuple[bool, bool, int]:
    """A fade is a mixture too, but has a better name."""
    return (
        stretch.kind not in _WITHIN_A_SHOT,
        stretch.kind != TRANSITION,
        stretch.last - stretch.first,
    )


def _summed_up(record: FrameRecord, cleanup: Cleanup) -> Survey:
    frames = list(filter(cleanup.keeps, record.indices))
    after = [stretch.last + 1 for stretch in cleanup.left_out if stretch.kind not in _WITHIN_A_SHOT]
    # A shot starts with the first frame that is kept.
    places = {bisect_right(frames, start - 1) for start in (*record.cuts, *after)}
    cuts = [frames[place] for place in sorted(places) if 0 < place < len(frames)]
    left_out = tuple(at for at, index in enumerate(record.indices) if not cleanup.keeps(index))
    return Survey(cleanup, record.statistics(cleanup, cuts), frames, left_out)
