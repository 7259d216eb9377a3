"""Wall time and memory of whole processes. Needs Linux, to pin cores and to read /proc."""

import os
import re
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import ffmpeg

from interpolation_bench.contenders import Command, run
from mcfruc.common.errors import McfrucError
from mcfruc.video.ffmpeg import QUIET, ffmpeg_program


def seconds(command: Command, source: Path, cores: int) -> float:
    target, allowed = source.with_name("timed.y4m"), os.sched_getaffinity(0)
    os.sync()  # An earlier contender's output must not be written in this one's time.
    os.sched_setaffinity(0, sorted(allowed)[:cores])
    try:
        start = time.perf_counter()
        run(command(source, target))
        return time.perf_counter() - start
    finally:
        os.sched_setaffinity(0, allowed)
        target.unlink(missing_ok=True)


def make_1080p(source: Path, target: Path, frames: int) -> None:
    video = ffmpeg.input(f"file:{source}", stream_loop=-1).filter("scale", 1920, 1080)
    output = video.output(f"file:{target}", vframes=frames).global_args(*QUIET, "-y")
    run(output.compile(ffmpeg_program()))


def peak_megabytes(arguments: list[str]) -> float:
    """The peak resident memory of a process, plus those of its children."""
    peaks: dict[str, int] = {}
    with subprocess.Popen(arguments, stderr=subprocess.DEVNULL) as process:
        children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
        while process.poll() is None:
            with suppress(OSError):
                for pid in (str(process.pid), *children.read_text().split()):
                    status = Path(f"/proc/{pid}/status").read_text()
                    if peak := re.search(r"VmHWM:\s*(\d+) kB", status):
                        peaks[pid] = int(peak[1])
            time.sleep(0.01)
    if process.returncode or not peaks:
        raise McfrucError(f"The memory of {' '.join(arguments)} could not be measured.")
    return sum(peaks.values()) * 1024 / 1e6
