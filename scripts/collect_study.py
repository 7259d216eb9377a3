"""Publish the summary tables of `make study` in results/study/, if it ran on the listed clips."""

import json
import shutil
import sys
from pathlib import Path

import pandas as pd

RESULTS = Path(__file__).parents[1] / "results"
TABLES = (
    *("sequences", "coding", "fruc", "fits", "fit_quality", "claims", "checks"),
    *("error_budget", "rate_distortion", "acf_quality"),
)


def differences(manifest: dict, listed: pd.DataFrame) -> list[str]:
    """Name each way in which a run's clips are not the listed ones."""
    wanted = dict(zip(listed["clip"], listed["luma_sha256"], strict=True))
    found = {name: facts["luma_sha256"] for name, facts in manifest["sequences"].items()}
    return [
        *(f"{name} is missing" for name in wanted if name not in found),
        *(f"{name} is not listed" for name in found if name not in wanted),
        *(
            f"{name} has another luma hash"
            for name in wanted
            if found.get(name, wanted[name]) != wanted[name]
        ),
        *manifest["failed"],
    ]


def collect(run: Path, study: Path) -> None:
    manifest = json.loads((run / "clips/manifest.json").read_bytes())
    if problems := differences(manifest, pd.read_csv(study / "clips.csv")):
        sys.exit(
            f"This is not the published study, so {study} is left as it is: "
            f"{'; '.join(problems)}. Your own results are in {run / 'clips'}."
        )
    for source, target in ((run / "clips", study), (run / "controls", study / "controls")):
        target.mkdir(exist_ok=True)
        for name in TABLES:
            shutil.copyfile(source / f"{name}.csv", target / f"{name}.csv")
    (study / "tools.json").write_text(json.dumps(manifest["tools"], indent=2) + "\n")
    print(f"The tables are in {study}. `git diff` shows how they differ from the published ones.")


if __name__ == "__main__":
    collect(RESULTS / "study-run", RESULTS / "study")
