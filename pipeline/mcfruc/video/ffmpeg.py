"""Finding and running the FFmpeg program."""

import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, cast

from mcfruc.common.errors import InputError, McfrucError

QUIET = ("-hide_banner", "-nostdin", "-nostats", "-loglevel", "warning")


class FFmpegError(McfrucError):
    def __init__(self, problem: str, arguments: Sequence[str], log: str) -> None:
        super().__init__(problem, arguments, log)
        self.log = log

    def __str__(self) -> str:
        problem, arguments, log = self.args
        ending = "\n".join(f"    {line}" for line in log.splitlines()[-15:]) or "    (empty)"
        return (
            f"FFmpeg {problem}.\n  command: {shlex.join(['ffmpeg', *arguments])}\n  log:\n{ending}"
        )


def ffmpeg_program() -> str:
    """The build named by MCFRUC_FFMPEG, or else the bundled one, which makes results repeatable."""
    if named := os.environ.get("MCFRUC_FFMPEG"):
        if found := shutil.which(named):
            return str(Path(found).absolute())
        raise InputError(
            f"MCFRUC_FFMPEG names '{named}', which is not a program. Correct it, or unset it to "
            "use the bundled FFmpeg."
        )
    import imageio_ffmpeg

    try:
        return str(imageio_ffmpeg.get_ffmpeg_exe())
    except RuntimeError as error:
        raise InputError(
            "There is no bundled FFmpeg for this platform. Install one with libx264, and name it "
            "in MCFRUC_FFMPEG."
        ) from error


def feeding(
    arguments: Sequence[str], folder: Path | None = None
) -> AbstractContextManager[BinaryIO]:
    """Run FFmpeg in `folder` and yield its standard input. Raises FFmpegError if it fails.

    `arguments` is ffmpeg-python's `compile()[1:]`. FFmpeg is killed if the block raises, and ends
    by itself if this process is killed, because its pipe closes.
    """
    return _piped(arguments, folder, "stdin")


def reading(arguments: Sequence[str]) -> AbstractContextManager[BinaryIO]:
    """The same for its standard output, which the block must read to its end."""
    return _piped(arguments, None, "stdout")


@contextmanager
def _piped(arguments: Sequence[str], folder: Path | None, end: str) -> Iterator[BinaryIO]:
    # The log goes to a file: a full pipe would deadlock both processes.
    with tempfile.TemporaryFile(dir=folder) as log:
        process = subprocess.Popen(
            [ffmpeg_program(), *arguments],
            stdin=subprocess.PIPE if end == "stdin" else subprocess.DEVNULL,
            stdout=subprocess.PIPE if end == "stdout" else subprocess.DEVNULL,
            stderr=log,
            cwd=folder,
        )
        pipe, hung_up = cast(BinaryIO, getattr(process, end)), False
        try:
            try:
                yield pipe
                pipe.close()
            except BrokenPipeError:
                hung_up = True
            code = process.wait()
        finally:
            process.kill()
            process.wait()
            with suppress(OSError):
                pipe.close()
        if code or hung_up:
            log.seek(0)
            problem = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
            problem = problem if code else "stopped reading its input"
            raise FFmpegError(problem, arguments, log.read().decode(errors="replace"))
