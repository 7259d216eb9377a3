"""Decoding every whole frame of a stream, and telling a cut end from damage."""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import av

from mcfruc.common.errors import InputError, Notify


def whole_frames(
    path: Path, stream: av.VideoStream, packets: Iterable[Any], is_cut: bool | None, notify: Notify
) -> Iterator[av.VideoFrame]:
    """Damage in the last packet ends the video with a warning; damage before it is refused.

    `is_cut` is what the container's structure says, if anything.
    """
    count, damaged = 0, False
    last_times: list[int | None] = [None, None]
    tail: list[av.VideoFrame] = []
    try:
        for packet, following in pairwise(chain(packets, [None])):
            if following is None:
                tail, damaged = _decode_last(stream, packet)
                break
            for frame in stream.decode(packet):
                if frame.is_corrupt:
                    raise InputError(_damage(path, count, "the decoder had to conceal errors"))
                count, last_times = count + 1, [last_times[1], frame.pts]
                yield frame
    except av.FFmpegError as error:
        raise InputError(_damage(path, count, str(error.strerror))) from error
    is_short = damaged or bool(is_cut)
    for frame in tail:
        # Frames are stored out of order, so what a cut file yields last can lie beyond a gap.
        before, last = last_times
        timed = before is not None and last is not None and frame.pts is not None
        if frame.is_corrupt or (is_short and timed and frame.pts - last > 1.5 * (last - before)):  # type: ignore[operator]
            break
        count, last_times = count + 1, [last, frame.pts]
        yield frame
    if is_short:
        state = "Its last frame is damaged" if is_cut is False else "It is truncated"
        notify(f"{state}; the {count} whole frames are used.")


def _decode_last(stream: av.VideoStream, packet: Any) -> tuple[list[av.VideoFrame], bool]:
    """The frames from the last packet and from flushing the decoder, and whether any was lost."""
    frames, damaged = [], packet.is_corrupt
    for data in [None] if damaged else [packet, None]:
        try:
            frames += stream.decode(data)
        except av.FFmpegError:
            damaged = True
    return frames, damaged or any(frame.is_corrupt for frame in frames)


def _damage(path: Path, index: int, cause: str) -> str:
    return (
        f"{path}: it is damaged near frame {index} ({cause}). Fetch or export it again, or use "
        "--frames to stop before that."
    )
