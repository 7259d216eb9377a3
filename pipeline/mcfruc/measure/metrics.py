"""The field's quality figures for interpolated frames, from FFmpeg's filters."""

import json
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import ffmpeg
import numpy as np

from mcfruc.common.arrays import Plane, depth_of
from mcfruc.measure.meter import Clip
from mcfruc.video.ffmpeg import QUIET, pipe_to_ffmpeg
from mcfruc.video.pixels import PixelFormat

_LOG = "scores.log"


@dataclass(frozen=True)
class Metric:
    """A quality figure: the FFmpeg filter that computes it, and a parser of that filter's log."""

    filter: str
    settings: dict[str, object]
    parse: Callable[[str], list[float]]
    """It returns a finite score for each frame. Plots take a higher one to be better."""
    smallest_side: int
    """The least width and height that the filter takes, in pixels."""
    sees_motion: bool = False
    """Whether a frame's score depends on the original's frames before and after it, as in VMAF.

    Each frame is then sent between its two neighbours, after two leading frames. The filter must
    score every third frame, and `parse` must drop the first score.
    """
    version: int = 1
    """It is part of the cache key, so raise it with any change to the scores."""

    def fits(self, clip: Clip) -> bool:
        return min(clip.scored_size) >= self.smallest_side


def _vmaf_scores(log: str) -> list[float]:
    return [frame["metrics"]["vmaf"] for frame in json.loads(log)["frames"][1:]]


METRICS = {
    "ssim": Metric(
        "ssim", {"stats_file": _LOG}, lambda log: list(map(float, re.findall(r"Y:(\S+)", log))), 8
    ),
    "vmaf": Metric(
        "libvmaf", {"log_path": _LOG, "log_fmt": "json", "n_subsample": 3}, _vmaf_scores, 64, True
    ),
}


def score(metric: Metric, clip: Clip, interpolated: Iterable[tuple[int, Plane]]) -> list[float]:
    """Score each interpolated frame, given with its index, as in a video at the full rate."""
    pairs = (
        (clip.scored(copy), clip.scored(original))
        for copy, original in _pairs(metric, clip, interpolated)
    )
    return _run_filter(metric, pairs, clip.path.parent)


def score_video(metric: Metric, pairs: Iterable[tuple[Plane, Plane]], folder: Path) -> list[float]:
    """Score every frame of a video, each given with its original. `folder` is for a log."""
    settings = {name: value for name, value in metric.settings.items() if name != "n_subsample"}
    frames = iter(pairs)
    first = next(frames)
    # The parser of a metric that sees motion drops the first score.
    leading = [first, first] if metric.sees_motion else [first]
    return _run_filter(replace(metric, settings=settings), chain(leading, frames), folder)


def _run_filter(metric: Metric, pairs: Iterator[tuple[Plane, Plane]], folder: Path) -> list[float]:
    first = next(pairs)
    height, width = first[0].shape
    arguments = _arguments(metric, width, height, depth_of(first[0]))
    with tempfile.TemporaryDirectory(dir=folder) as name:
        with pipe_to_ffmpeg(arguments, Path(name)) as pipe:
            for pair in chain([first], pairs):
                pipe.write(np.vstack(pair).data)
        return metric.parse((Path(name) / _LOG).read_text())


def _pairs(
    metric: Metric, clip: Clip, interpolated: Iterable[tuple[int, Plane]]
) -> Iterator[tuple[Plane, Plane]]:
    for number, (index, plane) in enumerate(interpolated):
        if not metric.sees_motion:
            yield plane, clip.luma(index)
            continue
        # Each stands between its true neighbours. Every third frame from the first is scored.
        before, after = clip.luma(index - 1), clip.luma(index + 1)
        yield from [(before, before)] * (1 if number else 3)
        yield from ((plane, clip.luma(index)), (after, after))


def _arguments(metric: Metric, width: int, height: int, depth: int) -> list[str]:
    """Return FFmpeg's arguments. One pipe carries both pictures, the original below."""
    grey, planar = (PixelFormat(chroma, depth).name for chroma in ("mono", "444"))
    both = ffmpeg.input("pipe:0", format="rawvideo", pix_fmt=grey, video_size=(width, 2 * height))
    # libvmaf takes no grey, and a conversion would change the range.
    halves: Any = both.filter("mergeplanes", 0, planar).split()
    interpolated, original = (halves[half].crop(0, half * height, width, height) for half in (0, 1))
    compared = ffmpeg.filter([interpolated, original], metric.filter, **metric.settings)
    command = compared.output("-", format="null").global_args(
        *QUIET, "-filter_complex_threads", "1"
    )
    return list(command.compile()[1:])
