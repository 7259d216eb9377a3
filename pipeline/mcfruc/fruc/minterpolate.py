"""The method `minterpolate`: FFmpeg's filter at its defaults, on one key-frame pair at a time."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction

import av
import av.filter
import numpy as np

from mcfruc.common.arrays import Picture
from mcfruc.fruc.key_frame import chroma_halvings
from mcfruc.video.av_frames import plane_array

SETTINGS = {"scd": "none"}
"""The filter's options. Its cut detection is off, since cuts are found before a method runs."""

_SMALLEST_SIDE = 32
"""The filter refuses a smaller picture."""
_PIXELS_BETWEEN_COLLECTIONS = 500_000
"""The filter holds about 300 bytes for each pixel, so at most 150 MB wait to be freed."""
_FORMATS = {
    (0, 0): "yuv444p",
    (1, 0): "yuv422p",
    (0, 1): "yuv440p",
    (1, 1): "yuv420p",
    (2, 0): "yuv411p",
    (2, 2): "yuv410p",
}
"""FFmpeg's pixel format, by how often chroma is halved across and down."""


def _to_av_frame(picture: Picture, time: int) -> av.VideoFrame:
    """Copy a picture into an FFmpeg frame, padded to the smallest size that the filter takes."""
    height, width = (max(side, _SMALLEST_SIDE) for side in picture[0].shape)
    layout = _FORMATS.get(chroma_halvings(picture), "yuv444p") if len(picture) > 1 else "gray"
    frame = av.VideoFrame(width, height, layout)
    frame.pts = time
    frame.time_base = Fraction(1)
    for index, plane in enumerate(picture):
        target = plane_array(frame, index)
        margins = [(0, more) for more in np.subtract(target.shape, plane.shape)]
        target[:] = np.pad(plane, margins, "edge")
    return frame


def _filter_pair(
    first: Picture, second: Picture, factor: int, positions: Sequence[int]
) -> dict[int, av.VideoFrame]:
    """Run a new filter on one pair, and return its frames at these positions."""
    # Without the third frame, the filter drops the last interval.
    frames = [_to_av_frame(picture, time) for time, picture in enumerate((first, second, second))]
    graph = av.filter.Graph()
    template = frames[0]
    source = graph.add_buffer(
        None, template.width, template.height, template.format, time_base=Fraction(1)
    )
    stage = graph.add("minterpolate", None, fps=str(factor), **SETTINGS)
    graph.link_nodes(source, stage, graph.add("buffersink")).configure()
    outputs = {}
    for frame in frames:
        graph.vpush(frame)
        with suppress(av.BlockingIOError):
            while (result := graph.vpull()).pts is not None:
                if result.pts in positions:
                    outputs[result.pts] = result
    return outputs


class Minterpolate:
    version = 1, av.library_versions["libavfilter"]
    deepest = 8
    _uncollected_pixels = 0
    """The count is the class's, since a sweep makes an instance for each encode."""

    def prepare(self, picture: Picture) -> Picture:
        return picture

    def between(
        self, first: Picture, second: Picture, factor: int, positions: Sequence[int]
    ) -> Iterator[Picture]:
        outputs = _filter_pair(first, second, factor, positions)
        self._free_used_filters(first[0].size)
        for position in positions:
            yield tuple(
                plane_array(outputs[position], index)[: len(plane), : plane.shape[1]].copy()
                for index, plane in enumerate(first)
            )

    @classmethod
    def _free_used_filters(cls, pixels: int) -> None:
        """Collect garbage once the used filters hold much memory.

        PyAV's graph is a reference cycle, which only the garbage collector frees. Python does not
        see the filter's memory, so it would let hundreds of used filters pile up.
        """
        cls._uncollected_pixels += pixels
        if cls._uncollected_pixels >= _PIXELS_BETWEEN_COLLECTIONS:
            cls._uncollected_pixels = 0
            gc.collect()
