"""Running a user's program to its end, within a time limit, and leaving no child behind."""

import os
import shlex
import subprocess
import time
from contextlib import suppress
from pathlib import Path

from mcfruc.common.errors import McfrucError
from mcfruc.common.parallel import raise_if_cancelled
from mcfruc.common.process_group import process_group

_LOG = ".mcfruc-output"
_POLL_SECONDS = 0.05
"""The end of a program, and Ctrl-C, are noticed within this time."""
_SHOWN_LINES = 15
"""The last lines of a failed program's output, which its error quotes."""
_SHOWN_CHARACTERS = 4000
"""A progress bar without line breaks can make one line of any length."""
_READ_BYTES = 1 << 20
"""Only so much is read from each end of a log, since a program may print without limit."""


def run_program(
    name: str, command: list[str], folder: Path, seconds: float, outputs: list[str]
) -> None:
    """Run an encoder's command in `folder`, for at most `seconds`.

    Raises McfrucError, with the last lines that it printed, if it fails or leaves one of the files
    in `outputs` unwritten.
    """
    with (folder / _LOG).open("wb") as log:
        try:
            with process_group() as group:
                process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    cwd=folder,
                    process_group=group,
                )
                problem = _wait(process, seconds)
        except OSError as error:
            problem = f"cannot be started ({error.strerror})"
    unwritten = [output for output in outputs if not _is_written(folder / output)]
    if unwritten and not problem:
        problem = f"exited with code 0, but did not write {unwritten[0]}"
    if problem:
        end_of_log = read_log(folder)[-_SHOWN_CHARACTERS:]
        lines = end_of_log.splitlines()[-_SHOWN_LINES:] or ["(none)"]
        quoted = "".join(f"\n    {line}" for line in lines)
        raise McfrucError(
            f"The program of {name} {problem}.\n  command: {shlex.join(command)}\n  output:{quoted}"
        )


def _is_written(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def read_log(folder: Path) -> str:
    """Return what the program that ran in this folder has printed, or its start and its end."""
    with suppress(FileNotFoundError), (folder / _LOG).open("rb") as log:
        start = log.read(_READ_BYTES)
        length = log.seek(0, os.SEEK_END)
        log.seek(max(len(start), length - _READ_BYTES))
        return (start + log.read()).decode(errors="replace")
    return ""


def _wait(process: "subprocess.Popen[bytes]", seconds: float) -> str:
    """Wait for a process, and say how it failed, if it did."""
    deadline = time.monotonic() + seconds
    try:
        while process.poll() is None:
            raise_if_cancelled()
            if time.monotonic() > deadline:
                return f"was stopped after {seconds:.0f} s. If it needs longer, raise its timeout"
            time.sleep(_POLL_SECONDS)
    finally:
        process.kill()
        code = process.wait()
    if code < 0:
        return f"was killed by signal {-code}"
    return f"exited with code {code}" if code else ""
