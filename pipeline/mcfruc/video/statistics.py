"""A video's hash, image statistics, cuts and repeats, and the squared error between planes."""

import hashlib
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import cv2
import numpy as np

from mcfruc.common.arrays import Picture, Plane, at_depth, depth_of, squared_unit
from mcfruc.common.errors import InputError
from mcfruc.common.spelling import option_name, saved_notice
from mcfruc.video.scene.cleanup import Cleanup
from mcfruc.video.scene.cuts import mark_cuts
from mcfruc.video.video_file import Selection, VideoFile

STATISTICS_VERSION = 6
"""Raise it with any change here or in video/scene/, so that the cache is not reused."""
_REPEAT_WINDOW = 3
"""A frame's change is compared with this many on each side, since repeats may come in a row."""
_PLAIN_CHANGE = 8.0
"""A near repeat counts only between changes of a larger MSE. A calm scene would look like one."""
_REPEAT_SHARE = 0.05
"""A near repeat changes by less than this share of the changes around it."""
_MOST_PENDING = 6
"""The frames that may wait for their statistics."""
_SPREAD_EVERY = 3
"""The motion is measured in one pair of frames out of this many, since optical flow is slow."""
_FLOW_SIZE = (176, 144)
"""Frames are scaled to this size for the flow, so that its time does not grow with theirs."""


@dataclass(frozen=True)
class VideoStatistics:
    """What one pass over the selected luma of a video finds."""

    width: int
    height: int
    frames: int
    luma_sha256: str
    luma_variance: float
    """The mean over frames of each frame's variance about its own mean."""
    luma_rho: float | None
    """The lag-1 correlation, as the mean of both directions. None if the frames are flat."""
    motion_spread: float | None
    """The motion's departure from one translation, in pixels per frame. None without a pair."""
    cuts: list[int]
    """The indices in the source of the frames that start a new scene."""
    repeats: list[int]
    """The indices in the source of the measured frames that repeat the one before."""
    warnings: list[str]
    chroma_sha256: str = ""
    """It is empty unless colour is selected, and the video has any."""


@dataclass
class FrameRecord:
    """One pass over a video's own frames, with a few numbers for each."""

    video: VideoFile
    selection: Selection
    indices: list[int] = field(default_factory=list)
    """Each frame's index in the file."""
    cuts: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _luma_hash: Any = field(default_factory=hashlib.sha256)
    _chroma_hash: Any = field(default_factory=hashlib.sha256)
    _variances: list[float] = field(default_factory=list)
    _neighbour_mses: list[float] = field(default_factory=list)
    _changes: list[float] = field(default_factory=list)
    """The MSE of each frame but the first against the one before."""
    _spreads: dict[int, float] = field(default_factory=dict)
    """The motion's spread on the way to some frames, by their place in `indices`."""

    def read(self, cleanup: Cleanup, *watchers: Callable[[Plane], None]) -> "FrameRecord":
        """Read the frames, and show each one's luma to the watchers too."""
        stored = self.video.selected_pictures(self.selection, self.warnings.append)
        waiting: deque[int] = deque()

        def pictures() -> Iterator[Picture]:
            for index, picture in cleanup.own_pictures(stored, self.selection.start):
                waiting.append(index)
                yield picture

        previous = None
        # One thread, so that the frames are added in order while the next ones are decoded.
        with ThreadPoolExecutor(1) as adder:
            pending: deque[Future[None]] = deque()
            for picture, is_cut in mark_cuts(pictures()):
                pending.append(
                    adder.submit(self._add, waiting.popleft(), picture, previous, is_cut)
                )
                previous = picture[0]
                for watch in watchers:
                    watch(previous)
                if len(pending) > _MOST_PENDING:
                    pending.popleft().result()
            for added in pending:
                added.result()
        if previous is None:
            raise InputError(
                f"{self.video.path}: it has no frame {self.selection.start}. Lower "
                f"{option_name('start')}."
            )
        self._shape = previous.shape
        self._has_chroma = len(picture) > 1
        return self

    def _add(self, index: int, picture: Picture, previous: Plane | None, is_cut: bool) -> None:
        luma, *chroma = picture
        self._luma_hash.update(luma.data)
        self._chroma_hash.update(b"".join(plane.data for plane in chroma))
        if is_cut:
            self.cuts.append(index)
        if previous is not None:
            self._changes.append(np.nan if is_cut else mean_squared_error(luma, previous))
            if not is_cut and len(self.indices) % _SPREAD_EVERY == 1:
                self._spreads[len(self.indices)] = _motion_spread(previous, luma)
        self._variances.append(_variance(luma))
        self._neighbour_mses.append(_neighbour_mse(luma))
        self.indices.append(index)

    def statistics(self, cleanup: Cleanup, cuts: list[int]) -> VideoStatistics:
        """Sum up the frames that `cleanup` keeps."""
        is_kept = [cleanup.keeps(index) for index in self.indices]
        variance = sum(compress(self._variances, is_kept))
        neighbour_mse = sum(compress(self._neighbour_mses, is_kept))
        # E[(a − b)²] = 2σ²(1 − ρ). The model uses σ²(1 − ρ), which this form gets exactly.
        rho = max(-1.0, 1 - neighbour_mse / (2 * variance)) if variance else None
        spreads = [value for at, value in self._spreads.items() if is_kept[at - 1] and is_kept[at]]
        repeats = [self.indices[at] for at in _find_repeats(self._changes) if is_kept[at]]
        flat = [] if variance else ["Its frames are flat, so it has no image correlation."]
        return VideoStatistics(
            width=self._shape[1],
            height=self._shape[0],
            frames=sum(is_kept),
            luma_sha256=self._luma_hash.hexdigest(),
            luma_variance=variance / sum(is_kept),
            luma_rho=rho,
            motion_spread=round(sum(spreads) / len(spreads), 4) if spreads else None,
            cuts=cuts,
            repeats=repeats,
            warnings=[*self.warnings, *self._too_few(cleanup), *flat, *self._chroma_warnings()],
            chroma_sha256=self._chroma_hash.hexdigest() if self._has_chroma else "",
        )

    def _too_few(self, cleanup: Cleanup) -> list[str]:
        asked = self.selection.frames
        last = self.indices[-1]
        while last + 1 in cleanup.cadence.dropped:
            last += 1
        count = last + 1 - self.selection.start
        if asked and count < asked:
            return [f"It has only {count} of the {asked} frames asked for."]
        return []

    def _chroma_warnings(self) -> list[str]:
        chroma = self.video.chroma
        if not self.selection.colour or chroma == "420":
            return []
        if chroma != "mono":
            return [f"Its {':'.join(chroma)} chroma is resampled to 4:2:0."]
        return [
            saved_notice(
                lambda name: (
                    f"It is grey, so {name('colour')} changes nothing: its luma alone is coded."
                )
            )
        ]


