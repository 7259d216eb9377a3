"""What suits the public functions to scripts and notebooks: keywords in messages, and progress."""

import html
import re
import sys
import time
from collections.abc import Callable
from functools import wraps
from typing import Any

from mcfruc.common.errors import McfrucError, Progress, ignore

# Quoted text, commands and other programs' output are matched first, so that they stay as they are.
_FLAG = re.compile(
    r"`[^`]*`|'[^' ]*'|\n  .*|(?<![^\s(])--([a-z][a-z-]*)(?![\w/-]|\.\w)(?: (\d+\b|auto|source))?"
)
_SECONDS_BEFORE_BAR, _SECONDS_BETWEEN_UPDATES = 1, 0.25


def with_keywords(message: str) -> str:
    """Spell a message's flags as keywords: `--pix-fmt` as pix_fmt, and `--depth 10` as depth=10."""

    def respell(match: re.Match[str]) -> str:
        if not match[1]:
            return match[0]
        value = match[2] and (match[2] if match[2].isdigit() else repr(match[2]))
        return "`" + "=".join(filter(None, (match[1].replace("-", "_"), value))) + "`"

    return _FLAG.sub(respell, message)


def speaking_of_keywords(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a public function, so that its errors and notices name keywords and not flags."""

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if notify := keywords.get("notify"):
            keywords["notify"] = lambda text: notify(with_keywords(text))
        try:
            return function(*arguments, **keywords)
        except McfrucError as error:
            error.args = with_keywords(error.args[0]), *error.args[1:]
            raise

    call.__module__ = "mcfruc"  # Pickle finds it there.
    return call


def notebook_progress() -> Progress:
    """Return a `Progress` that shows a bar in a Jupyter notebook, and nothing elsewhere."""
    ipython = sys.modules.get("IPython")
    if not ipython or not hasattr(ipython.get_ipython(), "kernel"):
        return ignore
    due, bar = time.monotonic() + _SECONDS_BEFORE_BAR, None

    def show(stage: str, share: float) -> None:
        nonlocal due, bar
        if time.monotonic() < due and not (bar and share == 1):
            return
        due, text = time.monotonic() + _SECONDS_BETWEEN_UPDATES, f"{stage}: {share:.0%}"
        markup = f'<progress value="{share}"></progress> {html.escape(text)}'
        forms = {"text/plain": text, "text/html": markup}
        if bar:
            bar.update(forms, raw=True)
        else:
            bar = sys.modules["IPython.display"].display(forms, raw=True, display_id=True)

    return show
