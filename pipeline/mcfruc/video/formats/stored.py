"""Reading uncompressed frames from known places in a file: the common part of Y4M and raw YUV."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mcfruc.common.arrays import Picture, Plane, at_depth
from mcfruc.common.errors import InputError, Notify
from mcfruc.video.formats.pixels import PixelFormat
from mcfruc.video.formats.storage import Storage


@dataclass(frozen=True)
class StoredFrames:
    storage: Storage
    width: int
    height: int
    format: PixelFormat
    offsets: Sequence[int]
    depth_is_binding: bool = False
    """Whether a sample above the stated depth makes the file invalid, as in Y4M."""

    def without_sample(self) -> "StoredFrames":
        """What is kept, and sent to workers, once the samples have been checked."""
        return replace(self, storage=replace(self.storage, start=b""))

    def read(self, start: int, colour: bool, depth: int, notify: Notify) -> Iterator[Picture]:
        measure = self.format.frame_bytes if colour else self.format.luma_bytes
        length, stored = measure(self.width, self.height), self.format.stored_depth
        path = self.storage.path
        with self.storage.open() as file:
            for index, offset in enumerate(self.offsets[start:], start):
                file.seek(offset)
                data = file.read(length)
                if len(data) < length:
                    raise InputError(f"{path}: it shrank while being read. Run again.")
                planes = self.format.unpack(data, self.width, self.height, colour)
                if self.depth_is_binding:
                    check_depth(path, index, planes[0], stored)
                yield tuple(at_depth(plane, depth, stored) for plane in planes)


def check_depth(path: Path, index: int, luma: Plane, stated: int) -> None:
    if 8 < stated < 16 and luma.max() >> stated:
        raise InputError(
            f"{path}: frame {index} has samples above the {stated} bits that its "
            "header states. Correct the C tag, or export the file again."
        )
