"""A video's hash, image statistics, cuts and repeats, and the squared error between planes."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from mcfruc.common.arrays import Plane, at_depth, depth_of, squared_unit
from mcfruc.common.errors import InputError
from mcfruc.common.spelling import option_name, saved_notice
from mcfruc.video.scene_cuts import mark_cuts
from mcfruc.video.video_file import Selection, VideoFile

STATISTICS_VERSION = 5
"""Raise it with any change to the statistics, so that the cache is not reused."""
_REPEAT_WINDOW = 3
"""A frame's change is compared with this many on each side, since repeats may come in a row."""
_PLAIN_CHANGE = 8.0
"""A near repeat counts only between changes of a larger MSE. A calm scene would look like one."""
_REPEAT_SHARE = 0.05
"""A near repeat changes by less than this share of the changes around it."""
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
    """The indices in the source of the frames that repeat the one before."""
    warnings: list[str]
    chroma_sha256: str = ""
    """It is empty unless colour is selected, and the video has any."""


def compute_statistics(video: VideoFile, selection: Selection) -> VideoStatistics:
    warnings: list[str] = []
    hasher = hashlib.sha256()
    chroma_hasher = hashlib.sha256()
    previous = None
    cuts = []
    changes = []
    spreads = []
    count = 0
    variance = 0.0
    neighbour_mse = 0.0
    for (luma, *chroma), is_cut in mark_cuts(video.selected_pictures(selection, warnings.append)):
        hasher.update(luma.data)
        chroma_hasher.update(b"".join(plane.data for plane in chroma))
        if is_cut:
            cuts.append(selection.start + count)
        if previous is not None:
            changes.append(np.nan if is_cut else mean_squared_error(luma, previous))
        if previous is not None and not is_cut and count % _SPREAD_EVERY == 1:
            spreads.append(_motion_spread(previous, luma))
        variance += _variance(luma)
        neighbour_mse += _neighbour_mse(luma)
        count = count + 1
        previous = luma
    if not count:
        raise InputError(
            f"{video.path}: it has no frame {selection.start}. Lower {option_name('start')}."
        )
    if selection.frames and count < selection.frames:
        warnings.append(f"It has only {count} of the {selection.frames} frames asked for.")
    if not variance:
        warnings.append("Its frames are flat, so it has no image correlation.")
    # E[(a − b)²] = 2σ²(1 − ρ). The model uses σ²(1 − ρ), which this form gets exactly.
    rho = max(-1.0, 1 - neighbour_mse / (2 * variance)) if variance else None
    width, height = video.selected_size(selection)
    spread = round(sum(spreads) / len(spreads), 4) if spreads else None
    repeats = [selection.start + index for index in _find_repeats(changes)]
    if selection.colour and video.chroma == "mono":
        warnings.append(
            saved_notice(
                lambda name: (
                    f"It is grey, so {name('colour')} changes nothing: its luma alone is coded."
                )
            )
        )
    elif selection.colour and video.chroma != "420":
        warnings.append(f"Its {':'.join(video.chroma)} chroma is resampled to 4:2:0.")
    chroma_sha256 = chroma_hasher.hexdigest() if chroma else ""
    return VideoStatistics(
        width=width,
        height=height,
        frames=count,
        luma_sha256=hasher.hexdigest(),
        luma_variance=variance / count,
        luma_rho=rho,
        motion_spread=spread,
        cuts=cuts,
        repeats=repeats,
        warnings=warnings,
        chroma_sha256=chroma_sha256,
    )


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
