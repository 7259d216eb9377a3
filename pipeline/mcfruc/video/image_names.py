"""Telling which files of a folder are the frames of a sequence."""

from dataclasses import dataclass
from pathlib import Path

from mcfruc.common.errors import InputError
from mcfruc.video.frame_order import NUMBER, Order, order_names

READ_FORMATS = "PNG, JPEG, TIFF, BMP, PGM, PPM, TGA or WebP"
TIFF_ENDINGS = (".tif", ".tiff", ".btf", ".tf8")
TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

_USUAL_ENDINGS = (".png", ".jpg", ".jpeg", *TIFF_ENDINGS)
_RARER_ENDINGS = (".bmp", ".pgm", ".ppm", ".pbm", ".pnm", ".tga", ".webp", ".jpe", ".jfif")
_FLOAT_ENDINGS = (".exr", ".hdr", ".pfm")
_UNREAD_ENDINGS = (
    *_FLOAT_ENDINGS,
    *".apng .avif .blp .cin .dds .dib .dng .dpx .eps .gif .heic .icns .ico .im .j2k".split(),  # noqa: SIM905
    *".jp2 .jxl .mpo .msp .palm .pam .pcx .pdf .psd .qoi .ras .sgi .spi .sr .xbm".split(),  # noqa: SIM905
)
_MOST_LISTED = 5
"""A warning names this many files, and only counts the others."""

_Group = dict[Path, str]
"""Files that are named alike, each with the part of its name that numbers it."""


@dataclass(frozen=True)
class NumberedFrames:
    """The image files of a sequence in order, with warnings about their numbering."""

    files: tuple[Path, ...]
    warnings: tuple[str, ...]


def is_tiff(path: Path) -> bool:
    """Return whether a file starts as TIFF does. Its ending might be wrong."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) in TIFF_SIGNATURES
    except OSError:
        return False


def holds_frames(folder: Path, readable: bool = True) -> bool:
    """Return whether a folder holds images that are numbered alike, in a format that is read.

    If `readable` is False, look for images in the formats that are not read instead.
    """
    choices = (_USUAL_ENDINGS, _RARER_ENDINGS) if readable else (_UNREAD_ENDINGS,)
    try:
        return any(_group_images(_list_images(folder, endings)) for endings in choices)
    except InputError:
        return False


def numbered_frames(folder: Path) -> NumberedFrames:
    """List a folder's frames in the order of their numbers."""
    usual = _list_images(folder, _USUAL_ENDINGS)
    rarer = _list_images(folder, _RARER_ENDINGS)
    # Beside PNG or JPEG frames, PGM and the like tend to be depth maps or masks.
    groups = _group_images(usual) or _group_images(rarer)
    if not groups:
        raise InputError(f"{folder}: {_why_no_frames(folder)}")
    frames, *others = groups
    files = list(frames)
    order = order_names(list(frames.values()))
    rivals = [next(iter(group)) for group in others if len(group) > 1]
    if order is None or rivals:
        raise InputError(
            f"{folder}: its frames could be ordered in more than one way, as with {files[0].name} "
            f"and {(rivals or files)[-1].name}. Keep one numbered sequence in each folder."
        )
    warnings = []
    left_out = [path for path in (*usual, *rarer) if path not in frames]
    if left_out:
        names = _format_names(left_out)
        warnings.append(f"These images are not numbered like the rest, and are left out: {names}.")
    labelled = [path for path, numbering in frames.items() if numbering != path.stem]
    if labelled:
        names = _format_names(labelled)
        warnings.append(
            f"These images have a label after the number, and count as frames: {names}."
        )
    warnings += _step_warnings(files, order)
    return NumberedFrames(tuple(files[index] for index in order.indices), tuple(warnings))


def _list_images(folder: Path, endings: tuple[str, ...]) -> list[Path]:
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be listed ({error.strerror}).") from error
    return [p for p in paths if p.suffix.lower() in endings and not p.name.startswith(".")]


def _group_images(paths: list[Path]) -> list[_Group]:
    """Group the images that are numbered alike, the largest group first.

    There are no groups unless one of them has at least two images.

    What follows a number is a label, as in `frame_01_gt`, if dropping it makes a longer sequence
    in which no number comes twice.
    """
    groups = _group_by_pattern({path: path.stem for path in paths})
    ends = {path: [match.end() for match in NUMBER.finditer(path.stem)] for path in paths}
    for count in range(max(map(len, ends.values()), default=0), 0, -1):
        cut = {path: path.stem[: max(at[:count], default=None)] for path, at in ends.items()}
        merged = _group_by_pattern(cut)
        if len(merged[0]) > len(groups[0]) and order_names(list(merged[0].values())):
            groups = merged
    return groups if groups and len(groups[0]) > 1 else []


def _group_by_pattern(numberings: _Group) -> list[_Group]:
    groups: dict[str, _Group] = {}
    for path, numbering in numberings.items():
        pattern = NUMBER.sub("/", numbering) if NUMBER.search(numbering) else path.name
        groups.setdefault(pattern, {})[path] = numbering
    return sorted(groups.values(), key=len, reverse=True)


def _why_no_frames(folder: Path) -> str:
    unread = _group_images(_list_images(folder, _UNREAD_ENDINGS))
    if not unread:
        return f"it holds no numbered frames in {READ_FORMATS}."
    ending = next(iter(unread[0])).suffix.lower()
    cause = "hold floating point" if ending in _FLOAT_ENDINGS else "are not read"
    return f"its frames are {ending} files, which {cause}. Convert them to PNG of 8 or 16 bits."


def _step_warnings(files: list[Path], order: Order) -> list[str]:
    if order.usual_step is None:
        names = _format_names([files[index] for index in order.indices])
        return [f"No number rises through all its names. Check that this order is right: {names}."]
    if order.gaps:
        return [
            f"Its numbering has a gap after {_format_names([files[i] for i in order.gaps])}: "
            "frames are missing. The others are taken as evenly spaced, which they are not."
        ]
    if order.usual_step in range(2, 100):
        return [f"Its frames are numbered in steps of {order.usual_step}."]
    return []


def _format_names(paths: list[Path]) -> str:
    more = f" and {len(paths) - _MOST_LISTED} more" if len(paths) > _MOST_LISTED else ""
    return ", ".join(path.name for path in paths[:_MOST_LISTED]) + more
