"""Keeping the results of an earlier run's other experiment, after a run with `--only`."""

import shutil
from pathlib import Path
from typing import Any

from mcfruc.common.errors import Notify
from mcfruc.common.files import link_or_copy
from mcfruc.results.manifest import Manifest, read_manifest
from mcfruc.results.schema import EXPERIMENTS, PICTURES
from mcfruc.results.tables import append_rows, csv_rows, read_table
from mcfruc.sweep.kept_streams import carry_streams
from mcfruc.sweep.provenance import PER_EXPERIMENT


def carry_over(
    folder: Path, staging: Path, manifest: Manifest, notify: Notify, pictures: bool
) -> None:
    """Stage the other experiment's tables if they are of the same frames, and add to `manifest`."""
    earlier = read_manifest(folder)
    has_same_frames = _without_warnings(earlier) == _without_warnings(manifest)
    for experiment, kind in EXPERIMENTS.items():
        if experiment in manifest["settings"] or experiment not in earlier["settings"]:
            continue
        paths = [folder / f"{table}.csv" for table in kind.tables]
        if not has_same_frames or not all(path.is_file() for path in paths):
            notify(
                f"The earlier {experiment} tables are of other sequences or frames, and are "
                "removed. Their cells stay in the cache."
            )
            continue
        for path in paths:
            shutil.copyfile(path, staging / path.name)
        for section in PER_EXPERIMENT:
            manifest[section][experiment] = earlier[section].get(experiment, {})
            manifest[section] = dict(sorted(manifest[section].items()))
        if experiment == "coding":  # Only its table names streams.
            carry_streams(folder, staging)
        if pictures and (folder / "pictures.csv").exists():
            _carry_pictures(folder, staging, experiment)


def _without_warnings(manifest: Manifest) -> dict[str, Any]:
    """Return the facts about each sequence. Another release may word its warnings otherwise."""
    return {name: facts | {"warnings": []} for name, facts in manifest["sequences"].items()}


def _carry_pictures(folder: Path, staging: Path, experiment: str) -> None:
    rows = read_table(folder, "pictures")
    rows = rows[rows["experiment"] == experiment]
    named = set(rows[list(PICTURES)].to_numpy().ravel())
    for picture in folder.glob("pictures/*"):
        name = f"pictures/{picture.name}"
        if name in named:
            link_or_copy(picture, staging / name)
    append_rows(staging, {"pictures": csv_rows("pictures", rows)})
