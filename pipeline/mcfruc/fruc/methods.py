"""A method as a user names it: built in, in a file or module, or a Python object."""

import os
import secrets
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from mcfruc.common import values
from mcfruc.common.arrays import Picture
from mcfruc.common.errors import InputError, suggest
from mcfruc.common.files import digest
from mcfruc.common.variants import check_distinct_names
from mcfruc.fruc.method_process import MethodFile
from mcfruc.fruc.names import METHODS
from mcfruc.fruc.protocol import Interpolator, Traits
from mcfruc.fruc.user_methods import InMemoryMethod
from mcfruc.motion.full_settings import FULL, FullSearch, parse_full_variant

BUILT_IN = "built in"
"""The start of a built-in method's fingerprint."""

MethodLike = str | Callable[..., Any] | Interpolator[Any]

_USER_METHOD_HINT = "Your own is FILE.py:NAME or PACKAGE.MODULE:NAME."


@dataclass(frozen=True)
class Method:
    """A named interpolator that can be sent to another machine. Parsing runs none of its code."""

    name: str
    code: MethodFile | InMemoryMethod | None = None
    """The user's code, or None if the method is built in."""
    search: FullSearch | None = None
    """Its settings, if it is the full search or a variant of that."""
    _token: str = field(default_factory=lambda: secrets.token_hex(8), compare=False, repr=False)

    @classmethod
    def parse(cls, value: Any, where: str, folder: Path = Path(), name: str = "") -> "Method":
        """Make a method from a name, a variant, FILE.py:NAME, PACKAGE.MODULE:NAME or an object.

        A relative path starts at `folder`. `where` names the option in error messages.
        """
        if isinstance(value, Method):
            return value
        variant = parse_full_variant(value, where, "method", METHODS, name)
        if variant:
            variant_name, search = variant
            return cls(variant_name, search=search)
        if not isinstance(value, str | os.PathLike):
            if not callable(value) and not hasattr(value, "between"):
                raise InputError(f"{where}: '{value}' is no name of a method, and no function.")
            in_memory = InMemoryMethod(value)
            return cls(name or in_memory.name, in_memory)
        place, colon, attribute = str(value).strip().rpartition(":")
        if not colon:
            if attribute not in METHODS:
                hint = suggest(attribute, METHODS)
                raise InputError(f"{where}: '{attribute}' is unknown. {hint} {_USER_METHOD_HINT}")
            return cls(attribute, search=FullSearch() if attribute == FULL else None)
        if not place or not attribute.isidentifier():
            raise InputError(f"{where}: '{value}' names no function. {_USER_METHOD_HINT}")
        return cls(name or attribute, MethodFile(place, attribute, folder.absolute()))

    def __str__(self) -> str:
        """Return the method as an experiment file beside its code would spell it."""
        if self.search:
            return self.search.spell(self.name)
        return str(self.code) if isinstance(self.code, MethodFile) else self.name

    @property
    def passes_for_built_in(self) -> bool:
        """Whether it has a built-in method's name, and other code."""
        # A user could call a method `full` before we had one, and that must keep working.
        if self.code is None or self.name not in METHODS or self.name == FULL:
            return False
        return self.code.import_name != METHODS[self.name]

    def load(self) -> Interpolator[Any]:
        """Return the interpolator, which any thread may call."""
        if self.search:
            variant: Interpolator[Any] = resolve_name(METHODS[FULL])(self.search)
            return variant
        if self.code is None:
            built_in: Interpolator[Any] = resolve_name(METHODS[self.name])()
            return built_in
        return self.code.load(self.name)

    def check(self) -> None:
        """Raise InputError if the method cannot be loaded."""
        _ = self.traits

    def close(self) -> None:
        """End the method's process, if it has one."""
        if self.code:
            self.code.close()

    @cached_property
    def traits(self) -> Traits:
        """Load the method, and read what it says about itself. Raises InputError if it cannot."""
        return self.code.traits(self.name) if self.code else Traits.of(self.load())

    def between(
        self, loaded: Interpolator[Any], keys: Sequence[Any], factor: int, positions: Sequence[int]
    ) -> Iterable[Picture]:
        """Call `loaded` on the middle two of four prepared key frames. The others may be None."""
        before, first, second, after = keys
        keywords = {"outside": (before, after)} if self.traits.sees_outside else {}
        return loaded.between(first, second, factor, positions, **keywords)

    @cached_property
    def version(self) -> tuple[str, ...]:
        """The method's part of a cache key. Code with no fingerprint never matches another run."""
        version = self.traits.version  # This loads the method, which finds its files.
        if self.code is None:
            return "", version
        return self.code.fingerprint or self._token, version

    @property
    def fingerprint(self) -> str:
        """What the manifest records to tell methods of one name apart. It is empty if unknown."""
        if self.code is None:
            return f"{BUILT_IN} {digest(self.version)}"
        self.check()  # Loading it finds its files.
        return digest(self.version) if self.code.fingerprint else ""


def parse_methods(value: Any, where: str, folder: Path = Path()) -> tuple[Method, ...]:
    """Parse one method, several, or a mapping from names to methods.

    The built-in ones come first in the result, in a fixed order.
    """
    if isinstance(value, Mapping) and value:
        methods = [
            Method.parse(method_like, where, folder, str(name))
            for name, method_like in value.items()
        ]
    else:
        is_several = isinstance(value, Iterable) and not callable(value)
        listed = value if is_several else [value]
        methods = list(values.several(listed, where, lambda v, w: Method.parse(v, w, folder)))
    check_distinct_names([method.name for method in methods], "methods", where)
    taken = [method.name for method in methods if method.passes_for_built_in]
    if taken:
        raise InputError(
            f"{where}: '{taken[0]}' is the name of a built-in method, whose results yours would be "
            "taken for. Rename it."
        )
    order = list(METHODS)

    def place(method: Method) -> int:
        is_built_in = method.code is None and method.name in order
        return order.index(method.name) if is_built_in else len(order)

    return tuple(sorted(methods, key=place))
