"""Printing notices and progress on stderr, and tables on stdout.

Users' text is never read as markup.
"""

import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from mcfruc.common.errors import Progress

_SECONDS_BETWEEN_LOG_LINES = 10
"""More lines of progress than this would bury the notices in a log."""


def notify(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Show progress as a bar with the time remaining, or in a log as an occasional line."""
    if not sys.stderr.isatty():
        yield _LoggedProgress()
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True),
        redirect_stdout=False,
        speed_estimate_period=3600,
    ) as bars:
        stages: dict[str, progress.TaskID] = {}

        def show(stage: str, share: float) -> None:
            if stage not in stages:
                stages[stage] = bars.add_task(stage, total=1)
            bars.update(stages[stage], completed=share)

        yield show


class _LoggedProgress:
    """A `Progress` that prints a line now and then, for a stderr that is no terminal."""

    def __init__(self) -> None:
        self._starts: dict[str, float] = {}
        self._last_line = time.monotonic()

    def __call__(self, stage: str, share: float) -> None:
        now = time.monotonic()
        start = self._starts.setdefault(stage, now)
        elapsed = now - start
        if 0 < share < 1 and now - self._last_line > _SECONDS_BETWEEN_LOG_LINES:
            remaining = elapsed * (1 - share) / share
            minutes, seconds = divmod(round(remaining), 60)
            notify(f"{stage}: {share:.0%}, about {minutes}:{seconds:02d} remaining")
            self._last_line = now


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], widest: int = 1000) -> None:
    """Print a table within the terminal's width, and within `widest` columns."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*row)
    width = min(Console().width, widest) if sys.stdout.isatty() else widest
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))
