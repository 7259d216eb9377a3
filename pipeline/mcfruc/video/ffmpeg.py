"""Finding and running the FFmpeg program."""

import errno
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import BinaryIO, cast

from mcfruc.common.errors import InputError, McfrucError

QUIET = ("-hide_banner", "-nostdin", "-nostats", "-loglevel", "warning")
OLDEST_LIBAVCODEC = (59, 37)
"""The libavcodec version of FFmpeg 5.1, which brought `-fps_mode`."""


class FFmpegError(McfrucError):
    """A failure of the FFmpeg program, shown with its command and the end of its log."""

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
    """Return the path of the FFmpeg that MCFRUC_FFMPEG names, or else of the bundled one.

    The bundled build makes results repeatable.
    """
    named = os.environ.get("MCFRUC_FFMPEG")
    if named:
        program = shutil.which(named)
        if program:
            return str(Path(program).absolute())
        raise InputError(
            f"MCFRUC_FFMPEG names '{named}', which is not a program. Correct it, or unset it to "
            "use the bundled FFmpeg."
        )
    import imageio_ffmpeg

    try:
        bundled = imageio_ffmpeg.get_ffmpeg_exe()
    except RuntimeError as error:
        raise InputError(
            "There is no bundled FFmpeg for this platform. Install one with libx264, and name it "
            "in MCFRUC_FFMPEG."
        ) from error
    # It may be a bare name: from IMAGEIO_FFMPEG_EXE, or where nothing is bundled.
    program = shutil.which(bundled)
    if program:
        return str(Path(program).absolute())
    raise InputError(f"'{bundled}' is not a program. Correct or unset IMAGEIO_FFMPEG_EXE.")


def ffmpeg_banner() -> str:
    """Return what `ffmpeg -version` prints, after checking that the version is recent enough."""
    program = Path(ffmpeg_program())
    return _banner_of(program, program.stat().st_mtime_ns)


@cache
def _banner_of(program: Path, modified: int) -> str:
    """Read and check a program's banner. `modified` serves only to expire the cache."""
    try:
        banner = output_of(program, "-version")
    except OSError as error:
        raise InputError(f"{program} cannot be run ({error.strerror}).") from error
    if library_version(banner) < OLDEST_LIBAVCODEC:
        raise InputError(
            f"{program} is too old: mcfruc needs FFmpeg 5.1 or later. Name another in "
            "MCFRUC_FFMPEG, or unset that and IMAGEIO_FFMPEG_EXE to use the bundled one."
        )
    return banner


def library_version(banner: str) -> tuple[int, int]:
    """Return the version of libavcodec, which snapshots state too. Unknown counts as the latest."""
    match = re.search(r"libavcodec +(\d+)\. *(\d+)", banner)
    return (int(match[1]), int(match[2])) if match else (999, 0)


def output_of(*command: str | Path) -> str:
    """Run a command and return its standard output, whatever its exit code."""
    process = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    return process.stdout.decode(errors="replace")


def pipe_to_ffmpeg(
    arguments: Sequence[str], folder: Path | None = None
) -> AbstractContextManager[BinaryIO]:
    """Run FFmpeg in `folder` and yield its standard input. Raises FFmpegError if it fails.

    `arguments` is ffmpeg-python's `compile()[1:]`. FFmpeg is killed if the block raises, and ends
    by itself if this process is killed, because its pipe closes.
    """
    return _run_piped(arguments, folder, "stdin")


def pipe_from_ffmpeg(arguments: Sequence[str]) -> AbstractContextManager[BinaryIO]:
    """Run FFmpeg as `pipe_to_ffmpeg` does, and yield its standard output, to be read to its end."""
    return _run_piped(arguments, None, "stdout")


@contextmanager
def _run_piped(arguments: Sequence[str], folder: Path | None, end: str) -> Iterator[BinaryIO]:
    """Run FFmpeg, and yield the pipe to its `end`: `stdin` or `stdout`."""
    # The log goes to a file: a full pipe would deadlock both processes.
    with tempfile.TemporaryFile(dir=folder) as log:
        process = subprocess.Popen(
            [ffmpeg_program(), *arguments],
            stdin=subprocess.PIPE if end == "stdin" else subprocess.DEVNULL,
            stdout=subprocess.PIPE if end == "stdout" else subprocess.DEVNULL,
            stderr=log,
            cwd=folder,
        )
        pipe = cast(BinaryIO, getattr(process, end))
        hung_up = False
        try:
            try:
                yield pipe
                pipe.close()
            except OSError as error:
                # Windows reports a closed pipe as an invalid argument.
                is_closed = error.errno == errno.EINVAL and error.filename is None
                if not isinstance(error, BrokenPipeError) and not is_closed:
                    raise
                hung_up = True
                with suppress(OSError):
                    pipe.close()
            code = process.wait()
        finally:
            process.kill()
            process.wait()
            with suppress(OSError):
                pipe.close()
        if code or hung_up:
            log.seek(0)
            if code < 0:
                problem = f"was killed by signal {-code}"
            elif code > 0:
                problem = f"exited with code {code}"
            else:
                problem = "stopped reading its input"
            raise FFmpegError(problem, arguments, log.read().decode(errors="replace"))
