"""What a video file is read as."""

from pathlib import Path
from typing import Any

from mcfruc.video.content.survey import survey
from mcfruc.video.formats.hints import Hints
from mcfruc.video.opening import open_sequence
from mcfruc.video.sequence import Selection


def probe(
    path: str | Path,
    *,
    size: str | tuple[int, int] | None = None,
    pix_fmt: str | None = None,
    fps: str | float | None = None,
    start: int | None = None,
    frames: int | None = None,
    crop: str | tuple[int, int] | None = None,
) -> dict[str, Any]:
    """What `mcfruc probe --json` prints. Every selected frame is read."""
    selection = Selection.parse(start, frames, crop)
    sequence = open_sequence(Path(path), Hints.parse(size, pix_fmt, fps))
    found = survey(sequence, selection)
    return {
        "path": str(path),
        "kind": sequence.kind,
        "fps": float(sequence.fps),
        "bit_depth": sequence.bit_depth,
        "pix_fmt": sequence.pix_fmt,
        "origins": dict(sequence.origins),
        **vars(found),
        "warnings": [*sequence.warnings, *found.warnings],
    }
