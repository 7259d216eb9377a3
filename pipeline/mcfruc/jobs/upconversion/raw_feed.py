"""Pictures on their way to the encoder: raw frames in NUT, which gives each its own time."""

import math
from collections.abc import Iterable
from fractions import Fraction
from types import SimpleNamespace
from typing import Any, BinaryIO

import av
import numpy as np

from mcfruc.common.arrays import Picture, Plane, depth_of
from mcfruc.jobs.upconversion.timing import Timed
from mcfruc.video.formats.pixels import PixelFormat
from mcfruc.video.sequence import VideoFile

_LARGEST_DENOMINATOR = 10_000
_LEAST_TICKS_PER_SECOND = 10_000
_LEAST_TICKS_PER_FRAME = 16


class RawFeed:
    def __init__(
        self, source: VideoFile, chroma: str, fps: Fraction, ticks_per_second: int | None
    ) -> None:
        """`chroma` is the source's own, or 4:2:0 for grey and 4:4:4."""
        self._source, self._format = source, PixelFormat(chroma, source.depth)
        self._fps = fps.limit_denominator(_LARGEST_DENOMINATOR)
        # A whole number of ticks to a frame keeps a constant rate exact.
        least = max(Fraction(_LEAST_TICKS_PER_SECOND), _LEAST_TICKS_PER_FRAME * self._fps)
        exact = self._fps.numerator * math.ceil(least / self._fps.numerator)
        # FFmpeg 5.1 mixes up the encoder's unit of time and the container's, so they must agree.
        self.tick = Fraction(1, ticks_per_second or exact)

    def send(self, frames: Iterable[Timed], pipe: BinaryIO) -> tuple[int, Fraction]:
        """Return the number of frames, and the second of the last."""
        # PyAV would hide a broken pipe behind an error of its own, so it writes to memory.
        muxed: list[bytes] = []
        sink: Any = SimpleNamespace(write=muxed.append)
        with av.open(sink, "w", format="nut", options={"write_index": "0"}) as nut:
            stream = nut.add_stream("rawvideo", rate=self._fps)
            stream.width, stream.height = self._source.width, self._source.height
            stream.time_base, stream.pix_fmt = self.tick, self._format.name
            previous, count = -1, 0
            for picture, time in frames:
                packet = av.Packet(self._bytes(picture))
                packet.stream, packet.time_base, packet.is_keyframe = stream, self.tick, True
                packet.pts = packet.dts = previous = max(round(time / self.tick), previous + 1)
                nut.mux(packet)
                pipe.writelines(muxed)
                muxed.clear()
                count += 1
        pipe.writelines(muxed)
        return count, previous * self.tick

    def _bytes(self, picture: Picture) -> bytes:
        luma, *chroma = picture
        if not chroma:
            # FFmpeg takes all grey for full range and would squeeze it.
            shape = self._format.chroma_shape(*luma.shape[::-1])
            chroma = [np.full(shape, 1 << depth_of(luma) - 1, luma.dtype)] * 2
        elif self._format.chroma != self._source.chroma:
            chroma = [_halved(plane) for plane in chroma]
        stored = self._format.sample_type
        return b"".join(plane.astype(stored, copy=False).tobytes() for plane in (luma, *chroma))


def _halved(plane: Plane) -> Plane:
    """To 4:2:0 at the left location. Where FFmpeg would put the samples depends on its version."""
    wide = np.pad(plane, ((0, len(plane) % 2), (1, 1)), "edge").astype(np.uint16)
    rows = wide[::2] + wide[1::2]
    halved: Plane = (rows[:, :-2:2] + 2 * rows[:, 1:-1:2] + rows[:, 2::2] + 4) >> 3
    return halved
