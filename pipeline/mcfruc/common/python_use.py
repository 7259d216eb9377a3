"""What suits the public functions to scripts and notebooks: keywords in messages, and progress."""

import html
import sys
import time
from collections.abc import Callable
from functools import wraps
from typing import Any

from mcfruc.common.errors import Progress, ignore
from mcfruc.common.spelling import keyword, using

_SECONDS_BEFORE_BAR = 1
"""A call that ends sooner shows no bar."""
_SECONDS_BETWEEN_UPDATES = 0.25
"""Each update is a message to the browser, which a quicker rate would flood."""


def speaking_of_keywords(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a public function, so that its errors and notices name keywords and not flags."""

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with using(keyword):
            return function(*arguments, **keywords)

    call.__module__ = "mcfruc"  # Pickle finds it there.
    return call


def notebook_progress() -> Progress:
    """Return a `Progress` that shows a bar in a Jupyter notebook, and nothing elsewhere."""
    ipython = sys.modules.get("IPython")
    if not ipython or not hasattr(ipython.get_ipython(), "kernel"):
        return ignore
    next_update = time.monotonic() + _SECONDS_BEFORE_BAR
    bar = None

    def show(stage: str, share: float) -> None:
        nonlocal next_update, bar
        completes_the_bar = bar is not None and share == 1
        if time.monotonic() < next_update and not completes_the_bar:
            return
        next_update = time.monotonic() + _SECONDS_BETWEEN_UPDATES
        text = f"{stage}: {share:.0%}"
        markup = f'<progress value="{share}"></progress> {html.escape(text)}'
        forms = {"text/plain": text, "text/html": markup}
        if bar:
            bar.update(forms, raw=True)
        else:
            bar = sys.modules["IPython.display"].display(forms, raw=True, display_id=True)

    return show
