"""One pass over a sequence's luma: its hash, the model's image statistics, cuts and repeats."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from mcfruc.common.arrays import Plane, at_depth, depth_of, squared_unit
from mcfruc.common.errors import InputError
from mcfruc.video.scene_cuts import mark_cuts
from mcfruc.video.video_file import Selection, VideoFile

STATISTICS_VERSION = 4
_REPEAT_REACH, _PLAIN_CHANGE, _REPEAT_SHARE = 3, 8.0, 0.05
_SPREAD_EVERY, _FLOW_SIZE = 3, (176, 144)


@dataclass(frozen=True)
class VideoStatistics:
    width: int
    height: int
    frames: int
    luma_sha256: str
    luma_variance: float
    """The mean over frames of each frame's variance about its own mean."""
    luma_rho: float | None
    """Lag-1 correlation, the mean of both directions. None if the frames are flat."""
    motion_spread: float | None
    """Pixels per frame by which the motion departs from one translation. None without a pair."""
    cuts: list[int]
    """Indices in the source of the frames that start a new scene."""
    repeats: list[int]
    """Indices in the source of the frames that repeat the one before."""
    warnings: list[str]


def compute_statistics(sequence: VideoFile, selection: Selection) -> VideoStatistics:
    warnings: list[str] = []
    hasher, previous = hashlib.sha256(), None
    cuts, changes, spreads, count, variance, step = [], [], [], 0, 0.0, 0.0
    lumas = ((luma,) for luma in sequence.lumas(selection, warnings.append))
    for (luma,), is_cut in mark_cuts(lumas):
        hasher.update(luma.data)
        if is_cut:
            cuts.append(selection.start + count)
        if previous is not None:
            changes.append(np.nan if is_cut else mean_squared_error(luma, previous))
        if previous is not None and not is_cut and count % _SPREAD_EVERY == 1:
            spreads.append(_motion_spread(previous, luma))
        variance += _variance(luma)
        step += _neighbour_mismatch(luma)
        count, previous = count + 1, luma
    if not count:
        raise InputError(f"{sequence.path}: it has no frame {selection.start}. Lower --start.")
    if selection.frames and count < selection.frames:
        warnings.append(f"It has only {count} of the {selection.frames} frames asked for.")
    if not variance:
        warnings.append("Its frames are flat, so it has no image correlation.")
    # E[(a − b)²] = 2σ²(1 − ρ). The model uses σ²(1 − ρ), which this form gets exactly.
    rho = max(-1.0, 1 - step / (2 * variance)) if variance else None
    width, height = sequence.selected_size(selection)
    spread = round(sum(spreads) / len(spreads), 4) if spreads else None
    repeats = [selection.start + index for index in _repeats(changes)]
    statistics = hasher.hexdigest(), variance / count, rho, spread
    return VideoStatistics(width, height, count, *statistics, cuts, repeats, warnings)


def _repeats(changes: list[float]) -> Iterator[int]:
    """From each frame's MSE against the one before. A lossy coder leaves a repeat nearly equal."""
    known = np.nan_to_num(changes)
    for index, change in enumerate(changes):
        sides = known[max(index - _REPEAT_REACH, 0) : index], known[index + 1 :][:_REPEAT_REACH]
        around = min(side.max(initial=0) for side in sides)
        if change == 0 or (around > _PLAIN_CHANGE and change < _REPEAT_SHARE * around):
            yield index + 1


def squared_error(first: Plane, second: Plane, mask: Plane | None = None) -> int:
    """The sum of squared differences. It is rounded, since some builds square a square root."""
    return round(cv2.norm(first, second, cv2.NORM_L2SQR, mask))


def mean_squared_error(first: Plane, second: Plane) -> float:
    """In 8-bit code values squared, at any depth."""
    return squared_error(first, second) / (first.size * squared_unit(depth_of(first)))


def _variance(luma: Plane) -> float:
    total, squares = round(cv2.sumElems(luma)[0]), round(cv2.norm(luma, cv2.NORM_L2SQR))
    return (squares * luma.size - total**2) / (luma.size**2 * squared_unit(depth_of(luma)))


def _neighbour_mismatch(luma: Plane) -> float:
    pairs = ((luma[:, 1:], luma[:, :-1]), (luma[1:], luma[:-1]))
    means = [mean_squared_error(one, other) for one, other in pairs if one.size]
    return sum(means) / max(len(means), 1)


def _motion_spread(before: Plane, after: Plane) -> float:
    """From optical flow, so that it owes nothing to the residuals that it is compared with."""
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
    more = f" and {len(frames) - most} more" if len(frames) > most else ""
    return ", ".join(map(str, frames[:most])) + more
