"""Whether a container is as long as its own structure says. Stated durations are too unsure."""

from pathlib import Path
from typing import BinaryIO

_SEGMENT = b"\x18\x53\x80\x67"
_BOXES = (b"ftyp", b"moov", b"mdat", b"wide", b"free", b"skip", b"styp", b"sidx", b"moof", b"mfra")
_UNKNOWN_RIFF_SIZES = (0, 0xFFFFFFFF)


def is_cut_short(path: Path) -> bool | None:
    """None if its format does not say, as MPEG-TS, or a file that was written to a pipe."""
    length = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(256)
        if head.startswith(b"RIFF"):
            end = _riff_end(file)
        elif head[4:8] in _BOXES:
            end = _boxes_end(file, length)
        elif head.startswith(b"\x1a\x45\xdf\xa3"):
            end = _segment_end(head)
        else:
            end = None
    return None if end is None else end > length


def _riff_end(file: BinaryIO) -> int | None:
    """A long AVI file is several RIFF chunks."""
    end = file.seek(0)
    while (header := file.read(8)).startswith(b"RIFF"):
        if (size := int.from_bytes(header[4:], "little")) in _UNKNOWN_RIFF_SIZES:
            return None
        end = file.seek(end + end % 2 + 8 + size)
        file.seek(end % 2, 1)
    return end


def _boxes_end(file: BinaryIO, length: int) -> int | None:
    end = file.seek(0)
    while len(header := file.read(16)) >= 8:
        size = int.from_bytes(header[:4], "big")
        size = int.from_bytes(header[8:], "big") if size == 1 else size
        if size < 8:  # The box runs to the end of the file.
            return None
        if end + size > length:
            # Cameras append data of their own, which is no box.
            return end + size if header[4:8] in _BOXES else end
        end = file.seek(end + size)
    return end


def _segment_end(head: bytes) -> int | None:
    before, found, rest = head.partition(_SEGMENT)
    if not found or not rest or not rest[0]:
        return None
    digits = 9 - rest[0].bit_length()
    unknown = (1 << 7 * digits) - 1
    size = int.from_bytes(rest[:digits], "big") & unknown
    return None if size == unknown else len(before) + len(found) + digits + size
