"""Install the wheel afresh, and run the main job and upconvert outside the checkout.

wheel    in this Python, with the newest dependencies
lowest   with each dependency at the lowest version that we allow, and then with Debian's FFmpeg
newest   in the newest Python on this machine
"""

import argparse
import csv
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]


def lowest_versions() -> list[str]:
    needed = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["dependencies"]
    return [re.sub(r">=([^,;]+)[^;]*", r"==\1", requirement) for requirement in needed]


def newest_python() -> str:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
    found = {
        path: int(match[1])
        for folder in folders
        if folder.name != "shims"
        for path in folder.glob("python3.*")
        if (match := re.fullmatch(r"python3\.(\d+)", path.name))
    }
    return str(max(found, key=found.__getitem__, default=sys.executable))


def call(folder: Path, *command: str | Path, **variables: str) -> str:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        command, cwd=folder, env=environment | variables, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def run_jobs(folder: Path, out: str, **variables: str) -> None:
    def mcfruc(*arguments: str) -> str:
        return call(folder, folder / "venv/bin/mcfruc", *arguments, **variables)

    mcfruc("synth", "data/made.y4m", "--size", "128x96", "--frames", "25")
    mcfruc("run", "--out", out, "--bpp", "0.1,0.5")
    with (folder / out / "details/fit_quality.csv").open(encoding="utf-8") as file:
        fitted = [row for row in csv.DictReader(file) if row["error_pct"]]
    if len(fitted) != 9 or "<img" not in (folder / out / "report.html").read_text("utf-8"):
        sys.exit("The installed wheel ran, but its results are incomplete.")
    mcfruc("upconvert", "data/made.y4m", "double.mp4")
    mcfruc("upconvert", "double.mp4", "fourfold.mkv")
    facts = json.loads(mcfruc("probe", "fourfold.mkv", "--json"))
    if (facts["frames"], facts["fps"]) != (97, 120):
        sys.exit(f"upconvert gave {facts['frames']} frames at {facts['fps']} fps, not 97 at 120.")
    tools = json.loads((folder / out / "manifest.json").read_bytes())["tools"]
    print("Runs with", ", ".join(f"{name} {tools[name]}" for name in ("python", "ffmpeg", "av")))


def check(kind: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        call(folder, sys.executable, "-m", "build", "--outdir", "dist", CHECKOUT)
        call(folder, newest_python() if kind == "newest" else sys.executable, "-m", "venv", "venv")
        pins = lowest_versions() if kind == "lowest" else []
        call(folder, "venv/bin/pip", "install", "--no-compile", *folder.glob("dist/*.whl"), *pins)
        run_jobs(folder, "out")
        if kind == "lowest":
            system = shutil.which("ffmpeg") or sys.exit("Install FFmpeg: apt-get install ffmpeg")
            run_jobs(folder, "with-system-ffmpeg", MCFRUC_FFMPEG=system)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("kind", choices=("wheel", "lowest", "newest"))
    check(parser.parse_args().kind)
