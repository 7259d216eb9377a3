"""The files that an encoder's settings name. Their contents are part of its cache keys."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from mcfruc.common.errors import InputError, McfrucError
from mcfruc.common.files import file_sha256


@dataclass(frozen=True)
class NamedFile:
    """A file, with the hash that it had when the settings were read."""

    path: Path
    sha256: str

    @classmethod
    def read(cls, path: Path) -> "NamedFile":
        try:
            return cls(path, file_sha256(path))
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}).") from error


def is_like_a_path(text: str) -> bool:
    """Tell a path from a word such as `slow`, which a file may be called by chance."""
    return any(mark in text for mark in (".", "/", os.sep))


def full_path(text: str, folder: Path) -> Path:
    # Unlike pathlib, os.path raises nothing for text that can be no path.
    return folder / os.path.expanduser(text)  # noqa: PTH111


def find_file(text: str, folder: Path) -> Path | None:
    """Return the file that a text names, if any. A relative path starts at `folder`."""
    if not is_like_a_path(text):
        return None
    path = full_path(text, folder)
    return path if os.path.isfile(path) else None  # noqa: PTH113


def check_unchanged(files: Iterable[NamedFile], encoder: str) -> None:
    """Raise McfrucError if a file is no longer the one that the cache keys were made from."""
    for file in files:
        if not file.path.is_file() or NamedFile.read(file.path) != file:
            raise McfrucError(
                f"{encoder}: {file.path} is not the file that the run started with. Use the same "
                "on every machine, and run again. If the encoder itself writes it, remove it first."
            )
