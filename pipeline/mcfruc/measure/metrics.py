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
    stride_option: str = ""
    """The filter's option for scoring only every nth frame, if its scores depend on motion.

    VMAF's depend on the original's frames before and after. So each interpolated frame is sent
    between its two neighbours, which need no score.
    """
    version: int = 1
    """It is part of the cache key, so raise it with any change to the scores."""

    def fits(self, clip: Clip) -> bool:
        return min(clip.scored_size) >= self.smallest_side


def _ssim_scores(log: str) -> list[float]:
    return [float(text) for text in re.findall(r"Y:(\S+)", log)]


def _vmaf_scores(log: str) -> list[float]:
    return [frame["metrics"]["vmaf"] for frame in json.loads(log)["frames"]]


METRICS = {
    "ssim": Metric("ssim", {"stats_file": _LOG}, _ssim_scores, smallest_side=8),
    "vmaf": Metric(
        "libvmaf",
        {"log_path": _LOG, "log_fmt": "json"},
        _vmaf_scores,
        smallest_side=64,
        stride_option="n_subsample",
    ),
}


def score(metric: Metric, clip: Clip, interpolated: Iterable[tuple[int, Plane]]) -> list[float]:
    """Score each interpolated frame, given with its index, as in a video at the full rate."""

    def score_pairs(metric: Metric, pairs: Iterable[tuple[Plane, Plane]]) -> list[float]:
        cropped = ((clip.scored(copy), clip.scored(original)) for copy, original in pairs)
        return score_video(metric, cropped, clip.path.parent)

    if not metric.stride_option:
        return score_pairs(metric, ((luma, clip.luma(index)) for index, luma in interpolated))
    every_third = replace(metric, settings={**metric.settings, metric.stride_option: 3})
    _, *scores = score_pairs(every_third, _between_neighbours(clip, interpolated))
    return scores


def _between_neighbours(
    clip: Clip, interpolated: Iterable[tuple[int, Plane]]
) -> Iterator[tuple[Plane, Plane]]:
    """Yield each frame with its original, between the originals before and after it.

    A filter that scores every third frame starts with frame 0. So two more frames lead, which puts
    the interpolated ones at 3, 6, 9 and so on.
    """
    for number, (index, luma) in enumerate(interpolated):
        before = clip.luma(index - 1)
        after = clip.luma(index + 1)
        if number == 0:
            yield before, before
            yield before, before
        yield before, before
        yield luma, clip.luma(index)
        yield after, after


def score_video(metric: Metric, pairs: Iterable[tuple[Plane, Plane]], folder: Path) -> list[float]:
    """Score the frames of a video, each given with its original. `folder` is for a log."""
    rest = iter(pairs)
    first = next(rest)
    height, width = first[0].shape
    arguments = _arguments(metric, width, height, depth_of(first[0]))
    with tempfile.TemporaryDirectory(dir=folder) as name:
        with pipe_to_ffmpeg(arguments, Path(name)) as pipe:
            for pair in chain([first], rest):
                pipe.write(np.vstack(pair).data)
        return metric.parse((Path(name) / _LOG).read_text())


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
