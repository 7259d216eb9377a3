"""Renaming several files of a folder: all of them, or none."""

import json
import os
from pathlib import Path

from mcfruc.common.cancel import uninterrupted
from mcfruc.common.errors import McfrucError
from mcfruc.common.files import json_bytes, write_bytes

Move = tuple[Path, Path]
"""From where, and to a name that is free by then."""

_JOURNAL = "moves.json"


def is_inside(name: str) -> bool:
    """Whether a name that was read from a file stays within its folder."""
    return not Path(name).anchor and ".." not in Path(name).parts


def move_together(moves: list[Move], scratch: Path) -> None:
    """`scratch` lies in the folder, and holds a journal for as long as the moves are unfinished."""
    folder = scratch.parent
    names = [[path.absolute().relative_to(folder).as_posix() for path in move] for move in moves]
    write_bytes(scratch / _JOURNAL, json_bytes(names))
    with uninterrupted():
        for source, target in moves:
            try:
                source.replace(target)
            except OSError as error:
                undo_unfinished(scratch)
                path = target if source.is_relative_to(scratch) else source
                raise McfrucError(
                    f"{path}: it cannot be replaced ({error.strerror}), so no result was changed. "
                    "If a program such as Excel has it open, close it. Then run the same command "
                    "again."
                ) from error
        (scratch / _JOURNAL).unlink()


def is_unfinished(scratch: Path) -> bool:
    """If so, `scratch` may hold the only copy of earlier results."""
    return os.path.lexists(scratch / _JOURNAL)


def undo_unfinished(scratch: Path) -> None:
    """Put back what a failed or killed `move_together` has moved."""
    if not is_unfinished(scratch):
        return
    try:
        for names in reversed(json.loads((scratch / _JOURNAL).read_bytes())):
            source, target = (scratch.parent / name for name in names)
            was_moved = os.path.lexists(target) and not os.path.lexists(source)
            if was_moved and all(map(is_inside, names)):
                target.replace(source)
    except (OSError, ValueError, TypeError) as error:
        raise McfrucError(
            f"{scratch}: the earlier results in it cannot be put back ({error}). Close any program "
            "that has a result open, and run the same command again. Or delete that folder, and "
            "repeat `mcfruc run`."
        ) from error
    (scratch / _JOURNAL).unlink()
