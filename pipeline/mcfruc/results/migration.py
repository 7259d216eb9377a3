"""Format 1, which every release up to 0.4.0 wrote. No other module knows how it differs.

Its manifest and tables are brought up to date as they are read. A command that writes to such a
folder makes it one of format 2, and moves the earlier files into ARCHIVE, byte for byte.
"""

from pathlib import Path
from typing import Any

import pandas as pd

from mcfruc.results.schema import (
    ALL_SEQUENCES,
    COLUMNS,
    DEFAULT_ENCODER,
    DETAILS,
    FITTED_TABLES,
    REPORT_PAGE,
    REQUIRED,
    UNDECIDED,
)

ARCHIVE = f"{DETAILS}/format_1"

RETIRED_COLUMNS = (
    "inner_residual_variance",
    "inner_known_frame_mse",
    "exact",
    "extended",
    "heldout_distance_error_pct",
    "heldout_rate_error_pct",
    "heldout_inside_error_pct",
    "heldout_outside_error_pct",
    "bd_rate_frame_mean_pct",
)
"""Nothing computes these any more. A table that has them keeps them, after its other columns."""

_OTHER_FILES = ("manifest.json", REPORT_PAGE, "parameters.tex", "report_table.tex")
_SUPPLIED_COLUMNS = ("encoder", "phases", "search_step", "theta", "qp", "crf")
_SEARCH_STEPS = {"x264": 0.25, "overlapped": 0.25, "halfpel": 0.5}
"""The steps, in pixels, of the searches in tables that do not record them. Any other has 1."""
_UNSTATED_SETTINGS = {"phases": 1, "depth": 8, "encoders": [DEFAULT_ENCODER]}
"""What the releases did before they had these options."""
_COUNTED_AS_TODAY = ("x264", "x265", "vp9", "vvc")
"""A folder without fingerprints counted the bits of any other encoder differently."""
_RECOUNTED = (
    "An earlier release measured {}, and may have counted containers, banners or delimiters in "
    "its rate. Run it again before you compare its rates."
)


def stored_file(folder: Path, name: str) -> Path:
    return folder / f"{name}.csv"


def required_columns(name: str) -> list[str]:
    if name in FITTED_TABLES:  # Nothing is computed from them: the folder is fitted again.
        return ["sequence"]
    return [column for column in REQUIRED[name] if column not in _SUPPLIED_COLUMNS]


def upgrade_table(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Fill in what the releases left unstated. The table has every column, if only an empty one."""
    if "encoder" in table and name != "parameters":  # A parameter may be of no series at all.
        table["encoder"] = table["encoder"].replace("", DEFAULT_ENCODER)
    if "phases" in table:
        table["phases"] = table["phases"].fillna(1)
    if "search_step" in table:
        names = table["estimator" if name == "coding" else "method"]
        table["search_step"] = table["search_step"].fillna(names.map(_SEARCH_STEPS)).fillna(1)
    if "theta" in table:
        weight = (1 - table["position"] / table["factor"]).mask(table["method"] == "repeat", 1)
        table["theta"] = table["theta"].fillna(weight)
    if "verdict" in table:
        table["verdict"] = table["verdict"].replace("too little data", UNDECIDED)
    if name == "claims":
        table["sequence"] = table["sequence"].replace("", ALL_SEQUENCES)
    return table


def upgrade_manifest(manifest: dict[str, Any]) -> None:
    """State what the releases left unstated, and mark what is measured differently today."""
    for experiment, by_sequence in manifest["settings"].items():
        fingerprints = manifest["fingerprints"].setdefault(experiment, {})
        for sequence, settings in by_sequence.items():
            settings |= _UNSTATED_SETTINGS | settings
            if sequence not in fingerprints:
                recounted = [name for name in settings["encoders"] if name not in _COUNTED_AS_TODAY]
                encoders = dict.fromkeys(recounted, "as counted before 0.4.0")
                fingerprints[sequence] = {"methods": {}, "encoders": encoders}
                notices = manifest["notices"].setdefault(experiment, {}).setdefault(sequence, [])
                notices += [_RECOUNTED.format(name) for name in recounted]
            for spelling in settings.get("methods", ()) if experiment == "fruc" else ():
                name, _, definition = spelling.partition("=")
                if (definition or name).partition(":")[0] == "full":
                    fingerprints[sequence]["methods"][name] = "the method full of 0.4.0"


def archive_moves(folder: Path) -> list[tuple[Path, Path]]:
    """Give each file of a folder of format 1 its place in the archive."""
    archive = folder / ARCHIVE
    while archive.exists() and any(archive.iterdir()):  # The user has restored the earlier files.
        archive = archive / "again"
    paths = [stored_file(folder, name) for name in COLUMNS]
    paths += [folder / name for name in _OTHER_FILES]
    return [(path, archive / path.name) for path in paths if path.is_file()]
