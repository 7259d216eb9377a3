"""Y4M from a pipe, read once as it arrives. Damage shows only when it is reached."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from mcfruc.common.arrays import Picture, at_depth
from mcfruc.common.errors import InputError, Notify
from mcfruc.video.formats import y4m
from mcfruc.video.formats.stored import check_depth
from mcfruc.video.sequence import VideoFile


def read_signature(pipe: BinaryIO) -> bytes:
    if pipe.read(len(y4m.SIGNATURE)) != y4m.SIGNATURE:
        raise InputError("What is piped in must be Y4M, as from `ffmpeg -f yuv4mpegpipe -`.")
    return y4m.SIGNATURE


def open_y4m_pipe(path: Path, pipe: BinaryIO) -> VideoFile:
    tags = y4m.header_tags(path, read_signature(pipe) + pipe.readline(y4m.LONGEST_LINE))
    return y4m.make_y4m_video(path, "pipe", tags, PipedFrames(path, pipe, tags), [])


@dataclass(frozen=True)
class PipedFrames:
    path: Path
    pipe: BinaryIO
    tags: y4m.Tags

    def read(self, start: int, colour: bool, depth: int, notify: Notify) -> Iterator[Picture]:
        (width, height), pixels, _, _ = y4m.parse_layout(self.path, self.tags)
        length, whole_frames, is_truncated = pixels.frame_bytes(width, height), 0, False
        for index in y4m.frame_starts(self.path, self.pipe, self.tags, notify):
            data = self.pipe.read(length)
            if is_truncated := len(data) < length:
                break
            whole_frames += 1
            if index >= start:
                planes = pixels.unpack(data, width, height, colour)
                check_depth(self.path, index, planes[0], pixels.stored_depth)
                yield tuple(at_depth(plane, depth, pixels.stored_depth) for plane in planes)
        y4m.judge_ending(self.path, whole_frames, is_truncated, notify)
