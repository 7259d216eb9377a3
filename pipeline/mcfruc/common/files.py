"""Reading text and TOML as people save them, writing files atomically, hashing, and locking."""

import codecs
import errno
import hashlib
import json
import os
import re
import secrets
import shutil
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mcfruc.common.errors import InputError, suggest
from mcfruc.common.spelling import option_name

PARTIAL_PREFIX = ".mcfruc-partial-"
"""The start of the name of a file that is still being written."""

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_LARGEST_TOML_BYTES = 10**6
"""A larger file holds no settings. It is more likely a video that was named by mistake."""
_DEEPEST_TOML = 16
"""No setting is nested this deep, and far deeper values would exhaust Python's stack."""
_TOML_TEXT_OR_ODD_SPACE = re.compile(
    r"""(?P<text>"{3}(?:\\.|[^\\])*?"{3,5}|'{3}.*?'{3,5}|"(?:\\.|[^\\"\n])*"|'[^'\n]*'|#[^\n]*)"""
    r"|[^\S\n]|[\u200b\ufeff]",
    re.DOTALL,
)
"""It matches a string or a comment as the group `text`, or else one character of any space."""

_NO_LOCK_ERRNOS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
"""A file system that has no locks answers with one of these."""


def read_text(path: Path) -> str:
    """Decode UTF-8 or UTF-16, with or without a byte-order mark, and normalise line ends."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    try:
        text = data.decode(_encoding_of(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line} is not in UTF-8, and its code page cannot be told. "
            "Save the file as UTF-8."
        ) from error
    if "\r" in text:  # Looking for one character is far quicker than for two.
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a")  # Programs from the days of DOS end a file with this character.


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Our files start with an ASCII character, and in UTF-16 one of its two bytes is 0.
    if data[:1] == b"\0":
        return "utf-16-be"
    if data[1:2] == b"\0":
        return "utf-16-le"
    return "utf-8-sig"


def read_toml(path: Path) -> dict[str, Any]:
    """Read TOML, in which any kind of space may separate the words, as in text from a web page."""
    if path.is_file() and path.stat().st_size > _LARGEST_TOML_BYTES:
        raise InputError(f"{path}: it is over the limit of 1 MB for settings. Name a TOML file.")
    text = _TOML_TEXT_OR_ODD_SPACE.sub(lambda match: match["text"] or " ", read_text(path))
    try:
        table = tomllib.loads(text)
        if _is_modest(table, _DEEPEST_TOML):
            return table
    except tomllib.TOMLDecodeError as error:
        remedy = _toml_remedy(text, str(error))
        raise InputError(f"{path}: is not valid TOML: {error}. {remedy}") from error
    except (RecursionError, ValueError):  # Python's own limits on nesting and on digits.
        pass
    raise InputError(
        f"{path}: it has values nested more than {_DEEPEST_TOML} deep, or a whole number of more "
        "than 64 bits. No setting needs either, so correct the file."
    )


def _is_modest(value: Any, depth: int) -> bool:
    """Tell whether a value is shallow and short enough to be checked, and quoted in a message."""
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return depth > 0 and all(_is_modest(item, depth - 1) for item in items)
    return not isinstance(value, int) or value.bit_length() <= 64


def _toml_remedy(text: str, problem: str) -> str:
    if re.search("^```", text, re.MULTILINE):
        return "Delete the lines that start with ```, which are Markdown."
    if re.search("Unescaped|hex value|Escaped character", problem):
        return "Write a path with / or in single quotes, since \\ is special in double quotes."
    if re.search("overwrite|twice|Duplicate", problem):
        return "Give each key and each table once."
    return (
        "Put text in straight quotes, write true and false in lower case, and write numbers with "
        "a decimal point."
    )


def check_keys(table: Mapping[str, Any], valid: Iterable[str], where: str) -> dict[str, Any]:
    """Return the table with `Pix-Fmt` spelt `pix_fmt`. Refuse an unknown or repeated key."""
    known = list(valid)
    checked: dict[str, Any] = {}
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_")
        if name not in known:
            raise InputError(f"{where}: unknown key '{key}'. {suggest(name, known)}")
        if name in checked:
            raise InputError(f"{where}: '{name}' is given twice. Remove one.")
        checked[name] = value
    return checked


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, with the same ending, that becomes `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{PARTIAL_PREFIX}{secrets.token_hex(6)}{path.suffix}")
    try:
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_bytes(path: Path, data: bytes) -> None:
    """Write a file whole or not at all."""
    with replacing(path) as partial:
        partial.write_bytes(data)


def json_bytes(value: Any) -> bytes:
    return (json.dumps(value, indent=2, allow_nan=False) + "\n").encode()


def make_folder(path: Path) -> None:
    """Create an output folder, or say why it cannot be one."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be used as a folder ({error.strerror}). Choose another."
        ) from error
    if not os.access(path, os.W_OK):
        raise InputError(f"{path}: this folder cannot be written to. Choose another, or copy it.")


def relative_path(path: Path, start: Path) -> str:
    """Spell a path as seen from `start`, which tells nothing of the folders above both."""
    return Path(os.path.relpath(path, start)).as_posix()


def free_bytes(path: Path) -> int:
    """Return the free space on the disk where this folder is, or would be made."""
    absolute = path.absolute()
    nearest = next(folder for folder in (absolute, *absolute.parents) if folder.exists())
    return shutil.disk_usage(nearest).free


def size_text(size: float) -> str:
    """Format a number of bytes in MB or GB."""
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest(*parts: Any) -> str:
    """Return a stable hash of JSON-like values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


@contextmanager
def locked(folder: Path, path: Path, is_unwanted: Callable[[], bool]) -> Iterator[None]:
    """Hold the lock file `path` of a folder, and delete it at the end if it `is_unwanted`."""
    import filelock

    def remove() -> None:
        with suppress(OSError):
            if is_unwanted():
                path.unlink()

    # A soft lock is a plain file, which would block the folder for good after `kill -9`.
    lock = filelock.FileLock(path, timeout=0, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout as error:
        raise InputError(
            f"{folder}: another run is writing to it. Wait for that one, or use another "
            f"{option_name('out')}."
        ) from error
    except OSError as error:
        if error.errno not in _NO_LOCK_ERRNOS:
            raise
        remove()
        raise InputError(
            f"{folder}: its file system gives no file locks ({error.strerror}), which keep two "
            "runs from mixing their tables. Use a folder on another disk, or have locks enabled "
            "on this one."
        ) from error
    try:
        yield
    finally:
        remove()  # While it is held, so that it is never another run's. filelock allows for that.
        lock.release()


def link_or_copy(source: Path, target: Path) -> None:
    """Give a file a second name, or copy it on a disk that has no hard links."""
    target.parent.mkdir(exist_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
