"""Our methods and the peers, each as a command that doubles the frame rate of a Y4M file."""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import ffmpeg

from mcfruc.common.errors import McfrucError, Notify
from mcfruc.fruc import minterpolate
from mcfruc.video.ffmpeg import QUIET, ffmpeg_program

Command = Callable[[Path, Path], list[str]]
"""Makes the arguments from the input and the output."""

OURS = ("blend", "halfpel", "overlapped", "curved")
SHARED = {"opencv-dis": "dis", "minterpolate-pairs": "minterpolate"}
"""The peers that are methods too."""
BASELINE = "minterpolate"
"""The same filter on the whole stream, as people run it."""
KEY_RATE = 25


def ours(method: str, source: Path, target: Path) -> list[str]:
    return [
        sys.executable,
        "-m",
        "mcfruc",
        "upconvert",
        str(source),
        str(target),
        "--method",
        method,
    ]


def _minterpolate(source: Path, target: Path, **settings: str) -> list[str]:
    # Without the padding it drops the last interval.
    video = ffmpeg.input(f"file:{source}").filter("tpad", stop=1, stop_mode="clone")
    video = video.filter("minterpolate", fps=2 * KEY_RATE, **minterpolate.SETTINGS, **settings)
    output = video.output(f"file:{target}", fps_mode="passthrough").global_args(*QUIET)
    return output.compile(ffmpeg_program())


def _python_peer(python: str, peer: str, source: Path, target: Path) -> list[str]:
    return [
        python,
        str(Path(__file__).with_name("python_peers.py")),
        peer,
        str(source),
        str(target),
    ]


def contenders(mvtools_python: str, notify: Notify) -> dict[str, Command]:
    found: dict[str, Command] = {method: partial(ours, method) for method in OURS}
    found[BASELINE] = _minterpolate
    found["minterpolate-aobmc"] = partial(
        _minterpolate, mc_mode="aobmc", me_mode="bidir", vsbmc="1"
    )
    found |= {name: partial(ours, method) for name, method in SHARED.items()}
    try:
        run([mvtools_python, "-c", "import numpy, vapoursynth; vapoursynth.core.mv"])
    except (McfrucError, OSError):
        notify(
            "MVTools is left out. Install numpy, vapoursynth and vapoursynth-mvtools in Python "
            "3.12 or later, and name that Python in MVTOOLS_PYTHON."
        )
        return found
    for peer in ("mvtools-default", "mvtools-block8"):
        found[peer] = partial(_python_peer, mvtools_python, peer)
    return found


def run(arguments: list[str]) -> None:
    done = subprocess.run(arguments, capture_output=True, text=True, check=False)
    if done.returncode:
        raise McfrucError(f"{' '.join(arguments)} failed:\n{done.stderr}")
