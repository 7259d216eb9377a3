"""Publish the summary tables of `make study` in results/study/, if it ran on the listed clips."""

import json
import shutil
import sys
from pathlib import Path

import pandas as pd

from mcfruc.results.tables import table_path

RESULTS = Path(__file__).parents[1] / "results"
TABLES = (
    "sequences",
    "innovation",
    "coding",
    "fruc",
    "fits",
    "fit_quality",
    "claims",
    "checks",
    "error_budget",
    "rate_distortion",
    "acf_quality",
    "parameters",
)
PRECISION_TABLES = ("sequences", "coding", "checks", "claims")
ICE_TABLES = ("sequences", "fruc", "claims")
ICE_SHA256 = "417d4193d1109ea5143225910770921b2d1d31d5ac52b79adbc909f6fc09c28f"
"""The hash of the luma of our copy of ice, after the crop."""
SCRIPT_TABLES = ("stability", "stillness")
"""The study's scripts write these beside its runs."""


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


def is_our_ice(folder: Path) -> bool:
    if not (folder / "manifest.json").exists():
        return False
    sequences = json.loads((folder / "manifest.json").read_bytes())["sequences"]
    return [facts["luma_sha256"] for facts in sequences.values()] == [ICE_SHA256]


def copy_tables(source: Path, target: Path, names: tuple[str, ...]) -> None:
    target.mkdir(exist_ok=True)
    for name in names:
        shutil.copyfile(table_path(source, name), target / f"{name}.csv")


def shorten_numbers(path: Path) -> None:
    """Round a table's numbers to six digits, which keeps the largest table well below 1 MB."""
    pd.read_csv(path).convert_dtypes().to_csv(path, index=False, float_format="%.6g")


def collect(run: Path, study: Path) -> None:
    manifest = json.loads((run / "clips/manifest.json").read_bytes())
    if problems := differences(manifest, pd.read_csv(study / "clips.csv")):
        sys.exit(
            f"This is not the published study, so {study} is left as it is: "
            f"{'; '.join(problems)}. Your own results are in {run / 'clips'}."
        )
    copy_tables(run / "clips", study, TABLES)
    shorten_numbers(study / "acf_quality.csv")
    copy_tables(run / "controls", study / "controls", TABLES)
    copy_tables(run / "precision", study / "precision", PRECISION_TABLES)
    for name in SCRIPT_TABLES:
        shutil.copyfile(run / f"{name}.csv", study / f"{name}.csv")
    if is_our_ice(run / "ice"):
        copy_tables(run / "ice", study / "ice", ICE_TABLES)
    else:
        print(
            "The run has no copy of ice with the published hash, so those tables stay as they are."
        )
    (study / "tools.json").write_text(json.dumps(manifest["tools"], indent=2) + "\n")
    print(f"The tables are in {study}. `git diff` shows how they differ from the published ones.")


if __name__ == "__main__":
    collect(RESULTS / "study-run", RESULTS / "study")
