"""File names for what belongs to a sequence."""

import re
from collections.abc import Mapping

from mcfruc.common.files import digest
from mcfruc.results.schema import DEFAULT_ENCODER, SERIES


def file_stem(sequence: str) -> str:
    """The name itself if it is plain. Otherwise a plain likeness, kept distinct by a hash."""
    plain = re.sub(r"[^A-Za-z0-9_.-]+", "_", sequence).strip("_.-")[:80]
    return plain if plain == sequence else f"{plain or 'sequence'}-{digest(sequence)[:8]}"


def series_stem(keys: Mapping[str, str]) -> str:
    """From those of the series columns that `keys` has."""
    named = {**keys, "encoder": ""} if keys.get("encoder") == DEFAULT_ENCODER else keys
    return "_".join(map(file_stem, filter(None, map(named.get, SERIES))))
