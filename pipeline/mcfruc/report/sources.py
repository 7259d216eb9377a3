"""The tables that plots and the page are made from."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mcfruc.common.errors import InputError
from mcfruc.fit.loading import read_series
from mcfruc.results.manifest import Manifest, read_manifest
from mcfruc.results.schema import CODING_KEYS, COLUMNS, SERIES
from mcfruc.results.tables import read_table

_ALWAYS = ("sequences", "points", "fits", "fit_quality", "claims")
_WITH_CODING = ("coding_acf", "acf_quality")
_IF_THERE = ("error_budget", "checks", "bd_rate")
"""An earlier release did not write these."""


@dataclass(frozen=True)
class Tables:
    manifest: Manifest
    tables: dict[str, pd.DataFrame]

    def of(self, name: str, **keys: object) -> pd.DataFrame:
        """The rows of a table that match those of `keys` that it has."""
        table = self.tables[name] if name in self.tables else pd.DataFrame(columns=COLUMNS[name])
        for column, value in keys.items():
            table = table[table[column] == value] if column in table else table
        return table

    def series(self, sequence: str) -> list[dict[str, str]]:
        keys = self.of("points", sequence=sequence)[list(SERIES)].drop_duplicates()
        return list(keys.to_dict("records"))


def read_tables(folder: Path) -> Tables:
    manifest = read_manifest(folder)
    measured = list(read_series(folder, manifest["fit"], frames=False))
    present = _WITH_CODING if (folder / "coding_acf.csv").exists() else ()
    optional = (name for name in _IF_THERE if (folder / f"{name}.csv").exists())
    names = (*_ALWAYS, *present, *optional)
    tables = Tables(manifest, {name: read_table(folder, name) for name in names})
    if present and tables.of("coding_acf").duplicated([*CODING_KEYS, "k", "l"]).any():
        raise InputError(
            f"{folder / 'coding_acf.csv'}: it has a lag twice. Delete one of the rows."
        )
    columns = ["distance", "bpp", "compression_mse", "value"]
    is_current = len(tables.of("points")) == sum(len(series.rows) for series in measured)
    for series in measured:
        fitted, now = (
            np.sort(rows[columns].to_numpy(float), axis=0)
            for rows in (tables.of("points", **series.keys), series.rows)
        )
        is_current &= fitted.shape == now.shape and np.allclose(fitted, now, 1e-3, equal_nan=True)
        is_current &= {"paper", "extended"} <= set(tables.of("fit_quality", **series.keys)["model"])
    if not is_current:
        raise InputError(
            f"{folder}: its measured tables have changed since they were fitted. "
            "Run `mcfruc fit` on it first."
        )
    return tables
