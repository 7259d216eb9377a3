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

import psutil

from mcfruc import McfrucError, read_video
from mcfruc.video.ffmpeg import ffmpeg_program


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    """The peak of all its processes together, if that was watched."""
    log: str

    @property
    def estimate(self) -> float:
        """What a dry run says, in seconds."""
        minutes, seconds = re.findall(r"Time: about (\d+):(\d+)", self.log)[0]
        return 60 * int(minutes) + int(seconds)


def run(*arguments: object, watch_memory: bool = False, **environment: str) -> Run:
    command = [sys.executable, "-m", "mcfruc", "run", *map(str, arguments)]
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as log:
        process = psutil.Popen(command, stdout=log, stderr=log, env=os.environ | environment)
        while watch_memory and process.poll() is None:
            with suppress(psutil.Error):
                # A child that has not yet become FFmpeg still counts its parent's pages.
                started = [child for child in process.children() if child.cmdline() != command]
                peak = max(peak, sum(member.memory_info().rss for member in (process, *started)))
            time.sleep(0.05)
        code, seconds = process.wait(), time.perf_counter() - start
        log.seek(0)
        text = log.read().decode(errors="replace")
    if code:
        raise McfrucError(text)
    return Run(seconds, peak / 1e6, text)


def ffmpeg_alone(results: Path, videos: list[Path], at_once: int = 1) -> float:
    """Seconds for a run's commands, one after another, on frames that are already decoded.

    With `at_once`, that many copies of the series run side by side, as busy cores would.
    """
    commands = json.loads((results / "manifest.json").read_bytes())["commands"]["coding"]
    with ThreadPoolExecutor(at_once) as pool:
        return sum(pool.map(_in_turn, [commands] * at_once, [videos] * at_once)) / at_once


def _in_turn(commands: dict[str, list[dict]], videos: list[Path]) -> float:
    seconds = 0.0
    with tempfile.TemporaryDirectory() as folder:
        raw = Path(folder) / "frames.raw"
        for video in videos:
            lumas, first_pass = read_video(video, depth="source"), None
            for cell in sorted(commands[video.stem], key=lambda cell: cell["passes"][0]):
                passes = cell["passes"][1:]
                if cell["passes"][0] != first_pass:
                    passes, first_pass = cell["passes"], cell["passes"][0]
                    first, last, step = cell["input_frames"]
                    raw.write_bytes(lumas[first : last + 1 : step].tobytes())
                seconds += sum(_timed(command, raw) for command in passes)
    return seconds


def _timed(command: list[str], raw: Path) -> float:
    program = [ffmpeg_program(), *command[1:]]
    with raw.open("rb") as frames:
        start = time.perf_counter()
        done = subprocess.run(program, stdin=frames, cwd=raw.parent, capture_output=True)
    if done.returncode and b"bitrate is too low" not in done.stderr:
        raise McfrucError(done.stderr.decode(errors="replace"))
    return time.perf_counter() - start
