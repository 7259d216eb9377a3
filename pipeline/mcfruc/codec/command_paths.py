"""Finding the paths of the user's files in the words of a program's command.

They are needed twice. The files' contents enter the cache keys, and the program is given full
paths, since it runs in an empty folder. Only the path of a file that exists is recognised.
"""

import glob
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from mcfruc.codec.named_files import find_file, full_path, is_like_a_path
from mcfruc.codec.placeholders import FILE_PLACEHOLDERS, PLACEHOLDER, fill, placeholders_in

_LIST_ITEM = re.compile(r"[^\s=:,@][^\s=:,]*")
"""An item of a word such as `ref=1:cqmfile=m.cfg`, or of a line for a shell.

A leading `@`, as in `@options.txt`, is no part of it.
"""
_ANY_NUMBER = "[0-9]*"
"""The glob pattern for a placeholder's value: a digit, and then anything."""


@dataclass(frozen=True)
class PathInWord:
    """A path, and where it stands in one word of a command."""

    text: str
    start: int
    files: list[Path]
    """The file that it names. A path such as `qp{qp}.cfg` names all that it may stand for."""
    is_list_item: bool

    @property
    def end(self) -> int:
        return self.start + len(self.text)


def paths_in_word(word: str, folder: Path) -> list[PathInWord]:
    """Find the paths in a word, from left to right. A relative path starts at `folder`.

    The whole word is tried first, then all that follows its first `=`, and only then its items. So
    in the first two cases a path may hold spaces, commas and colons.
    """
    _, _, after_equals = word.partition("=")
    for text in (word, after_equals):
        files = _files_named(text, folder)
        if files:
            return [PathInWord(text, len(word) - len(text), files, is_list_item=False)]
    is_shell_line = len(word.split()) > 1
    paths = []
    for item in _LIST_ITEM.finditer(word):
        text = item.group()
        if is_shell_line and _shell_may_write(text, text_before=word[: item.start()]):
            continue
        files = _files_named(text, folder)
        if files:
            paths.append(PathInWord(text, item.start(), files, is_list_item=True))
    return paths


def _shell_may_write(path: str, text_before: str) -> bool:
    """Tell whether a path in a line for a shell may be an output: a relative one, or after `>`."""
    is_relative = not full_path(path, Path()).is_absolute()
    return is_relative or text_before.rstrip().endswith(">")


def _files_named(text: str, folder: Path) -> list[Path]:
    """Return the file that a text names, or all that `qp{qp}.cfg` and the like may stand for."""
    placeholders = placeholders_in(text)
    if not placeholders:
        file = find_file(text, folder)
        return [file] if file else []
    if placeholders.intersection(FILE_PLACEHOLDERS):  # Such as `{output}.log`, which is ours.
        return []
    # Without a letter of its own it is a number, such as `{fps_num}/{fps_den}`.
    has_letters = any(character.isalpha() for character in PLACEHOLDER.sub("", text))
    if not has_letters or not is_like_a_path(text):
        return []
    pattern = PLACEHOLDER.sub(_ANY_NUMBER, glob.escape(str(full_path(text, folder))))
    matches = glob.glob(pattern)  # noqa: PTH207 - pathlib takes no full path as a pattern.
    return sorted(Path(match) for match in matches if Path(match).is_file())


def fill_with_full_paths(word: str, values: Mapping[str, object], folder: Path) -> str:
    """Replace a word's placeholders with their values, and its paths with full ones."""
    pieces = []
    copied_up_to = 0
    for path in paths_in_word(word, folder):
        pieces.append(fill(word[copied_up_to : path.start], values))
        # The folder is added last, since its own name may have braces.
        pieces.append(str(full_path(fill(path.text, values), folder)))
        copied_up_to = path.end
    pieces.append(fill(word[copied_up_to:], values))
    return "".join(pieces)
