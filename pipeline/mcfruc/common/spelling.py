"""The name by which a message calls an option: `--pix-fmt` on the command line, or `pix_fmt`.

An error or a notice gets the name from `option_name`, at the moment when it is worded. What is
written to a file always names flags, so that a results folder does not depend on its caller. A
table or a command gets the name from `flag`. A notice that is shown, and also saved in the
manifest, is made by `saved_notice`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Protocol, TypeVar

Result = TypeVar("Result")


class Spelling(Protocol):
    """A function that spells an option, with a value for it if one is given."""

    def __call__(self, name: str, value: int | str | None = None) -> str: ...


def flag(name: str, value: int | str | None = None) -> str:
    """Spell an option as on the command line: `--pix-fmt`, or `--depth 10`."""
    spelt = "--" + name.replace("_", "-")
    return spelt if value is None else f"{spelt} {value}"


def keyword(name: str, value: int | str | None = None) -> str:
    """Spell an option as in a Python call, in backquotes: `pix_fmt`, or `depth=10`."""
    return f"`{name}`" if value is None else f"`{name}={value!r}`"


_current_spelling: ContextVar[Spelling] = ContextVar("spelling", default=flag)


def option_name(name: str, value: int | str | None = None) -> str:
    """Spell an option as a keyword during a call of a public function, and otherwise as a flag."""
    return _current_spelling.get()(name, value)


@contextmanager
def using(spelling: Spelling) -> Iterator[None]:
    """Have `option_name` use this spelling in the calling thread, until the block ends."""
    earlier = _current_spelling.set(spelling)
    try:
        yield
    finally:
        _current_spelling.reset(earlier)


def keeping_spelling(work: Callable[..., Result]) -> Callable[..., Result]:
    """Wrap work for another thread or process, so that it names options as this thread does."""
    return partial(_call_using, _current_spelling.get(), work)


def _call_using(spelling: Spelling, work: Callable[..., Result], *arguments: object) -> Result:
    with using(spelling):
        return work(*arguments)


class _SavedNotice(str):
    """A text in two spellings. Its value, which JSON saves, names flags."""

    with_keywords: str

    def __str__(self) -> str:
        if _current_spelling.get() is keyword:
            return self.with_keywords
        return super().__str__()


def saved_notice(wording: Callable[[Spelling], str]) -> str:
    """Make a notice that is saved with flags, but that `str` and f-strings spell for the caller.

    `wording` is given a function that names options, and returns the text.
    """
    notice = _SavedNotice(wording(flag))
    notice.with_keywords = wording(keyword)
    return notice
