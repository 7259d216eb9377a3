"""The encoders as a user names them: built in, variants of those, or programs."""

import re
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from mcfruc.codec.encoders import ENCODERS
from mcfruc.codec.program import ProgramEncoder
from mcfruc.codec.protocol import Encoder
from mcfruc.common import values
from mcfruc.common.errors import InputError
from mcfruc.common.variants import check_distinct_names, check_variant_name, split_definition

_EXAMPLE = "as in slow=x264:preset=veryslow"
_SETTING_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]*")
_LONGEST_VALUE = 999
"""This leaves room for a path or a list, and keeps a command within the system's limit."""


def parse_encoders(
    value: Any, where: str, folder: Path = Path(), defined: Iterable[Encoder] = ()
) -> tuple[Encoder, ...]:
    """Parse a list or a table of encoders. The built-in ones come first, and the rest by name.

    Relative paths start at `folder`. A bare name may also be that of one of `defined`.
    """
    known: dict[str, Encoder] = {**ENCODERS, **{encoder.name: encoder for encoder in defined}}
    if isinstance(value, Mapping) and value:
        encoders = [_define(str(name), entry, where, folder) for name, entry in value.items()]
    else:
        items = _split(value, known) if isinstance(value, str) else value
        encoders = list(values.several(items, where, partial(_parse, known=known, folder=folder)))
    check_distinct_names([encoder.name for encoder in encoders], "encoders", where)
    return tuple(sorted(encoders, key=lambda encoder: encoder_order(encoder.name)))


def encoder_order(name: str) -> tuple[int, str]:
    """Return the key by which encoders are sorted in the tables."""
    place = list(ENCODERS).index(name) if name in ENCODERS else len(ENCODERS)
    return place, name


def record_encoders(encoders: Iterable[Encoder]) -> list[str] | dict[str, Any]:
    """Spell encoders as an experiment file would: as names, or as a table if any needs one."""
    table = {encoder.name: encoder.record() for encoder in encoders}
    return table if any(table.values()) else list(table)


def _split(text: str, known: Mapping[str, Encoder]) -> list[str]:
    """Split at commas, but for those inside a setting's value, such as `deblock=1,1`."""
    items: list[str] = []
    for part in text.split(","):
        head = part.partition(":")[0].strip()
        follows_settings = bool(items) and ":" in items[-1]
        starts_an_encoder = head in known or "=" in head
        if follows_settings and not starts_an_encoder:
            items[-1] += f",{part}"
        else:
            items.append(part)
    return items


def _parse(item: Any, where: str, known: Mapping[str, Encoder], folder: Path) -> Encoder:
    """Parse NAME, or NAME=ENCODER:SETTING=VALUE:…"""
    if isinstance(item, Mapping):
        raise InputError(
            f"{where}: give each encoder a table with a name, such as [encoders.slow]."
        )
    text = str(item).strip()
    if "=" in text.partition(":")[0]:
        name, _, definition = text.partition("=")
        return _define(name.strip(), definition, where, folder)
    if ":" in text:
        raise InputError(f"{where}: '{text}' has settings, so it needs a name, {_EXAMPLE}.")
    return known[values.choice(text, where, known)]


def _define(name: str, definition: Any, where: str, folder: Path) -> Encoder:
    """Make the encoder that a table or the text ENCODER:SETTING=VALUE:… describes."""
    table = definition
    if isinstance(definition, str):
        table = split_definition(definition, "encoder", where, _EXAMPLE)
    if not isinstance(table, Mapping):
        raise InputError(f"{where}: {name} must be a table with `encoder` or `command`.")
    if name in ENCODERS and table in ({}, {"encoder": name}):
        return ENCODERS[name]
    if name in ENCODERS:
        raise InputError(
            f"{where}: '{name}' is the name of a built-in encoder, whose results yours would be "
            f"taken for. Choose another, {_EXAMPLE}."
        )
    check_variant_name(name, where)
    where = f"{where}: {name}"
    if "command" in table:
        return ProgramEncoder.parse(name, table, where, folder)
    if "encoder" not in table:
        raise InputError(f'{where} needs a built-in encoder, as in encoder = "x264", or a command.')
    base = ENCODERS[values.choice(table["encoder"], where, ENCODERS)]
    settings = (_setting(key, value, where) for key, value in table.items() if key != "encoder")
    return base.variant(name, tuple(settings), folder)


def _setting(name: Any, value: Any, where: str) -> tuple[str, str]:
    text = str(int(value) if isinstance(value, bool) else value)
    is_one_value = isinstance(value, str | int | float)
    is_plain = text.isprintable() and 0 < len(text) <= _LONGEST_VALUE
    if not (_SETTING_NAME.fullmatch(str(name)) and is_one_value and is_plain):
        raise InputError(
            f"{where}: '{name}={value}' is not a setting with one value, such as ref=3."
        )
    return str(name), text
