"""The true parameters of a synthetic video, which `mcfruc synth` leaves in a file beside it."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

GENERATOR = "mcfruc synth"

_NUMBERS = (
    "image_variance",
    "image_rho",
    "innovation_variance",
    "basic_noise",
    "memory",
    "innovation_rho",
    "shake",
    "frames",
    "seed",
)
_PAIRS = ("size", "velocity", "acceleration")


def read_truth(video: Path, sha256: str) -> dict[str, Any]:
    """Return the settings that `mcfruc synth` made a video with, or nothing for any other video."""
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        record = json.loads(video.with_suffix(".json").read_bytes())
        # Earlier releases recorded no hash, but only ever wrote Y4M.
        is_its_own = record["sha256"] == sha256 if "sha256" in record else video.suffix == ".y4m"
        if record["generator"] == GENERATOR and is_its_own:
            record = {"innovation_rho": 0, "shake": 0, "acceleration": [0, 0]} | record
            numbers = {name: float(record[name]) for name in _NUMBERS}
            pairs = {name: [float(record[name][0]), float(record[name][1])] for name in _PAIRS}
            return numbers | pairs | {"fps": str(record["fps"])}
    return {}
