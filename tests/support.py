"""What many tests share: running the command, and making small videos."""

import os
import subprocess
import sys
import time
from functools import cache

import numpy as np
from imageio_ffmpeg import get_ffmpeg_exe

from mcfruc.video.discovery import sample_clips
from mcfruc.video.ffmpeg import ffmpeg_program
from mcfruc.video.opening import open_with_hints
from mcfruc.video.video_file import Selection

COMMAND = (sys.executable, "-m", "mcfruc")


def cli(*args, cwd=None, env=None, **options):
    """Run the command as a user would. `env` adds to the environment."""
    return subprocess.run(
        [*COMMAND, *map(str, args)],
        capture_output=True,
        encoding="utf-8",
        cwd=cwd,
        env={**os.environ, **(env or {})},
        timeout=280,
        check=False,
        **options,
    )


def ffmpeg(*args, stdin=None):
    command = [ffmpeg_program(), "-hide_banner", "-y", *map(str, args)]
    done = subprocess.run(command, input=stdin or b"", capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done


@cache
def real_lumas(frames=25, crop=None, start=0, clip="carphone"):
    """[frame, row, column] of a sample clip: `carphone` or `bikes`."""
    (path,) = [path for path in sample_clips() if path.name.startswith(clip)]
    lumas = np.stack(list(open_with_hints(path).lumas(Selection(start, frames, crop))))
    lumas.flags.writeable = False
    return lumas


def ten_bits(lumas):
    """The same pictures, with noise in two further bits."""
    return lumas * np.uint16(4) + np.random.default_rng(0).integers(0, 4, lumas.shape, np.uint16)


def save_y4m(path, lumas, tags="F30:1 Cmono"):
    """Luma alone, written without the package's writer."""
    height, width = lumas[0].shape
    frames = b"".join(b"FRAME\n" + luma.tobytes() for luma in lumas)
    path.write_bytes(f"YUV4MPEG2 W{width} H{height} {tags}\n".encode() + frames)
    return path


def read_lumas(path, *hints):
    return np.stack(list(open_with_hints(path, *hints).lumas(Selection())))


def tables_of(folder):
    """The bytes of every table, and of the manifest."""
    paths = [*sorted(folder.glob("*.csv")), folder / "manifest.json"]
    return {path.name: path.read_bytes() for path in paths}


def ffmpeg_wrapper(folder, body):
    """A program for MCFRUC_FFMPEG that runs `body`, then the real FFmpeg. Calls go to calls.txt."""
    path = folder / "wrapped-ffmpeg"
    lines = [
        f"#!{os.path.realpath(sys.executable)} -S",  # The path of a checkout may have spaces.
        "import os, sys, time",
        f"folder, command = {str(folder)!r}, ' '.join(sys.argv[1:])",
        "with open(folder + '/calls.txt', 'a') as log: print(os.getpid(), command, file=log)",
        body,
        f"os.execv({get_ffmpeg_exe()!r}, sys.argv)",
    ]
    path.write_text("\n".join(lines))
    path.chmod(0o755)
    return str(path)


def encoder_calls(folder):
    """The encodes that an `ffmpeg_wrapper` in this folder has started."""
    log = folder / "calls.txt"
    return (
        [line for line in log.read_text().splitlines() if "libx264" in line] if log.exists() else []
    )


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition was never met"
        time.sleep(0.02)
