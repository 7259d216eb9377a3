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
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, cast

from mcfruc.common.arrays import Picture, Plane, at_depth
from mcfruc.common.errors import InputError, Notify
from mcfruc.common.parallel import raise_if_cancelled
from mcfruc.video.pixels import PixelFormat

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

PACKED_ENDINGS = (".gz", ".xz", ".bz2", ".zst", ".zstd")
_SIGNATURES = {
    "gzip": rb"\x1f\x8b\x08",
    "xz": rb"\xfd7zXZ\x00",
    "bzip2": rb"BZh[1-9]1AY&SY",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
_ZSTD_WINDOW = zstd.DecompressionParameter.window_log_max
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "xz": partial(lzma.LZMADecompressor, lzma.FORMAT_XZ),
    "bzip2": bz2.BZ2Decompressor,
    # By default the library refuses the windows of `zstd --long=28` and above.
    "zstd": partial(zstd.ZstdDecompressor, options={_ZSTD_WINDOW: _ZSTD_WINDOW.bounds()[1]}),
}
_PADDING_UNITS = {"xz": 4, "bzip2": 1}
"""Zero bytes may follow a stream, in multiples of this."""
_HIGHEST_RATIO = 200
"""A file that unpacks to more than this times its size is taken for a decompression bomb."""
_ANY_RATIO_BYTES = 256 << 20
"""So many unpacked bytes do no harm at any ratio. A short, flat video packs very well."""
_START_BYTES = 64 << 20
"""So many unpacked bytes are kept in memory, for the checks of size and depth."""
_BLOCK_BYTES = 1 << 18
"""A file is read and unpacked in blocks of this size, which bounds the memory."""


def _unpacked_blocks(file: BinaryIO, packer: str) -> Iterator[bytes]:
    """Unpack every stream of a file, and raise an error at anything else.

    `lzma.open` and `bz2.open` take a damaged later stream, or padding, for the end of the file.
    """
    packed = file.read(_BLOCK_BYTES)
    while packed:
        stream = _DECOMPRESSORS[packer]()
        while not stream.eof:
            if stream.needs_input and not packed:
                packed = file.read(_BLOCK_BYTES)
                if not packed:
                    raise EOFError("it ends inside a stream")
            block = stream.decompress(packed, _BLOCK_BYTES)
            if block:
                yield block
            packed = b""
        packed = stream.unused_data or file.read(_BLOCK_BYTES)
        padding = 0
        while packer in _PADDING_UNITS and packed.startswith(b"\0"):
            rest = packed.lstrip(b"\0")
            padding += len(packed) - len(rest)
            packed = rest or file.read(_BLOCK_BYTES)
        if padding and padding % _PADDING_UNITS[packer]:
            raise OSError("stray bytes follow a stream")


class _UnpackedFile(io.RawIOBase):
    """The unpacked bytes of a file, as a file. It seeks by reading, from the start if need be."""

    def __init__(self, file: BinaryIO, packer: str) -> None:
        self._file = file
        self._packer = packer
        self._rewind()

    def _rewind(self) -> None:
        self._file.seek(0)
        self._blocks = _unpacked_blocks(self._file, self._packer)
        self._unread = memoryview(b"")
        self._position = 0

    def _take(self, most: int) -> memoryview:
        unread = self._unread or memoryview(next(self._blocks, b""))
        taken = unread[:most]
        self._unread = unread[most:]
        self._position += len(taken)
        return taken

    def readinto(self, buffer: Any) -> int:
        taken = self._take(len(buffer))
        buffer[: len(taken)] = taken
        return len(taken)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        target = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position}[whence]
        if target < self._position:
            self._rewind()
        while self._position < target and self._take(target - self._position):
            pass
        return self._position

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._file.fileno()


def _unpacking(file: BinaryIO, packer: str) -> BinaryIO:
    if packer == "gzip":
        return cast(BinaryIO, gzip.open(file))
    return io.BufferedReader(_UnpackedFile(file, packer))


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
        for name, signature in _SIGNATURES.items():
            if re.match(signature, head):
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
            with self.path.open("rb") as packed, _unpacking(packed, self.packer) as file:
                yield file
        except (EOFError, OSError, zlib.error, lzma.LZMAError, zstd.ZstdError) as error:
            raise InputError(
                f"{self.path}: its {self.packer} data is damaged or cut short ({error}). "
                "Fetch it again."
            ) from error

    def _scan(self) -> "Storage":
        """Return a copy with the unpacked length and first bytes. Refuse what is too large."""
        start = io.BytesIO()
        length = 0
        # A run keeps a working copy in its results folder; the other commands in the temporary one.
        free = max(shutil.disk_usage(folder).free for folder in (".", tempfile.gettempdir()))
        with self.open() as file:
            while block := file.read(1 << 20):
                raise_if_cancelled()
                if length < _START_BYTES:
                    start.write(block)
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
        length = count_bytes(self.width, self.height)
        stored = self.format.stored_depth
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
