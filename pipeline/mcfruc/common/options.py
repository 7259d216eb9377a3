"""Options as fields of a dataclass.

One call of `option` gives an option's flag, help, parser, record and part in the cache keys.
`mcfruc --help` reads these classes, so their modules may import NumPy only inside functions.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from enum import Enum, auto
from typing import Any, Self

from mcfruc.common.spelling import option_name
from mcfruc.common.values import switch

Parser = Callable[[Any, str], Any]
"""A parser takes a value as it was typed, and the name by which an error should call it."""


class CacheKey(Enum):
    """The cache keys that hold an option's value."""

    ALL = auto()
    """Every key holds the value, so a change encodes and measures again. This is the default."""
    MEASUREMENTS = auto()
    """Only measurements' keys hold the value, so a change reuses the encodes."""
    IMPLIED = auto()
    """The keys hold its effect: the frames' hash, the `Encoding`, or a measurement's name."""


@dataclass(frozen=True)
class Option:
    """The definition of one option. The function `option` describes the fields."""

    parse: Parser
    metavar: str
    help: str
    default: str | None
    key: CacheKey
    record: Callable[[Any], Any]
    alias: str

    @property
    def is_switch(self) -> bool:
        return self.parse is switch


def option(
    parse: Parser,
    metavar: str = "",
    help: str = "",
    *,
    default: str | None = None,
    unset: Any = None,
    key: CacheKey = CacheKey.ALL,
    record: Callable[[Any], Any] = lambda value: value,
    alias: str = "",
) -> Any:
    """Define a field of an `Options` class.

    An option without `help` has no flag. `default` is spelt as a user would type it; without one,
    the field starts as `unset`. `record` turns a value back into what an experiment file says.
    `alias` is another spelling of its name.
    """
    return field(
        default_factory=lambda: unset if default is None else parse(default, "The default"),
        metadata={"option": Option(parse, metavar, help, default, key, record, alias)},
    )


@dataclass(frozen=True)
class Options:
    """The base of every group of options."""

    @classmethod
    def options(cls) -> dict[str, Option]:
        """Return the definition of each option in the group, by name."""
        return {item.name: item.metadata["option"] for item in fields(cls) if item.metadata}

    @classmethod
    def parse(cls, arguments: Mapping[str, Any]) -> Self:
        """Parse those of a function's arguments that belong to the group. None means not given."""
        stated = {
            name: definition
            for name, definition in cls.options().items()
            if arguments.get(name) is not None
        }
        parsed = {name: stated[name].parse(arguments[name], option_name(name)) for name in stated}
        return cls(**parsed)

    @classmethod
    def describe(cls) -> list[str]:
        """Return a line of help for each option that has a flag."""
        lines = []
        for name, option in cls.options().items():
            if option.help:
                default = f" Default: {option.default}." if option.default else ""
                lines.append(f"{name}: {option.help}{default}")
        return lines

    def record(self) -> dict[str, Any]:
        """Spell the options as an experiment file would, without those that are unset."""
        values = {name: getattr(self, name) for name in self.options()}
        return {
            name: self.options()[name].record(value)
            for name, value in values.items()
            if value not in (None, ())
        }

    def key_part(self, *kinds: CacheKey) -> tuple[tuple[str, str], ...]:
        """List the names and values that cache keys of these kinds must hold."""
        names = (name for name, definition in self.options().items() if definition.key in kinds)
        return tuple((name, repr(getattr(self, name))) for name in names)
