"""Where the output goes: a file that appears once it is whole, or standard output."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

from mcfruc.common import values
from mcfruc.common.errors import InputError
from mcfruc.common.files import make_folder
from mcfruc.jobs.upconversion.formats import CONTAINERS, Container

_STDIN, _STDOUT, _STDERR = range(3)


@dataclass(frozen=True)
class Target:
    path: Path
    container: Container | None = None
    """None for Y4M."""
    crf: int = 0
    pipe: BinaryIO | None = None

    def __str__(self) -> str:
        return "standard output" if self.pipe else str(self.path)

    def make_ready(self, fps: Fraction, video: Path) -> None:
        """`video` is the file that is read, which a `.cfg` source only names."""
        highest = (self.container and self.container.ticks_per_second) or values.HIGHEST_FPS
        if fps > highest:
            raise InputError(
                f"{self}: its format holds at most {highest} fps, not {float(fps):g}. "
                "Choose a smaller factor or rate."
            )
        if not self.pipe:
            _check_file(self.path, video)
            make_folder(self.path.parent)


@contextmanager
def claimed(path: Path, source: Path, crf: object) -> Iterator[Target]:
    is_piped = str(path) == "-"
    if not is_piped:
        _check_file(path, source)
    if container := CONTAINERS.get(path.suffix.lower()):
        encoder = container.encoder
        chosen = encoder.crf if crf is None else crf
        yield Target(path, container, values.whole_number(chosen, "--crf", 0, encoder.highest_crf))
    elif crf is not None:
        raise InputError("Y4M is not compressed. Leave out --crf, or write to .mp4 or .mkv.")
    elif is_piped:
        with _standard_output(source) as pipe:
            yield Target(path, pipe=pipe)
    else:
        yield Target(path)


def _check_file(path: Path, source: Path) -> None:
    if path.exists() and _is_source(path.stat(), source):
        raise InputError(f"{path}: it is the input, which is never overwritten. Choose another.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: it is a folder or a device. Name a file to write.")
    endings = (".y4m", *CONTAINERS)
    if path.suffix.lower() not in endings:
        raise InputError(
            f"{path}: its ending names no format that can be written. "
            f"Choose from: {', '.join(endings)}."
        )


def _is_source(file: os.stat_result, source: Path) -> bool:
    with suppress(OSError):  # Opening the source says what is wrong with it.
        is_stdin = str(source) == "-" and not source.exists()
        return os.path.samestat(file, os.fstat(_STDIN) if is_stdin else source.stat())
    return False


@contextmanager
def _standard_output(source: Path) -> Iterator[BinaryIO]:
    """For the video alone: what a method or its libraries print goes to standard error."""
    if sys.stdout is None or os.isatty(_STDOUT):
        raise InputError("'-' writes Y4M to a pipe, but there is none. Add one, or name a file.")
    if source.is_file() and _is_source(os.fstat(_STDOUT), source):
        raise InputError("Standard output is the input, which is never overwritten.")
    sys.stdout.flush()
    with os.fdopen(os.dup(_STDOUT), "wb") as pipe, redirect_stdout(sys.stderr):
        os.dup2(_STDERR, _STDOUT)
        try:
            yield pipe
        finally:
            os.dup2(pipe.fileno(), _STDOUT)
