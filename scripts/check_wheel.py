"""Build the wheel, install it in a new environment, and run the main job outside the checkout."""

import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]


def main() -> None:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def call(*command: str | Path) -> None:
            subprocess.run(command, cwd=folder, env=environment, check=True)

        call(sys.executable, "-m", "build", "--quiet", "--outdir", "dist", CHECKOUT)
        call(sys.executable, "-m", "venv", "venv")
        (wheel,), programs = folder.glob("dist/*.whl"), folder / "venv/bin"
        call(programs / "pip", "install", "--quiet", "--disable-pip-version-check", wheel)
        call(programs / "mcfruc", "synth", "data/made.y4m", "--size", "128x96", "--frames", "25")
        call(programs / "mcfruc", "run", "--out", "out", "--structures", "drop", "--bpp", "0.1,0.5")
        with (folder / "out/fit_quality.csv").open(encoding="utf-8") as file:
            fitted = [row for row in csv.DictReader(file) if row["error_pct"]]
        if len(fitted) != 9 or "<img" not in (folder / "out/report.html").read_text("utf-8"):
            sys.exit("The installed wheel ran, but its results are incomplete.")
    print(f"{wheel.name} runs the main job.")


if __name__ == "__main__":
    main()