def _find_repeats(changes: list[float]) -> Iterator[int]:
    """Yield the indices of repeated frames, given each frame's MSE against the one before.

    A lossy encoder leaves a repeat only nearly equal.
    """
    known = np.nan_to_num(changes)
    for index, change in enumerate(changes):
        before = known[max(index - _REPEAT_WINDOW, 0) : index]
        after = known[index + 1 : index + 1 + _REPEAT_WINDOW]
        around = min(before.max(initial=0), after.max(initial=0))
        if change == 0 or (around > _PLAIN_CHANGE and change < _REPEAT_SHARE * around):
            yield index + 1


def squared_error(first: Plane, second: Plane, mask: Plane | None = None) -> int:
    """Return the sum of squared differences."""
    # Some builds of OpenCV square a square root, which is not exact.
    return round(cv2.norm(first, second, cv2.NORM_L2SQR, mask))


def mean_squared_error(first: Plane, second: Plane) -> float:
    """Return the MSE in 8-bit code values squared, at any depth."""
    return squared_error(first, second) / (first.size * squared_unit(depth_of(first)))


def _variance(luma: Plane) -> float:
    total = round(cv2.sumElems(luma)[0])
    squares = round(cv2.norm(luma, cv2.NORM_L2SQR))
    return (squares * luma.size - total**2) / (luma.size**2 * squared_unit(depth_of(luma)))


def _neighbour_mse(luma: Plane) -> float:
    """Return the MSE between adjacent samples, as the mean of both directions."""
    pairs = ((luma[:, 1:], luma[:, :-1]), (luma[1:], luma[:-1]))
    means = [mean_squared_error(first, second) for first, second in pairs if first.size]
    return sum(means) / max(len(means), 1)


def _motion_spread(before: Plane, after: Plane) -> float:
    """Return the mean distance of the optical flow from its median, in pixels.

    Optical flow owes nothing to the residuals that this is compared with.
    """
    first, second = (
        cv2.resize(at_depth(luma, 8), _FLOW_SIZE, interpolation=cv2.INTER_AREA)
        for luma in (before, after)
    )
    estimator = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    estimator.setFinestScale(1)
    flow = estimator.calc(first, second, None)[::4, ::4].reshape(-1, 2)  # type: ignore[call-overload]
    flow = flow * np.divide(before.shape[::-1], _FLOW_SIZE)
    return float(np.linalg.norm(flow - np.median(flow, axis=0), axis=1).mean())


def format_list(frames: list[int], most: int = 12) -> str:
    """List frame numbers with commas, and only count those beyond the first `most`."""
    more = f" and {len(frames) - most} more" if len(frames) > most else ""
    return ", ".join(map(str, frames[:most])) + more
