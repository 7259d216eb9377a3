"""Telling which files of a folder are the frames of a sequence, and in which order."""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import median_low

from mcfruc.common.errors import InputError

_IMAGE_ENDINGS = (".png", ".jpg", ".jpeg", ".tif", ".tiff")
_NUMBER = re.compile("[0-9]+")
_MOST_LISTED = 5


@dataclass(frozen=True)
class NumberedFrames:
    """The image files of a sequence in order, with warnings about their numbering."""

    files: tuple[Path, ...]
    warnings: tuple[str, ...]


def _group_images(folder: Path) -> list[list[Path]]:
    """Group the images that have the same name but for its numbers, the largest group first."""
    groups: dict[str, list[Path]] = {}
    for path in sorted(folder.iterdir()):
        if path.suffix.lower() in _IMAGE_ENDINGS and not path.name.startswith("."):
            groups.setdefault(_NUMBER.sub("/", path.stem), []).append(path)
    return sorted(groups.values(), key=len, reverse=True)


def holds_frames(folder: Path) -> bool:
    """Return whether a folder holds at least two images that are numbered alike."""
    try:
        groups = _group_images(folder)
    except OSError:
        return False
    return any(len(group) > 1 and _NUMBER.search(group[0].stem) for group in groups)


def numbered_frames(folder: Path) -> NumberedFrames:
    """List a folder's frames in natural order: 2 comes before 10."""
    if not holds_frames(folder):
        raise InputError(f"{folder}: it holds no numbered PNG, JPEG or TIFF frames.")
    files, *others = _group_images(folder)
    numbers = {path: tuple(map(int, _NUMBER.findall(path.stem))) for path in files}
    files.sort(key=numbers.__getitem__)
    fields = list(zip(*map(numbers.__getitem__, files), strict=True))
    counters = [field for field in fields if len(set(field)) == len(files)]
    if not counters or any(len(group) > 1 for group in others):
        conflicting = others[0][0] if counters else files[-1]
        raise InputError(
            f"{folder}: its frames could be ordered in more than one way, as with {files[0].name} "
            f"and {conflicting.name}. Keep one numbered sequence in each folder."
        )
    warnings = []
    if others:
        names = _format_names([group[0].name for group in others])
        warnings.append(f"These images are not numbered like the rest, and are left out: {names}.")
    if sum(len(set(field)) > 1 for field in fields) == 1:
        warnings += _gap_warnings(files, counters[0])
    return NumberedFrames(tuple(files), tuple(warnings))


def _gap_warnings(files: list[Path], counter: tuple[int, ...]) -> list[str]:
    """Warn of gaps in the numbers. They may be timestamps, so a gap is an unusually long step."""
    steps = [later - earlier for earlier, later in pairwise(counter)]
    usual = median_low(steps)
    gaps = [file.name for file, step in zip(files, steps, strict=False) if step > 1.5 * usual]
    if not gaps:
        return [f"Its frames are numbered in steps of {usual}."] if 1 < usual < 100 else []
    return [
        f"Its numbering has a gap after {_format_names(gaps)}: frames are missing. The others "
        "are taken as evenly spaced, which they are not."
    ]


def _format_names(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(names[:_MOST_LISTED]) + more
