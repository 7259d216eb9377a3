"""Making a TIFF file fit for FFmpeg's strict mode, which takes any unknown tag for damage."""

import struct

_ENTRY = 12
_SAMPLE_FORMAT, _UNSIGNED = 339, 1
_LAYOUT_TAGS = frozenset(
    (256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 292, 293, 317, 320, 530)
) | frozenset(range(322, 326))
"""Size, depth, compression, palette, strips and tiles."""


def without_metadata(data: bytes) -> bytes:
    """Raises ValueError if its directory is cut short, or its samples are not unsigned."""
    order = "<" if data.startswith(b"II") else ">"
    kept = []
    try:
        (start,) = struct.unpack_from(f"{order}I", data, 4)
        (count,) = struct.unpack_from(f"{order}H", data, start)
        end = start + 2 + count * _ENTRY
        for at in range(start + 2, end, _ENTRY):
            tag, _, length, offset = struct.unpack_from(f"{order}HHII", data, at)
            if tag in _LAYOUT_TAGS:
                kept.append(data[at : at + _ENTRY])
            elif tag == _SAMPLE_FORMAT:
                (kind,) = struct.unpack_from(f"{order}H", data, offset if length > 2 else at + 8)
                if kind != _UNSIGNED:  # FFmpeg would read them as if they were.
                    raise ValueError("signed or floating-point samples")
    except struct.error as error:
        raise ValueError("a truncated directory") from error
    directory = struct.pack(f"{order}H", len(kept)) + b"".join(kept)
    return data[:start] + directory.ljust(end - start, b"\0") + data[end:]
