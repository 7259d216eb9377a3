"""The spelling NAME=BASE:SETTING=VALUE:…, which names a variant of an encoder or of a search."""

import re

from mcfruc.common.errors import InputError

_NAME = re.compile(r"[^\s,:=\x00-\x1f]([^,:=\x00-\x1f]{0,58}[^\s,:=\x00-\x1f])?")


def check_variant_name(name: str, where: str) -> None:
    """Refuse a name that could not stand in that spelling."""
    if not _NAME.fullmatch(name):
        raise InputError(f"{where}: '{name}' is no name. Use 1 to 60 characters, without , : or =.")


def check_distinct_names(names: list[str], kind: str, where: str) -> None:
    """Refuse two things of one name. `kind` says what they are, as in "encoders"."""
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{where}: two {kind} are called '{name}'. Rename one.")


def split_definition(text: str, kind: str, where: str, example: str) -> dict[str, str]:
    """Turn BASE:SETTING=VALUE:… into a table, with the base under the key `kind`."""
    base, *settings = text.split(":")
    table = {kind: base.strip()}
    for setting in settings:
        name, equals, value = map(str.strip, setting.partition("="))
        if not equals:
            raise InputError(f"{where}: '{setting}' must be SETTING=VALUE, {example}.")
        if name in table:
            raise InputError(f"{where}: '{name}' is set twice. Keep one.")
        table[name] = value
    return table
