"""What many tests share: running the command, and making small videos."""

import io
import os
import subprocess
import sys
import time
from functools import cache
from itertools import islice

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


def real_pictures(frames, crop, depth=8):
    """(Y, Cb, Cr) in 4:2:0, from the top left of a sample clip."""
    (path,) = [path for path in sample_clips() if path.name.startswith("carphone")]
    width, height = crop
    pictures = []
    for luma, *chroma in islice(open_with_hints(path).pictures(), frames):
        halves = (plane[: (height + 1) // 2, : (width + 1) // 2] for plane in chroma)
        planes = luma[:height, :width], *halves
        pictures.append(tuple(map(np.copy if depth == 8 else ten_bits, planes)))
    return pictures


def decode_stream(path):
    """The planes of each frame, by FFmpeg's own decode and without the package's readers."""
    data = ffmpeg(
        "-i", path, "-fps_mode", "passthrough", "-strict", "-1", "-f", "yuv4mpegpipe", "-"
    )
    header, _, body = data.stdout.partition(b"\n")
    tags = {tag[:1]: tag[1:] for tag in header.decode().split()}
    width, height, kind = int(tags["W"]), int(tags["H"]), "<u2" if "10" in tags["C"] else "u1"
    shapes = [(height, width)] + [((height + 1) // 2, (width + 1) // 2)] * 2 * ("420" in tags["C"])
    file, frames = io.BytesIO(body), []
    while file.readline():
        frames.append([np.empty(shape, kind) for shape in shapes])
        assert all(file.readinto(plane) for plane in frames[-1])
    return frames


def plane_mses(originals, copies):
    """The MSE of each plane over all frames, in 8-bit units. The copies may be padded."""
    errors = [
        [
            np.mean((b[: len(a), : a.shape[1]] - a.astype(float)) ** 2) / 16 ** (a.itemsize - 1)
            for a, b in zip(original, copy, strict=False)
        ]
        for original, copy in zip(originals, copies, strict=True)
    ]
    return list(np.mean(errors, axis=0))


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
    paths = [*sorted(folder.glob("*.csv")), *sorted(folder.glob("details/*.csv"))]
    paths.append(folder / "manifest.json")
    return {path.name: path.read_bytes() for path in paths}


def ffmpeg_wrapper(folder, body):
    """A program for MCFRUC_FFMPEG that runs `body`, then the real FFmpeg. Calls go to calls.txt."""
    # The body lies apart, since the program's checksum is in the cache keys.
    (folder / "wrapped-body.py").write_text(body)
    path = folder / "wrapped-ffmpeg"
    lines = [
        f"#!{os.path.realpath(sys.executable)} -S",  # The path of a checkout may have spaces.
        "import os, sys, time",
        f"folder, command = {str(folder)!r}, ' '.join(sys.argv[1:])",
        "with open(folder + '/calls.txt', 'a') as log: print(os.getpid(), command, file=log)",
        "exec(open(folder + '/wrapped-body.py').read())",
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
