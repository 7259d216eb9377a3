"""The settings of the full search, and the variants of it that a user names.

They stand apart from the search, so that parsing them loads no compiler.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from mcfruc.common import values
from mcfruc.common.errors import InputError
from mcfruc.common.variants import check_variant_name, split_definition

FULL = "full"
"""The name of the estimator and of the method, with the default settings."""

STEPS = (1.0, 0.5, 0.25, 0.125)
"""The steps that halving reaches, down to the finest for which there is a filter."""
BLOCKS = (4, 8, 16, 32)
"""The sides of a block. The kernels compare four pixels at a time, and have buffers for 32."""
LONGEST_RANGE = 128
"""The time grows with the range squared, so this is already 60 times as slow as the default."""

_EXAMPLE = "as in fine=full:step=0.25"
_WITH_SETTINGS = re.compile(rf"\s*{FULL}\s*:.*=.*", re.DOTALL)
_WITH_NAME = re.compile(rf"([^=:]*)=(\s*{FULL}\s*(?::.*)?)", re.DOTALL)


@dataclass(frozen=True)
class FullSearch:
    """The settings of an exhaustive block search."""

    step: float = 0.5
    """The finest step of a vector, in pixels."""
    block: int = 16
    """The side of a block, in pixels."""
    range: int = 16
    """The whole pixels that are searched in each direction."""

    @property
    def key_frame_range(self) -> int:
        """The range from one key frame to the next, which is that from the centre frame to each."""
        return 2 * self.range

    def spell(self, name: str) -> str:
        """Spell the variant of this name as a user would."""
        if name == FULL:
            return FULL
        default = vars(FullSearch())
        changed = [f"{key}={value:g}" for key, value in vars(self).items() if value != default[key]]
        return ":".join([f"{name}={FULL}", *changed])

    @property
    def columns(self) -> dict[str, float]:
        """The settings as columns of coding.csv and fruc.csv."""
        return {"search_step": self.step, "search_block": self.block, "search_range": self.range}


class FullVariant(NamedTuple):
    """A full search under the name that a user gave it."""

    name: str
    search: FullSearch


def parse_full_variant(
    value: object, where: str, kind: str, built_in: Iterable[str], name: str = ""
) -> FullVariant | None:
    """Parse a variant of the full search into its name and settings. Return None for all else.

    `value` is the text NAME=full:SETTING=VALUE:…. If `name` is given, it is instead the text after
    the first equals sign, or a table whose key `kind` is "full". `kind` is "estimator" or "method".
    """
    if isinstance(value, str) and not name:
        if _WITH_SETTINGS.fullmatch(value):
            raise InputError(f"{where}: '{value}' has settings, so it needs a name, {_EXAMPLE}.")
        named = _WITH_NAME.fullmatch(value)
        if not named:
            return None
        name = named[1].strip()
        table = split_definition(named[2], kind, where, _EXAMPLE)
    elif isinstance(value, str) and (value.strip() == FULL or _WITH_SETTINGS.fullmatch(value)):
        table = split_definition(value, kind, where, _EXAMPLE)
    elif isinstance(value, Mapping) and name and value.get(kind) == FULL:
        table = dict(value)
    else:
        return None
    search = _parse_settings({key: table[key] for key in table if key != kind}, f"{where}: {name}")
    if name in built_in and (name, search) != (FULL, FullSearch()):
        raise InputError(
            f"{where}: '{name}' is the name of a built-in {kind}, whose results yours would be "
            f"taken for. Choose another, {_EXAMPLE}."
        )
    check_variant_name(name, where)
    return FullVariant(name, search)


def _parse_settings(settings: Mapping[str, object], where: str) -> FullSearch:
    parsed: dict[str, Any] = {}
    for key, value in settings.items():
        setting = values.choice(key, where, ("step", "block", "range"))
        if setting == "range":
            parsed[setting] = values.whole_number(value, f"{where}: range", 1, LONGEST_RANGE)
        else:
            allowed = STEPS if setting == "step" else BLOCKS
            parsed[setting] = _one_of(value, f"{where}: {setting}", allowed)
    return FullSearch(**parsed)


def _one_of(value: object, name: str, allowed: tuple[float, ...]) -> float:
    try:
        return allowed[allowed.index(float(str(value)))]
    except ValueError:
        listed = ", ".join(f"{number:g}" for number in allowed)
        raise InputError(f"{name} must be one of {listed}, not '{value}'.") from None
