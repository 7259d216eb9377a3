"""Keeping the results of an earlier run's other experiment, after a run with `--only`."""

import shutil
from pathlib import Path

from mcfruc.common.errors import Notify
from mcfruc.common.files import link_or_copy
from mcfruc.results.folder import StagingFolder
from mcfruc.results.likeness import differences
from mcfruc.results.manifest import Manifest, needs_migration, read_manifest
from mcfruc.results.schema import DETAILS, EXPERIMENTS, PICTURES, table_file
from mcfruc.results.tables import append_rows, csv_rows, has_table, read_table, write_table
from mcfruc.sweep.kept_streams import carry_streams
from mcfruc.sweep.provenance import PER_EXPERIMENT


def carry_over(staging: StagingFolder, manifest: Manifest, notify: Notify, pictures: bool) -> None:
    """Stage the other experiment's tables if they were measured alike, and add to `manifest`."""
    folder = staging.folder
    earlier = read_manifest(folder)
    for experiment, kind in EXPERIMENTS.items():
        if experiment in manifest["settings"] or experiment not in earlier["settings"]:
            continue
        stored = earlier | {"settings": {experiment: earlier["settings"][experiment]}}
        problems = differences(stored, manifest)
        if stored["sequences"].keys() != manifest["sequences"].keys():
            problems.insert(0, "they are of other sequences")
        if not all(has_table(folder, name) for name in kind.tables):
            problems.append("one of them is missing")
        if problems:
            notify(f"The earlier {kind.label} tables are no part of this run: {problems[0]}.")
            staging.keep_aside(kind.tables)
            continue
        for name in kind.tables:
            _carry_table(folder, staging.path, name)
        for section in PER_EXPERIMENT:
            manifest[section][experiment] = earlier[section].get(experiment, {})
            manifest[section] = dict(sorted(manifest[section].items()))
        manifest["paths"] = earlier["paths"] | manifest["paths"]
        if experiment == "coding":  # Only its table names streams.
            carry_streams(folder, staging.path)
        if pictures and has_table(folder, "pictures"):
            _carry_pictures(folder, staging.path, experiment)


def _carry_table(folder: Path, staging: Path, name: str) -> None:
    if needs_migration(folder):
        write_table(staging, name, read_table(folder, name))
    else:
        (staging / DETAILS).mkdir(exist_ok=True)
        shutil.copyfile(folder / table_file(name), staging / table_file(name))


def _carry_pictures(folder: Path, staging: Path, experiment: str) -> None:
    rows = read_table(folder, "pictures")
    rows = rows[rows["experiment"] == experiment]
    named = set(rows[list(PICTURES)].to_numpy().ravel())
    for picture in folder.glob("pictures/*"):
        name = f"pictures/{picture.name}"
        if name in named:
            link_or_copy(picture, staging / name)
    append_rows(staging, {"pictures": csv_rows("pictures", rows)})
