"""Timing `mcfruc run` as a whole process, and its FFmpeg commands by themselves."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import mean

import psutil

from mcfruc import McfrucError, read_video
from mcfruc.video.ffmpeg import ffmpeg_program

_MEMORY_POLL_SECONDS = 0.05


@dataclass(frozen=True)
class Run:
    """What one `mcfruc run` took, and what it printed."""

    seconds: float
    megabytes: float
    """The peak memory of all its processes together. It is 0 unless that was watched."""
    log: str

    @property
    def estimate(self) -> float:
        """The time that a dry run has printed, in seconds."""
        minutes, seconds = re.findall(r"Time: about (\d+):(\d+)", self.log)[0]
        return 60 * int(minutes) + int(seconds)


def run(*arguments: object, watch_memory: bool = False, **environment: str) -> Run:
    """Time `mcfruc run` with these arguments, and with these variables in its environment."""
    command = [sys.executable, "-m", "mcfruc", "run", *map(str, arguments)]
    peak = 0
    with tempfile.TemporaryFile() as log:
        start = time.perf_counter()
        process = psutil.Popen(command, stdout=log, stderr=log, env=os.environ | environment)
        while watch_memory and process.poll() is None:
            with suppress(psutil.Error):
                # A child that has not yet become FFmpeg still counts its parent's pages.
                started = [child for child in process.children() if child.cmdline() != command]
                resident = sum(member.memory_info().rss for member in (process, *started))
                peak = max(peak, resident)
            time.sleep(_MEMORY_POLL_SECONDS)
        code = process.wait()
        seconds = time.perf_counter() - start
        log.seek(0)
        text = log.read().decode(errors="replace")
    if code:
        raise McfrucError(text)
    return Run(seconds, peak / 1e6, text)


def ffmpeg_alone(results: Path, videos: list[Path], at_once: int = 1) -> float:
    """Return the seconds that a run's commands take, one after another, on decoded frames.

    With `at_once`, that many copies of the series run side by side, to keep the cores busy.
    """
    manifest = json.loads((results / "manifest.json").read_bytes())
    cells_by_sequence = manifest["commands"]["coding"]

    def time_all() -> float:
        return sum(_time_cells(cells_by_sequence[video.stem], video) for video in videos)

    with ThreadPoolExecutor(at_once) as pool:
        copies = [pool.submit(time_all) for _ in range(at_once)]
        return mean(copy.result() for copy in copies)


def _time_cells(cells: list[dict], video: Path) -> float:
    """Time the passes of a video's cells. As in a run, cells share a first pass that is equal."""
    lumas = read_video(video, depth="source")
    seconds = 0.0
    done_first_pass = None
    with tempfile.TemporaryDirectory() as folder:
        raw = Path(folder) / "frames.raw"
        for cell in sorted(cells, key=lambda cell: cell["passes"][0]):
            first_pass, *later_passes = cell["passes"]
            if first_pass != done_first_pass:
                first, last, step = cell["input_frames"]
                raw.write_bytes(lumas[first : last + 1 : step].tobytes())
                seconds += _timed(first_pass, raw)
                done_first_pass = first_pass
            seconds += sum(_timed(command, raw) for command in later_passes)
    return seconds


def _timed(command: list[str], raw: Path) -> float:
    program = [ffmpeg_program(), *command[1:]]
    with raw.open("rb") as frames:
        start = time.perf_counter()
        done = subprocess.run(program, stdin=frames, cwd=raw.parent, capture_output=True)
    if done.returncode and b"bitrate is too low" not in done.stderr:
        raise McfrucError(done.stderr.decode(errors="replace"))
    return time.perf_counter() - start
