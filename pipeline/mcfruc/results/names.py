"""File names for what belongs to a sequence."""

import re

from mcfruc.common.files import digest


def file_stem(sequence: str) -> str:
    """The name itself if it is plain. Otherwise a plain likeness, kept distinct by a hash."""
    plain = re.sub(r"[^A-Za-z0-9_.-]+", "_", sequence).strip("_.-")[:80]
    return plain if plain == sequence else f"{plain or 'sequence'}-{digest(sequence)[:8]}"
