"""σq², σv² and the FRUC error of a file under a given cleanup."""

from pathlib import Path

import numpy as np

from mcfruc.fruc.methods import Method
from mcfruc.measure.fruc import Interpolation
from mcfruc.measure.innovation import Innovation
from mcfruc.measure.meter import Clip, run_meters
from mcfruc.video.scene.cleanup import Cleanup
from mcfruc.video.video_file import Selection, VideoFile

MOST_MISS = 0.15
NEGLIGIBLE = 0.05
"""A difference of fewer code values² than this is none, however small the value is."""


def is_near(
    video: VideoFile,
    found: Cleanup,
    cuts: list[int],
    truth: Cleanup,
    true_cuts: list[int],
    folder: Path,
) -> bool:
    """Compare the figures under the cleanup that was found with those under the true one.

    The truth also leaves out what was found, so that both cover the same frames of the scene.
    """
    alike = Cleanup(truth.area, truth.cadence, truth.left_out + found.left_out)
    ours = _prepared(video, found, cuts)
    theirs = _prepared(video, alike, true_cuts)
    if np.array_equal(ours[0], theirs[0]) and ours[1] == theirs[1]:
        return found.cadence.own_share == truth.cadence.own_share
    measured, true = (_figures(video, *prepared, folder) for prepared in (ours, theirs))
    return bool(np.all(np.abs(measured - true) <= np.maximum(MOST_MISS * np.abs(true), NEGLIGIBLE)))


def _prepared(video: VideoFile, cleanup: Cleanup, cuts: list[int]) -> tuple[np.ndarray, list[int]]:
    """Return the frames that are measured, and the places that no pair may span."""
    own = cleanup.own_pictures(video.selected_pictures(Selection()), 0)
    indices, lumas = zip(
        *((at, picture[0]) for at, picture in own if cleanup.keeps(at)), strict=True
    )
    breaks = np.searchsorted(indices, [*cuts, *(stretch.last + 1 for stretch in cleanup.left_out)])
    return np.array(lumas), sorted(set(breaks.tolist()) - {0, len(lumas)})


def _figures(video: VideoFile, lumas: np.ndarray, breaks: list[int], folder: Path) -> np.ndarray:
    count, height, width = lumas.shape
    clip = Clip(folder / "luma", width, height, video.fps, "", cuts=tuple(breaks))
    lumas.tofile(clip.path)
    innovation = Innovation.up_to(5, clip, count)
    stats = run_meters(clip, range(count), None, [innovation])[innovation]
    curve = innovation.tables(clip, stats, np.arange(count))["innovation"]["residual_variance"]
    slope = np.polyfit(np.arange(len(curve)), curve.fillna(0), 1)[0] / 2
    fruc = Interpolation(Method.parse("halfpel", "The method"))
    phases = [run_meters(clip, range(first, count, 2), None, [fruc])[fruc] for first in (0, 1)]
    errors = [error for phase in phases for error in phase.frames.get("mse", [])]
    return np.array([slope, lumas.var(axis=(1, 2)).mean(), np.mean(errors)])
