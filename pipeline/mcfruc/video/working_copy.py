"""Frames of a working copy: a file of bare luma planes, one after another."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mcfruc.common.arrays import Plane, sample_type
from mcfruc.common.cancel import checkpoint
from mcfruc.common.errors import McfrucError


@dataclass(frozen=True)
class StoredLumas:
    path: Path
    shape: tuple[int, int]
    depth: int
    indices: range

    def __iter__(self) -> Iterator[Plane]:
        return map(self._read, self.indices)

    def _read(self, index: int) -> Plane:
        checkpoint()
        luma = np.empty(self.shape, sample_type(self.depth))
        with self.path.open("rb", buffering=0) as file:
            file.seek(index * luma.nbytes)
            if file.readinto(luma.data) != luma.nbytes:
                raise McfrucError(f"{self.path}: the working copy ends before frame {index}.")
        return luma

    def send(self, pipe: BinaryIO) -> None:
        """Write them all. Linux can hand a file's pages to a pipe, which saves two copies."""
        size = self.shape[0] * self.shape[1] * np.dtype(sample_type(self.depth)).itemsize
        with self.path.open("rb", buffering=0) as file:
            for index in self.indices:
                checkpoint()
                if (sent := _hand_over(file, pipe, index * size, size)) < size:
                    pipe.write(self._read(index).tobytes()[sent:])
                    pipe.flush()


def _hand_over(file: BinaryIO, pipe: BinaryIO, start: int, size: int) -> int:
    """How many bytes went. A plain write of the rest either works or gives the proper error."""
    sent = 0
    with suppress(OSError):
        while sys.platform == "linux" and sent < size:
            if not (more := os.sendfile(pipe.fileno(), file.fileno(), start + sent, size - sent)):
                break
            sent += more
    return sent
