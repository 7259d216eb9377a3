"""Reading uncompressed frames from a file, which may be packed by gzip or its kin."""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO

from mcfruc.common.arrays import Picture, Plane, at_depth
from mcfruc.common.errors import InputError, Notify
from mcfruc.common.parallel import raise_if_cancelled
from mcfruc.video.pixels import PixelFormat

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

PACKED_ENDINGS = (".gz", ".xz", ".bz2", ".zst", ".zstd")
_PACKERS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b\x08", gzip),
    "xz": (rb"\xfd7zXZ\x00", lzma),
    "bzip2": (rb"BZh[1-9]1AY&SY", bz2),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", zstd),
}
_ANY_RATIO_BYTES, _HIGHEST_RATIO = 256 << 20, 200
_START_BYTES = 64 << 20


@dataclass(frozen=True)
class Storage:
    """The bytes of a file, unpacked as they are read if the file is packed."""

    path: Path
    length: int
    """The number of bytes, once unpacked."""
    packer: str = ""
    """The compression format, such as `gzip`, or "" for a plain file."""
    start: bytes = field(default=b"", repr=False)
    """The first unpacked bytes of a packed file, in which seeking is slow."""

    @classmethod
    def of(cls, path: Path) -> "Storage":
        """Inspect a file. A packed one is unpacked as a stream, to check and measure it."""
        with path.open("rb") as file:
            head = file.read(16)
        storage = cls(path, path.stat().st_size)
        for name, (magic, _) in _PACKERS.items():
            if re.match(magic, head):
                return replace(storage, packer=name)._scan()
        return storage

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        """Open the unpacked bytes for reading. Seeking backwards is slow if the file is packed."""
        if not self.packer:
            with self.path.open("rb") as file:
                yield file
            return
        try:
            with _PACKERS[self.packer][1].open(self.path) as file:
                yield file
        except (EOFError, OSError, zlib.error, lzma.LZMAError, zstd.ZstdError) as error:
            raise InputError(
                f"{self.path}: its {self.packer} data is damaged or cut short ({error}). "
                "Fetch it again."
            ) from error

    def _scan(self) -> "Storage":
        """Return a copy with the unpacked length and first bytes. Refuse what is too large."""
        start, length = io.BytesIO(), 0
        # A run keeps a working copy in its results folder; the other commands in the temporary one.
        free = max(shutil.disk_usage(folder).free for folder in (".", tempfile.gettempdir()))
        with self.open() as file:
            while block := file.read(1 << 20):
                raise_if_cancelled()
                start.write(block if length < _START_BYTES else b"")
                length += len(block)
                if length > free:
                    raise InputError(
                        f"{self.path}: unpacked, it is larger than the {free >> 20} MB that are "
                        "free on the disk. Make room, or use a shorter part of it."
                    )
                if length > _ratio_limit(file):
                    raise InputError(
                        f"{self.path}: it unpacks to more than {_HIGHEST_RATIO} times its size and "
                        f"{_ANY_RATIO_BYTES >> 20} MB, which is the limit. If it is sound, unpack "
                        "it yourself."
                    )
        return replace(self, length=length, start=start.getvalue())

    @property
    def peekable(self) -> int:
        """The number of bytes, from the start, that `peek` can reach."""
        return len(self.start) if self.packer else self.length

    def peek(self, offset: int, length: int) -> bytes:
        if self.packer:
            return self.start[offset : offset + length]
        with self.open() as file:
            file.seek(offset)
            return file.read(length)


@dataclass(frozen=True)
class StoredFrames:
    """The reader of uncompressed frames that lie at known offsets, as in Y4M and raw YUV."""

    storage: Storage
    width: int
    height: int
    format: PixelFormat
    offsets: Sequence[int]
    depth_is_binding: bool = False
    """Whether a sample above the stated depth makes the file invalid, as in Y4M."""

    @property
    def count(self) -> int:
        return len(self.offsets)

    def without_start(self) -> "StoredFrames":
        """Return a copy without `Storage.start`, to keep and send to workers after the checks."""
        return replace(self, storage=replace(self.storage, start=b""))

    def read(self, start: int, colour: bool, depth: int, notify: Notify) -> Iterator[Picture]:
        count_bytes = self.format.frame_bytes if colour else self.format.luma_bytes
        length, stored = count_bytes(self.width, self.height), self.format.stored_depth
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


def plain_name(path: Path) -> Path:
    """Return the name that a file would have unpacked."""
    return path.with_suffix("") if path.suffix.lower() in PACKED_ENDINGS else path


def _ratio_limit(file: BinaryIO) -> int:
    """Return how many bytes may be unpacked from the packed bytes read so far.

    So a large decompression bomb is refused as soon as a small one.
    """
    return max(_ANY_RATIO_BYTES, _HIGHEST_RATIO * os.lseek(file.fileno(), 0, os.SEEK_CUR))


def check_depth(path: Path, index: int, luma: Plane, stated: int) -> None:
    """Refuse a Y4M frame that has samples above the bits that its header states."""
    if 8 < stated < 16 and luma.max() >> stated:
        raise InputError(
            f"{path}: frame {index} has samples above the {stated} bits that its "
            "header states. Correct the C tag, or export the file again."
        )
